//! The operators and the names of functions in each notation. A foreign one also takes our own, where they do not clash.

use serde::{Deserialize, Serialize};

use crate::expr::functions::Function::{self, *};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Dialect {
    #[default]
    Native,
    Qlib,
    Worldquant,
}

/// How tightly an operator binds.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Precedence {
    Loosest,
    Or,
    And,
    Not,
    Comparison,
    /// qlib's formulas are Python's, whose `|` and `&` bind more tightly than a comparison.
    Bar,
    Ampersand,
    Sum,
    Product,
    Negation,
    Power,
}

#[derive(Clone, Copy)]
pub struct Operator {
    pub token: &'static str,
    pub function: Function,
    pub precedence: Precedence,
}

const fn operator(token: &'static str, function: Function, precedence: Precedence) -> Operator {
    Operator { token, function, precedence }
}

/// Longer spellings come first.
const INFIX: [Operator; 14] = [
    operator("or", Or, Precedence::Or),
    operator("and", And, Precedence::And),
    operator("<=", LessOrEqual, Precedence::Comparison),
    operator(">=", GreaterOrEqual, Precedence::Comparison),
    operator("==", Equal, Precedence::Comparison),
    operator("!=", NotEqual, Precedence::Comparison),
    operator("<", Less, Precedence::Comparison),
    operator(">", Greater, Precedence::Comparison),
    operator("+", Add, Precedence::Sum),
    operator("-", Subtract, Precedence::Sum),
    operator("*", Multiply, Precedence::Product),
    operator("/", Divide, Precedence::Product),
    operator("%", Remainder, Precedence::Product),
    operator("^", Power, Precedence::Power),
];
const QLIB_INFIX: [Operator; 3] = [
    operator("**", Power, Precedence::Power),
    operator("|", Either, Precedence::Bar),
    operator("&", Both, Precedence::Ampersand),
];
const WORLDQUANT_INFIX: [Operator; 2] = [operator("||", Either, Precedence::Or), operator("&&", Both, Precedence::And)];

const PREFIX: [Operator; 2] = [operator("-", Negate, Precedence::Negation), operator("not", Not, Precedence::Not)];
const QLIB_PREFIX: [Operator; 1] = [operator("~", Not, Precedence::Negation)];
const WORLDQUANT_PREFIX: [Operator; 1] = [operator("!", Not, Precedence::Negation)];

#[rustfmt::skip]
const QLIB_NAMES: &[(&str, Function)] = &[
    ("Abs", Abs), ("Sign", Sign), ("Log", Log), ("Power", Power), ("If", If),
    ("Add", Add), ("Sub", Subtract), ("Mul", Multiply), ("Div", Divide), ("Greater", Greatest), ("Less", Least),
    ("Gt", Greater), ("Ge", GreaterOrEqual), ("Lt", Less), ("Le", LessOrEqual), ("Eq", Equal), ("Ne", NotEqual),
    ("And", Both), ("Or", Either), ("Not", Not),
    ("Ref", Lag), ("Delta", Diff), ("Sum", Sum), ("Mean", Mean), ("Std", Std), ("Var", Variance), ("Mad", Mad),
    ("Skew", Skew), ("Kurt", Kurt), ("Count", Count), ("EMA", SeededEma), ("WMA", Decay),
    ("Max", Max), ("Min", Min), ("IdxMax", PlaceOfMax), ("IdxMin", PlaceOfMin),
    ("Quantile", Quantile), ("Med", Median), ("Rank", TsRank),
    ("Slope", Slope), ("Rsquare", Rsquare), ("Resi", Residual), ("Corr", Corr), ("Cov", Cov),
];

