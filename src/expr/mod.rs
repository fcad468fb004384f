//! Expressions: parsing, binding names, and causal evaluation in a shared graph.

mod across;
mod anatomy;
mod attendance;
mod bind;
mod buffer;
mod graph;
mod ledger;
mod operators;
mod panel;
mod parse;
mod per_asset;
mod reads;
mod run;
mod values;
mod window;

use std::sync::Arc;

pub use across::Across;
pub use attendance::{Prices, Restarts, Status};
pub use bind::{Features, Scope, Sizes, names_in};
pub use buffer::Buffer;
pub use graph::{Graph, NodeId};
pub use panel::{Panel, PanelName, Universe};
pub use reads::{Dependents, Reads};
use serde::{Deserialize, Serialize};
pub use values::Values;
pub use window::RollingWindow;

/// An expression whose names are all bound. Equal trees mean equal values.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Expr {
    /// The bits of an `f64`, so that trees can be hashed.
    Number(u64),
    Column(String),
    Feature(String),
    Apply(Op, Vec<Arc<Expr>>),
    /// In a panel, a column of every asset.
    Field(String),
    /// The years since the row before, and 0 in the first.
    Elapsed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Op {
    Unary(Unary),
    Binary(Binary),
    If,
    Lag(usize),
    /// The operator applied to a value and to its own lag.
    Change(Binary, usize),
    Window(Statistic, usize),
    Ema(usize),
    Cumsum,
    Hold,
    /// The return of an account, from its value and the money paid in.
    Account,
    /// The sum of a rate over the rows since a second series' last value.
    Interest,
    Across(Across),
}

impl Op {
    /// How many earlier values of its operand it reads.
    pub fn reach(self) -> Option<usize> {
        match self {
            Self::Lag(rows) | Self::Change(_, rows) => Some(rows),
            Self::Window(_, rows) => Some(rows - 1),
            _ => None,
        }
    }

    /// Whether it counts rows, and so stands still in a row from which its asset is absent. Money and interest do not.
    fn counts_rows(self) -> bool {
        matches!(self, Self::Lag(_) | Self::Change(..) | Self::Window(..) | Self::Ema(_) | Self::Cumsum | Self::Hold)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Unary {
    Negate,
    Not,
    Sign,
    Abs,
    Log,
    Sqrt,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    /// `a / b − 1`.
    Growth,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Equal,
    NotEqual,
    And,
    Or,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Statistic {
    Sum,
    Mean,
    Std,
    Min,
    Max,
    Slope,
}

/// −1, 0 or 1, and missing for missing.
#[inline(always)]
pub fn sign(x: f64) -> f64 {
    if x == 0.0 { 0.0 } else { x.signum() }
}

impl Unary {
    #[inline(always)]
    fn apply(self, x: f64) -> f64 {
        match self {
            Self::Negate => -x,
            Self::Not => Binary::Equal.apply(x, 0.0),
            Self::Sign => sign(x),
            Self::Abs => x.abs(),
            Self::Log => libm::log(x),
            Self::Sqrt => x.sqrt(),
        }
    }
}

impl Binary {
    #[inline(always)]
    fn apply(self, a: f64, b: f64) -> f64 {
        let truth = |holds: bool| if a.is_nan() || b.is_nan() { f64::NAN } else { f64::from(holds) };
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            Self::Growth => a / b - 1.0,
            Self::Less => truth(a < b),
            Self::LessOrEqual => truth(a <= b),
            Self::Greater => truth(a > b),
            Self::GreaterOrEqual => truth(a >= b),
            Self::Equal => truth(a == b),
            Self::NotEqual => truth(a != b),
            Self::And => truth(a != 0.0 && b != 0.0),
            Self::Or => truth(a != 0.0 || b != 0.0),
        }
    }
}

impl Expr {
    pub fn number(value: f64) -> Arc<Self> {
        Arc::new(Self::Number(value.to_bits()))
    }

    /// Applies `op`, at once if it is arithmetic on constants.
    pub fn apply(op: Op, arguments: &[&Arc<Expr>]) -> Arc<Self> {
        let constants: Option<Vec<_>> = arguments.iter().map(|argument| argument.constant()).collect();
        match (op, constants.as_deref()) {
            (Op::Unary(op), Some(&[x])) => Self::number(op.apply(x)),
            (Op::Binary(op), Some(&[a, b])) => Self::number(op.apply(a, b)),
            (Op::Lag(0), _) => arguments[0].clone(),
            _ => Arc::new(Self::Apply(op, arguments.iter().copied().cloned().collect())),
        }
    }

    /// The name of the column or field that it is.
    pub fn input_name(&self) -> Option<&String> {
        if let Self::Column(name) | Self::Field(name) = self { Some(name) } else { None }
    }

    pub fn constant(&self) -> Option<f64> {
        match self {
            Self::Number(bits) => Some(f64::from_bits(*bits)),
            _ => None,
        }
    }
}
