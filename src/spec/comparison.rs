//! What a search measures its models against, as far as a verdict has to say it.

use serde::{Deserialize, Serialize};

use super::{Definition, Kind, ModelSpec, Score};
use crate::base::names::excerpt;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Comparison {
    pub benchmark: BenchmarkName,
    pub score: Score,
    /// Whether `risk_free` is taken off the returns.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_over_cash: bool,
    /// How many factors the score `alpha` has beside the benchmark.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub factors: usize,
    /// The summaries of earlier releases lack them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub terms: Option<Terms>,
}

/// The settings behind a comparison that a reader should check.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Terms {
    pub target: Option<String>,
    pub cash: Cash,
    pub cost: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cash {
    Unstated,
    /// The returns are said to be over cash already.
    TakenOff,
    Yearly(f64),
    /// An expression for each row's rate.
    Rates(String),
}

fn is_zero(count: &usize) -> bool {
    *count == 0
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum BenchmarkName {
    Zero,
    BuyAndHold,
    RunningMean,
    /// Its id, or else its formula.
    Other(String),
}

impl Definition {
    fn cash(&self) -> Cash {
        match &self.risk_free {
            None => Cash::Unstated,
            Some(_) if !self.has_cash() => Cash::TakenOff,
            Some(rates) => self.yearly_rate().map_or_else(|| Cash::Rates(excerpt(rates)), Cash::Yearly),
        }
    }

    pub fn comparison(&self) -> Comparison {
        Comparison {
            benchmark: BenchmarkName::of(&self.benchmark),
            score: self.score,
            is_over_cash: self.has_cash(),
            factors: self.factors.len(),
            terms: Some(Terms { target: self.target.as_deref().map(excerpt), cash: self.cash(), cost: self.cost }),
        }
    }
}

impl BenchmarkName {
    fn of(benchmark: &ModelSpec) -> Self {
        let regressors = benchmark.regressors.as_deref().unwrap_or_default();
        match (&benchmark.id, benchmark.expression()) {
            _ if benchmark.earns_nothing() => Self::Zero,
            (Some(id), _) => Self::Other(excerpt(&id.0)),
            (None, Some((Kind::Position, text))) if text.trim() == "1" => Self::BuyAndHold,
            (None, Some((_, text))) => Self::Other(excerpt(text)),
            (None, None) if !regressors.is_empty() => Self::Other(excerpt(&regressors.join("+"))),
            (None, None) if benchmark.window.is_none() => Self::RunningMean,
            (None, None) => Self::Other("constant".into()),
        }
    }
}
