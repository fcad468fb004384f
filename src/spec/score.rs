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
    Alpha,
    Ic,
    RankIc,
}

impl Score {
    pub fn default_for(kind: Kind) -> Self {
        match kind {
            Kind::Forecast => Self::SquaredError,
            Kind::Position | Kind::Signal | Kind::Returns | Kind::Equity => Self::MeanReturn,
            Kind::Loss => Self::Loss,
        }
    }

    pub fn is_of_returns(self) -> bool {
        matches!(self, Self::MeanReturn | Self::LogReturn | Self::Sharpe | Self::Alpha)
    }

    /// Whether it is a row's correlation with the target, across the assets.
    pub fn is_correlation(self) -> bool {
        matches!(self, Self::Ic | Self::RankIc)
    }

    /// Whether the target is what the assets earn, so that their halts and its span matter.
    pub fn is_of_markets(self) -> bool {
        self.is_of_returns() || self.is_correlation()
    }

    /// Whether it judges decisions, which may be acted on late or seldom.
    pub fn is_of_decisions(self) -> bool {
        self.is_of_markets() || self == Self::Direction
    }

    pub fn needs_variance(self) -> bool {
        matches!(self, Self::LogLikelihood | Self::LogLikelihoodAic)
    }

    /// Whether a bound on a row's loss against any benchmark also bounds what the anytime test adds up.
    pub fn keeps_loss_bounds(self) -> bool {
        self != Self::Sharpe
    }

    /// As a verdict names it, such as "log return".
    pub fn in_words(self) -> String {
        let words = match self {
            Self::SquaredError => "squared error",
            Self::AbsoluteError => "absolute error",
            Self::Quantile(level) => return format!("the {level} quantile loss"),
            Self::Loss => "mean loss",
            Self::Direction => "calls of direction",
            Self::ClarkWest => "Clark and West's adjusted squared error",
            Self::LogLikelihood => "log likelihood",
            Self::LogLikelihoodAic => "penalised log likelihood",
            Self::MeanReturn => "mean return",
            Self::LogReturn => "log return",
            Self::Sharpe => "Sharpe ratio",
            Self::Alpha => "alpha",
            Self::Ic => "IC",
            Self::RankIc => "rank IC",
        };
        words.into()
    }

    pub fn check_fit(self, kind: Kind) -> Result<()> {
        let (fits, choices) = match kind {
            Kind::Forecast => (self != Self::Loss, "any score but loss"),
            Kind::Position | Kind::Signal => {
                (self.is_of_decisions(), "mean_return, log_return, sharpe, alpha, ic, rank_ic or direction")
            }
            Kind::Returns | Kind::Equity => (self.is_of_returns(), "mean_return, log_return, sharpe or alpha"),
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
