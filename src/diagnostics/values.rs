//! The checks that apply to a model's own values and to the benchmark's alike.

use serde::{Deserialize, Serialize};

use super::extremes::{Extremes, Units};
use super::missing_code::Lowest;
use super::{ScoredRow, Symptom};
use crate::spec::Score;

/// A real strategy loses everything once, and a leveraged one now and then.
const FEWEST_TOTAL_LOSSES: u64 = 3;
const LEAST_TOTAL_LOSS_SHARE: f64 = 0.005;
/// The shares of negative values that are about half.
const ABOUT_HALF: std::ops::RangeInclusive<f64> = 0.25..=0.75;
const FEWEST_SIGNS: u64 = 20;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ValueProfile {
    outcomes: Extremes,
    lowest: Lowest,
    negative: u64,
    /// The rows that scored −∞.
    ruins: u64,
}

/// A row's result on the scale of the data. A score that squares it would turn every crash into an outlier.
#[inline(always)]
fn outcome(score: Score, value: f64, own_score: f64, target: f64) -> f64 {
    match score {
        Score::MeanReturn | Score::LogReturn | Score::Sharpe => own_score,
        Score::Loss => value.abs().sqrt().copysign(value),
        // No size matters to it.
        Score::Direction => 0.0,
        Score::SquaredError
        | Score::AbsoluteError
        | Score::Quantile(_)
        | Score::ClarkWest
        | Score::LogLikelihood
        | Score::LogLikelihoodAic => target - value,
    }
}

impl ValueProfile {
    /// Takes a forecast, position, return or loss, and what it scored.
    #[inline(always)]
    pub fn push(&mut self, value: f64, own_score: f64, row: &ScoredRow, score: Score) {
        self.outcomes.push(outcome(score, value, own_score, row.target), row.time);
        self.lowest.push(value, row.time);
        self.negative += u64::from(value < 0.0);
    }

    pub fn add_ruins(&mut self, rows: usize) {
        self.ruins += rows as u64;
    }

    /// For a series that had values in this many scored rows.
    pub fn units(&self, rows: u64, score: Score) -> Option<Symptom> {
        match score {
            Score::LogReturn => {
                let is_many =
                    self.ruins >= FEWEST_TOTAL_LOSSES && self.ruins as f64 >= LEAST_TOTAL_LOSS_SHARE * rows as f64;
                // A code for a missing value is a total loss too, and has a doubt of its own.
                (is_many && self.lowest.missing_code().is_none()).then_some(Symptom::TotalLosses { rows: self.ruins })
            }
            Score::Loss => {
                let share = self.negative as f64 / rows as f64;
                (rows >= FEWEST_SIGNS && ABOUT_HALF.contains(&share)).then_some(Symptom::NegativeLosses { share })
            }
            _ => None,
        }
    }

    pub fn outlier(&self, score: Score) -> Option<Symptom> {
        let units = match score {
            Score::MeanReturn | Score::Sharpe => Units::Returns,
            Score::LogReturn => Units::LogReturns,
            _ => Units::Unknown,
        };
        self.lowest.missing_code().or_else(|| self.outcomes.outlier(units).map(Symptom::Outlier))
    }
}