/// Those of the published formulas, and then the spellings of WorldQuant's own platform.
#[rustfmt::skip]
const WORLDQUANT_NAMES: &[(&str, Function)] = &[
    ("delay", Lag), ("delta", Diff), ("stddev", Std), ("correlation", Corr), ("covariance", Cov), ("decay_linear", Decay),
    ("ts_min", Min), ("ts_max", Max), ("ts_argmin", IndexOfMin), ("ts_argmax", IndexOfMax),
    ("min", Least), ("max", Greatest), ("signedpower", SignedPower), ("indneutralize", Demean),
    ("ts_delay", Lag), ("ts_delta", Diff), ("ts_sum", Sum), ("ts_mean", Mean), ("ts_product", Product), ("ts_std_dev", Std),
    ("ts_corr", Corr), ("ts_covariance", Cov), ("ts_decay_linear", Decay), ("power", Power), ("if_else", If),
    ("group_neutralize", Demean), ("group_rank", Rank), ("group_zscore", Zscore),
];

impl std::fmt::Display for Dialect {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

impl Dialect {
    pub const ALL: [Self; 3] = [Self::Native, Self::Qlib, Self::Worldquant];

    pub fn is_native(&self) -> bool {
        *self == Self::Native
    }

    fn choose<T>(self, qlib: &'static [T], worldquant: &'static [T]) -> &'static [T] {
        match self {
            Self::Native => &[],
            Self::Qlib => qlib,
            Self::Worldquant => worldquant,
        }
    }

    pub(super) fn infix(self) -> impl Iterator<Item = Operator> {
        self.choose(&QLIB_INFIX, &WORLDQUANT_INFIX).iter().copied().chain(INFIX)
    }

    pub(super) fn prefix(self) -> impl Iterator<Item = Operator> {
        self.choose(&QLIB_PREFIX, &WORLDQUANT_PREFIX).iter().copied().chain(PREFIX)
    }

    /// The names that it adds to ours.
    pub fn own_functions(self) -> impl Iterator<Item = (&'static str, Function)> + Clone {
        self.choose(QLIB_NAMES, WORLDQUANT_NAMES).iter().copied()
    }

    /// Every name that can be called, its own first.
    pub fn functions(self) -> impl Iterator<Item = (&'static str, Function)> + Clone {
        let ours = Function::ALL.iter().map(|&function| (function.entry().name, function));
        self.own_functions().chain(ours.filter(|(name, _)| !name.is_empty()))
    }

    /// The function of a `name`. WorldQuant's formulas use some names in two ways, which are told apart by whether the
    /// `second` argument is a constant.
    pub(in crate::expr) fn function(self, name: &str, second: impl FnOnce() -> Option<f64>) -> Option<Function> {
        let is_worldquant = self == Self::Worldquant;
        let is_it = |known: &str| known == name || (is_worldquant && known.eq_ignore_ascii_case(name));
        let (known, function) = self.functions().find(|(known, _)| is_it(known))?;
        if !is_worldquant || !matches!(known, "min" | "max" | "scale") {
            return Some(function);
        }
        Some(match (known, second()) {
            ("min", Some(2.0..)) => Min,
            ("max", Some(2.0..)) => Max,
            ("scale", Some(_)) => ScaleTo,
            _ => function,
        })
    }

    /// The name of a column or field without what the notation puts before it.
    pub fn bare_name(self, name: &str) -> Option<&str> {
        match self {
            Self::Native => None,
            Self::Qlib => name.strip_prefix('$'),
            Self::Worldquant => {
                name.split_once('.').filter(|(class, _)| class.eq_ignore_ascii_case("IndClass")).map(|name| name.1)
            }
        }
    }

    /// What a name stands for if the data has no such column.
    pub(in crate::expr) fn shorthand(self, name: &str) -> Option<String> {
        let name = (self == Self::Worldquant).then(|| name.to_ascii_lowercase())?;
        match name.strip_prefix("adv").and_then(|days| days.parse::<u32>().ok()) {
            Some(days) => Some(format!("mean(volume, {days})")),
            None => (name == "returns").then(|| "return(close)".into()),
        }
    }
}
