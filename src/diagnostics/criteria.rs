//! What the profiles need to know of a search's settings.

use super::extremes::Units;
use crate::forecast::Protocol;
use crate::scores::Measure;
use crate::spec::Score;

const TRADING_DAYS: f64 = 252.0;

#[derive(Clone, Copy)]
pub struct Criteria {
    pub(super) score: Score,
    /// Whether the score compares the model's Sharpe ratio with the benchmark's. What the two series share does not
    /// cancel then, so each is examined by itself.
    pub(super) compares_ratios: bool,
    pub(super) worst_loss: Option<f64>,
    /// The rows over which dependence is no surprise: the block length, or the default one if that is longer.
    pub(super) memory: f64,
    /// What the bounds on a ratio per row are multiplied by. They are stated for trading days.
    pub(super) leniency: f64,
}

impl Criteria {
    pub fn new(protocol: &Protocol, block: f64) -> Self {
        Self {
            score: protocol.score,
            compares_ratios: Measure::of(protocol.score) == Measure::Ratio,
            worst_loss: protocol.worst_loss,
            memory: block.max(10.0),
            leniency: 1.0,
        }
    }

    /// The criteria for rows that come so often, if that is known. They are never stricter than before.
    pub fn at_pace(self, periods_per_year: Option<f64>) -> Self {
        Self { leniency: periods_per_year.map_or(1.0, |periods| (TRADING_DAYS / periods).sqrt().max(1.0)), ..self }
    }

    /// The units of the models' results.
    #[inline(always)]
    pub(super) fn units(self) -> Units {
        match self.score {
            Score::LogReturn => Units::LogReturns,
            score if score.is_of_returns() => Units::Returns,
            _ => Units::Unknown,
        }
    }
}
