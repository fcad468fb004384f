//! The scores, and the kinds of model that each can judge.

use serde::{Deserialize, Serialize};

use super::Kind;
use crate::base::error::{Result, refuse};

/// How a model is judged. Higher is better.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Score {
    SquaredError,
    AbsoluteError,
    Quantile(f64),
    Loss,
    Direction,
    ClarkWest,
    LogLikelihood,
    LogLikelihoodAic,
    MeanReturn,
    LogReturn,
    Sharpe,
}

impl Score {
    pub fn default_for(kind: Kind) -> Self {
        match kind {
            Kind::Forecast => Self::SquaredError,
            Kind::Position | Kind::Returns | Kind::Equity => Self::MeanReturn,
            Kind::Loss => Self::Loss,
        }
    }

    pub fn is_of_returns(self) -> bool {
        matches!(self, Self::MeanReturn | Self::LogReturn | Self::Sharpe)
    }

    pub fn needs_variance(self) -> bool {
        matches!(self, Self::LogLikelihood | Self::LogLikelihoodAic)
    }

    /// How many sums a replicate keeps for each model.
    pub fn moments(self) -> usize {
        if self == Self::Sharpe { 2 } else { 1 }
    }

    pub fn check_fit(self, kind: Kind) -> Result<()> {
        let (fits, choices) = match kind {
            Kind::Forecast => (self != Self::Loss, "any score but loss"),
            Kind::Position => {
                (self.is_of_returns() || self == Self::Direction, "mean_return, log_return, sharpe or direction")
            }
            Kind::Returns | Kind::Equity => (self.is_of_returns(), "mean_return, log_return or sharpe"),
            Kind::Loss => (self == Self::Loss, "the score loss"),
        };
        if !fits {
            refuse!("the score {self} does not fit a `{kind}` model, which takes {choices}");
        }
        Ok(())
    }
}

impl std::fmt::Display for Score {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Quantile(level) => write!(f, "quantile({level})"),
            named => named.serialize(f),
        }
    }
}
