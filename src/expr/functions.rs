//! Every function and operator, each as one entry: its name, its arguments and its kernel. What it remembers, and the
//! memory that this takes, follow from the kernel.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::kernels::across::{self, Across};
use super::kernels::cells::{Cellwise, cellwise, checked, of_known, power, remainder, sign, truth};
use super::kernels::{Ordered, Packing, Running, Setting, Window, WindowState, sliding, summaries};

#[derive(Clone, Copy, PartialEq)]
pub enum Parameter {
    Operand(&'static str),
    /// Any number of further operands.
    More,
    /// An optional operand, which tells the groups of assets apart. It may be a column of text.
    Group,
    /// A constant number of rows.
    Rows {
        fewest: usize,
        default: Option<usize>,
    },
    /// A constant from 0 to 1.
    Share(&'static str),
}

/// Where a function that is made of others puts its nodes: a graph, or whatever measures one.
pub trait Builder {
    fn apply(&mut self, op: Op, operands: &[usize]) -> usize;
    fn number(&mut self, value: f64) -> usize;
}

#[derive(Clone, Copy)]
pub enum Kernel {
    Cells(Cellwise),
    Lag,
    Window(&'static dyn Window),
    /// With its state before the first row.
    Running(Running),
    Across(Across),
    Calendar(fn(Date) -> f64),
    Composite(fn(&mut dyn Builder, Op, &[usize]) -> usize),
}

pub struct Entry {
    /// Empty if only an operator, a dialect or the engine itself can call it.
    pub name: &'static str,
    pub parameters: &'static [Parameter],
    pub kernel: Kernel,
    /// What it gives, in a few words.
    pub meaning: &'static str,
}

const X: Parameter = Parameter::Operand("x");
const Y: Parameter = Parameter::Operand("y");
const A: Parameter = Parameter::Operand("a");
const B: Parameter = Parameter::Operand("b");
const GROUP: Parameter = Parameter::Group;
const N: Parameter = at_least(1);
const N_OR_1: Parameter = Parameter::Rows { fewest: 1, default: Some(1) };

const fn at_least(fewest: usize) -> Parameter {
    Parameter::Rows { fewest, default: None }
}

macro_rules! functions {
    ($($variant:ident $name:literal $parameters:tt $meaning:literal => $kernel:expr;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
        pub enum Function {
            $($variant,)*
        }

        impl Function {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];
        }

        static ENTRIES: &[Entry] = &[$(Entry { name: $name, parameters: &$parameters, kernel: $kernel, meaning: $meaning },)*];
    };
}

use Kernel::{Calendar, Cells, Composite};

functions! {
    Add "" [A, B] "a + b" => Cells(cellwise!(|a, b| checked(a + b, a, b)));
    Subtract "" [A, B] "a − b" => Cells(cellwise!(|a, b| checked(a - b, a, b)));
    Multiply "" [A, B] "a × b" => Cells(cellwise!(|a, b| checked(a * b, a, b)));
    Divide "" [A, B] "a / b" => Cells(cellwise!(|a, b| checked(a / b, a, b)));
    Growth "" [A, B] "a / b − 1" => Cells(cellwise!(|a, b| checked(a / b - 1.0, a, b)));
    Power "" [A, B] "a to the power b" => Cells(cellwise!(|a, b| power(a, b)));
    Remainder "" [A, B] "what is left of a by b" => Cells(cellwise!(|a, b| remainder(a, b)));
    Negate "" [X] "−x" => Cells(cellwise!(|x| -x));
    Less "" [A, B] "1 if a < b, else 0" => Cells(cellwise!(|a, b| truth(a < b, a, b)));
    LessOrEqual "" [A, B] "1 if a ≤ b, else 0" => Cells(cellwise!(|a, b| truth(a <= b, a, b)));
    Greater "" [A, B] "1 if a > b, else 0" => Cells(cellwise!(|a, b| truth(a > b, a, b)));
    GreaterOrEqual "" [A, B] "1 if a ≥ b, else 0" => Cells(cellwise!(|a, b| truth(a >= b, a, b)));
    Equal "" [A, B] "1 if a = b, else 0" => Cells(cellwise!(|a, b| truth(a == b, a, b)));
    NotEqual "" [A, B] "1 if a ≠ b, else 0" => Cells(cellwise!(|a, b| truth(a != b, a, b)));
    And "" [A, B] "1 if neither is 0" => Cells(cellwise!(|a, b| truth((a != 0.0) & (b != 0.0), a, b)));
    Or "" [A, B] "1 if either is not 0" => Cells(cellwise!(|a, b| truth((a != 0.0) | (b != 0.0), a, b)));
    Not "" [X] "1 if x is 0, else 0" => Cells(cellwise!(|x| truth(x == 0.0, x, x)));
    Both "" [A, B] "1 if both are above 0; 0 if one is not, though the other be missing"
        => Cells(cellwise!(|a, b| if (a <= 0.0) | (b <= 0.0) { 0.0 } else { truth(true, a, b) }));
    Either "" [A, B] "1 if one is above 0, though the other be missing; else 0"
        => Cells(cellwise!(|a, b| if (a > 0.0) | (b > 0.0) { 1.0 } else { truth(false, a, b) }));

    If "if" [Parameter::Operand("condition"), A, B] "a where the condition is not 0, else b"
        => Cells(cellwise!(|condition, a, b| of_known(if condition != 0.0 { a } else { b }, condition, condition)));
    Sign "sign" [X] "−1, 0 or 1" => Cells(cellwise!(|x| sign(x)));
    Abs "abs" [X] "the size of x" => Cells(cellwise!(|x| x.abs()));
    Log "log" [X] "the natural logarithm" => Cells(cellwise!(|x| checked(libm::log(x), x, x)));
    Exp "exp" [X] "e to the power x" => Cells(cellwise!(|x| checked(libm::exp(x), x, x)));
    Sqrt "sqrt" [X] "the square root" => Cells(cellwise!(|x| x.sqrt()));
    Floor "floor" [X] "the whole number at or below x" => Cells(cellwise!(|x| x.floor()));
    SignedPower "signed_power" [X, A] "the size of x to the power a, with the sign of x"
        => Cells(cellwise!(|x, a| sign(x) * power(x.abs(), a)));
    Greatest "greatest" [A, B] "the higher of the two" => Cells(cellwise!(|a, b| of_known(a.max(b), a, b)));
    Least "least" [A, B] "the lower of the two" => Cells(cellwise!(|a, b| of_known(a.min(b), a, b)));
    Clip "clip" [X, Parameter::Operand("low"), Parameter::Operand("high")] "x, kept between low and high"
        => Composite(|nodes, _, operands| {
            let raised = nodes.apply(Function::Greatest.into(), &operands[..2]);
            nodes.apply(Function::Least.into(), &[raised, operands[2]])
        });
    Fill "fill" [X, Parameter::Operand("value")] "x, or where it is missing that value"
        => Cells(cellwise!(|x, value| if x.is_nan() { value } else { x }));

    Lag "lag" [X, Parameter::Rows { fewest: 0, default: Some(1) }] "x as it was n rows ago" => Kernel::Lag;
    Diff "diff" [X, N_OR_1] "x less its value n rows ago" => Composite(|nodes, op, xs| change(nodes, Function::Subtract, op, xs[0]));
    Return "return" [X, N_OR_1] "x over its value n rows ago, less 1"
        => Composite(|nodes, op, xs| change(nodes, Function::Growth, op, xs[0]));

    Sum "sum" [X, N] "the sum of the last n rows" => Kernel::Window(&sliding::<summaries::Sum, _>());
    Mean "mean" [X, N] "their mean" => Kernel::Window(&sliding::<summaries::Mean, _>());
    Decay "decay" [X, N] "their mean with the weights n, n − 1 … 1, the newest heaviest"
        => Kernel::Window(&sliding::<summaries::Decay, _>());
    Product "product" [X, N] "their product" => Kernel::Window(&sliding::<summaries::Product, _>());
    Std "std" [X, at_least(2)] "their standard deviation, with the divisor n − 1" => Kernel::Window(&sliding::<summaries::Deviation, _>());
    Mad "mad" [X, N] "their mean distance from their mean" => Kernel::Window(&Ordered::MeanDeviation);
    Skew "skew" [X, at_least(3)] "their skewness, as pandas has it" => Kernel::Window(&sliding::<summaries::Skewness, _>());
    Kurt "kurt" [X, at_least(4)] "their excess kurtosis, as pandas has it" => Kernel::Window(&sliding::<summaries::Kurtosis, _>());
    Min "min" [X, N] "the lowest of the last n rows" => Kernel::Window(&sliding::<summaries::Extreme<false>, _>());
    Max "max" [X, N] "the highest" => Kernel::Window(&sliding::<summaries::Extreme<true>, _>());
    Argmin "argmin" [X, N] "the rows since the lowest, 0 for this one; the oldest of a tie counts"
        => Kernel::Window(&sliding::<summaries::SinceExtreme<false>, _>());
    Argmax "argmax" [X, N] "the same for the highest" => Kernel::Window(&sliding::<summaries::SinceExtreme<true>, _>());
    Quantile "quantile" [X, N, Parameter::Share("q")] "the quantile q of the last n rows, interpolated" => Kernel::Window(&Ordered::Quantile);
    Median "median" [X, N] "their median" => Composite(|nodes, op, xs| nodes.apply(Function::Quantile.over(op.rows).at(0.5), xs));
    TsRank "ts_rank" [X, N] "this row's rank among the last n, over n; ties share their mean rank" => Kernel::Window(&Ordered::Rank);
    Slope "slope" [X, at_least(2)] "the least-squares trend per row of the last n" => Kernel::Window(&sliding::<summaries::Slope, _>());
    Rsquare "rsquare" [X, at_least(2)] "the R² of that line; missing if x is constant" => Kernel::Window(&sliding::<summaries::Rsquare, _>());
    Residual "residual" [X, at_least(2)] "this row's distance above that line" => Kernel::Window(&sliding::<summaries::Residual, _>());
    Cov "cov" [X, Y, at_least(2)] "the covariance over the last n rows, with the divisor n − 1"
        => Kernel::Window(&sliding::<summaries::Comovement<false>, _>());
    Corr "corr" [X, Y, at_least(2)] "their correlation; missing if either is constant"
        => Kernel::Window(&sliding::<summaries::Comovement<true>, _>());

    Ema "ema" [X, N] "the average with the weight 2 / (n + 1) on the newest value, from the first" => Kernel::Running(Running::Ema(None));
    Cumsum "cumsum" [X] "the running total" => Kernel::Running(Running::Cumsum(crate::base::double::Double::ZERO));
    Ffill "ffill" [X, N] "x, or its last value for at most n rows" => Kernel::Running(Running::Forward { last: f64::NAN, age: 0 });
    Hold "hold" [Parameter::Operand("enter_long"), Parameter::Operand("enter_short")]
        "1 or −1 from the last row in which just one was true; 0 before that" => Kernel::Running(Running::Hold { signal: f64::NAN });

    Weekday "weekday" [] "the day of the week of the row's time; Monday is 1"
        => Calendar(|date| date.weekday().to_monday_one_offset().into());
    Day "day" [] "its day of the month" => Calendar(|date| date.day().into());
    Month "month" [] "its month; January is 1" => Calendar(|date| date.month().into());

    Rank "rank" [X, GROUP] "the rank among the assets, over their count; ties share their mean rank" => Kernel::Across(across::rank);
    Demean "demean" [X, GROUP] "x less the assets' mean" => Kernel::Across(across::demean);
    Zscore "zscore" [X, GROUP] "that over their standard deviation, with the divisor n − 1" => Kernel::Across(across::zscore);
    Scale "scale" [X, GROUP] "x over the sum of the assets' sizes; zeros stay zeros" => Kernel::Across(across::scale);
    Average "average" [X, GROUP] "the assets' mean" => Kernel::Across(across::average);
    Total "total" [X, GROUP] "their sum" => Kernel::Across(across::total);
    Top "top" [X, Parameter::Share("share"), GROUP] "equal weights in the highest share of the assets, and 0 in the rest"
        => Kernel::Across(across::top);
    Neutralize "neutralize" [X, A, Parameter::More] "the residual of x on a constant and the others, across the assets"
        => Kernel::Across(across::neutralize);

    Variance "" [X, at_least(2)] "the variance of the last n rows, with the divisor n − 1" => Composite(|nodes, op, xs| {
        let deviation = nodes.apply(Function::Std.over(op.rows), xs);
        nodes.apply(Function::Multiply.into(), &[deviation, deviation])
    });
    Count "" [X, N] "how many of the last n rows have a value" => Composite(|nodes, op, xs| {
        let operands = [nodes.apply(Function::Equal.into(), &[xs[0], xs[0]]), nodes.number(0.0)];
        let is_known = nodes.apply(Function::Fill.into(), &operands);
        nodes.apply(Function::Sum.over(op.rows), &[is_known])
    });
    PlaceOfMin "" [X, N] "the place of the lowest of the last n rows; the oldest is 1"
        => Composite(|nodes, op, xs| place(nodes, Function::Argmin.over(op.rows), xs, 1));
    PlaceOfMax "" [X, N] "the place of the highest of the last n rows; the oldest is 1"
        => Composite(|nodes, op, xs| place(nodes, Function::Argmax.over(op.rows), xs, 1));
    IndexOfMin "" [X, N] "the place of the lowest of the last n rows; the oldest is 0"
        => Composite(|nodes, op, xs| place(nodes, Function::Argmin.over(op.rows), xs, 0));
    IndexOfMax "" [X, N] "the place of the highest of the last n rows; the oldest is 0"
        => Composite(|nodes, op, xs| place(nodes, Function::Argmax.over(op.rows), xs, 0));
    SeededEma "" [X, N] "the exponential average that starts as the mean of n rows, and again after a gap"
        => Kernel::Running(Running::SEEDED_EMA);
    ScaleTo "" [X, A] "x, scaled so that the assets' sizes add up to a" => Composite(|nodes, _, operands| {
        let scaled = nodes.apply(Function::Scale.into(), &operands[..1]);
        nodes.apply(Function::Multiply.into(), &[scaled, operands[1]])
    });

    Account "" [X, Parameter::Operand("flow")] "the return of an account, from its value and the money paid in"
        => Kernel::Running(Running::BALANCE);
    Interest "" [Parameter::Operand("rate"), X] "the sum of a rate over the rows since the last value of x"
        => Kernel::Running(Running::INTEREST);
    WhichWeek "" [] "a number for each week, from Monday on" => Calendar(|date| {
        let week = date.iso_week_date();
        f64::from(week.year()) * 100.0 + f64::from(week.week())
    });
    WhichMonth "" [] "a number for each month" => Calendar(|date| f64::from(date.year()) * 100.0 + f64::from(date.month()));
}

/// `x` set against its own lag.
fn change(nodes: &mut dyn Builder, comparison: Function, op: Op, x: usize) -> usize {
    let before = nodes.apply(Function::Lag.over(op.rows), &[x]);
    nodes.apply(comparison.into(), &[x, before])
}

/// From the rows `since` an extreme to its place in the window, where the `oldest` row has this number.
fn place(nodes: &mut dyn Builder, since: Op, xs: &[usize], oldest: usize) -> usize {
    let operands = [nodes.number((since.rows - 1 + oldest) as f64), nodes.apply(since, xs)];
    nodes.apply(Function::Subtract.into(), &operands)
}

impl Function {
    pub fn entry(self) -> &'static Entry {
        &ENTRIES[self as usize]
    }

    pub fn over(self, rows: usize) -> Op {
        Op { function: self, rows, share: 0 }
    }

    /// Whether it can have a value where an operand has none.
    pub(super) fn fills_gaps(self) -> bool {
        matches!(self, Self::If | Self::Hold | Self::Fill | Self::Both | Self::Either)
    }

    /// Whether it compares the assets of a row.
    pub(super) fn needs_assets(self) -> bool {
        matches!(self.entry().kernel, Kernel::Across(_)) || self == Self::ScaleTo
    }

    /// How a call is written, under this `name`.
    pub fn usage(self, name: &str) -> String {
        let written = self.entry().parameters.iter().map(|parameter| match parameter {
            Parameter::Rows { default: Some(rows), .. } => format!("n={rows}"),
            Parameter::Group => "[group]".into(),
            parameter => parameter.name().into(),
        });
        format!("{name}({})", Vec::from_iter(written).join(", "))
    }
}

impl Parameter {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Operand(name) | Self::Share(name) => name,
            Self::More => "…",
            Self::Group => "group",
            Self::Rows { .. } => "n",
        }
    }

