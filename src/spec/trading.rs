//! How a view becomes a position, and when that is traded.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Kind;
use super::decode::Text;
use crate::base::error::{Error, Result, refuse};
use crate::base::names::excerpt;
use crate::expr::{Expr, Function};

/// How a signal is traded.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Value", into = "Value")]
pub enum Trade {
    /// Weights that rise with the rank, as much long as short.
    Rank,
    /// Equal weights in the highest share of the assets, against those in the lowest.
    Tails { top: Option<f64>, bottom: Option<f64> },
}

impl TryFrom<Value> for Trade {
    type Error = Error;
    fn try_from(value: Value) -> Result<Self> {
        let is_tails = |keys: &serde_json::Map<_, Value>| {
            !keys.is_empty() && keys.keys().all(|key| key == "top" || key == "bottom")
        };
        if value == "rank" {
            return Ok(Self::Rank);
        }
        if !value.as_object().is_some_and(is_tails) {
            refuse!("write \"rank\", or the shares to hold, such as {{ top = 0.2 }} or {{ top = 0.2, bottom = 0.2 }}");
        }
        let [top, bottom] = ["top", "bottom"].map(|key| value.get(key).map(|share| share.as_f64().unwrap_or(f64::NAN)));
        let shares = || top.into_iter().chain(bottom);
        if !(shares().all(|share| share > 0.0) && shares().sum::<f64>() <= 1.0) {
            refuse!("top and bottom are shares of the assets: above 0, and together at most 1");
        }
        Ok(Self::Tails { top, bottom })
    }
}

impl From<Trade> for Value {
    fn from(trade: Trade) -> Self {
        let Trade::Tails { top, bottom } = trade else { return json!("rank") };
        [("top", top), ("bottom", bottom)].into_iter().filter_map(|(key, share)| Some((key, share?))).collect()
    }
}

impl Trade {
    pub(super) fn weights(self, signal: &Arc<Expr>) -> Arc<Expr> {
        let of = |function: Function, operand: &Arc<Expr>| Expr::apply(function, &[operand]);
        let Self::Tails { top, bottom } = self else {
            return of(Function::Scale, &of(Function::Demean, &of(Function::Rank, signal)));
        };
        let highest = |share: f64, of: &Arc<Expr>| Expr::apply(Function::Top.over(0).at(share), &[of]);
        let long = top.map(|share| highest(share, signal));
        let short = bottom.map(|share| highest(share, &of(Function::Negate, signal)));
        match (long, short) {
            (Some(long), Some(short)) => Expr::apply(
                Function::Multiply,
                &[&Expr::number(0.5), &Expr::apply(Function::Subtract, &[&long, &short])],
            ),
            (Some(long), None) => long,
            (None, short) => of(Function::Negate, &short.expect("a trade has a share")),
        }
    }
}

/// The scored rows in which a position may change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Rebalance {
    Every(usize),
    Weekly,
    Monthly,
}

impl Default for Rebalance {
    fn default() -> Self {
        Self::Every(1)
    }
}

impl std::str::FromStr for Rebalance {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        match (text.trim(), text.trim().parse::<f64>()) {
            ("weekly", _) => Ok(Self::Weekly),
            ("monthly", _) => Ok(Self::Monthly),
            (_, Ok(rows @ 1.0..1e15)) if rows.fract() == 0.0 => Ok(Self::Every(rows as usize)),
            _ => refuse!("`{}` is not a whole number of rows from 1 on, \"weekly\" or \"monthly\"", excerpt(text)),
        }
    }
}

impl TryFrom<String> for Rebalance {
    type Error = Error;
    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<Rebalance> for String {
    fn from(rebalance: Rebalance) -> Self {
        match rebalance {
            Rebalance::Every(rows) => rows.to_string(),
            Rebalance::Weekly => "weekly".into(),
            Rebalance::Monthly => "monthly".into(),
        }
    }
}

impl Rebalance {
    pub(super) fn of_setting(setting: Option<&Text>) -> Result<Self> {
        setting.map_or(Ok(Self::default()), |text| text.0.parse())
    }

    pub fn needs_dates(self) -> bool {
        !matches!(self, Self::Every(_))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Timing {
    /// The rows between a decision and its trade.
    pub delay: usize,
    pub rebalance: Rebalance,
}

impl Timing {
    /// The rows from a value of this `kind` to the row that it is scored in.
    pub fn lag(self, kind: Kind, horizon: usize) -> usize {
        self.delay + if kind.is_decision() { horizon } else { 0 }
    }

    /// Whether every decision is traded at once.
    pub fn is_prompt(&self) -> bool {
        *self == Self::default()
    }
}

/// What a model's values leave out about how it is traded.
#[derive(Clone, Debug, PartialEq, Hash, Serialize, Deserialize)]
pub struct Trading {
    pub timing: Timing,
    /// The view that its position is made from.
    pub signal: Option<Arc<Expr>>,
}