    pub(super) fn is_required(self) -> bool {
        !matches!(self, Self::More | Self::Group | Self::Rows { default: Some(_), .. })
    }
}

/// A function with its constant arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Op {
    pub function: Function,
    pub rows: usize,
    /// The bits of an `f64`, so that it can be hashed.
    share: u64,
}

impl From<Function> for Op {
    fn from(function: Function) -> Self {
        function.over(0)
    }
}

/// The bytes that a node's state allocates.
#[derive(Clone, Copy, Default)]
pub struct StateBytes {
    pub of_one_series: usize,
    pub per_asset: usize,
}

impl Op {
    pub fn at(self, share: f64) -> Self {
        Self { share: share.to_bits(), ..self }
    }

    pub fn kernel(self) -> Kernel {
        self.function.entry().kernel
    }

    pub(super) fn setting(self) -> Setting {
        Setting { rows: self.rows, share: f64::from_bits(self.share) }
    }

    /// How many earlier values of each operand it reads.
    pub fn reach(self) -> Option<usize> {
        match self.kernel() {
            Kernel::Lag => Some(self.rows),
            Kernel::Window(_) => Some(self.rows - 1),
            _ => None,
        }
    }

    /// Whether it counts rows, and so stands still in a row from which its asset is absent.
    pub(super) fn counts_rows(self) -> bool {
        match self.kernel() {
            Kernel::Running(running) => running.counts_rows(),
            _ => self.reach().is_some(),
        }
    }

    /// Whether it gives one number for all assets, from so many `operands` that have one for each.
    pub(super) fn pools_assets(self, operands: usize) -> bool {
        matches!(self.function, Function::Average | Function::Total) && operands == 1
    }

    /// The nodes that a panel may need beside its own, to give each of so many `operands` a value for every asset.
    pub fn spreading_nodes(self, operands: usize) -> usize {
        if self.function.fills_gaps() || self.reach().is_some() { operands - 1 } else { 0 }
    }

    /// The most that its state takes once it has seen so many `rows`.
    pub fn state_bytes(self, rows: usize) -> StateBytes {
        match self.kernel() {
            Kernel::Running(_) => StateBytes { of_one_series: 0, per_asset: size_of::<Running>() },
            Kernel::Window(window) => {
                let bytes = |packing| size_of::<WindowState>() + window.most_bytes(self.rows.min(rows).max(1), packing);
                let keeps_states = self.rows > window.longest_in_lanes();
                StateBytes {
                    of_one_series: bytes(Packing::Roomy),
                    per_asset: if keeps_states { bytes(Packing::Compact) } else { 0 },
                }
            }
            _ => StateBytes::default(),
        }
    }
}
