//! The checks that apply to a model's own values and to the benchmark's alike.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::extremes::Extremes;
use super::missing_code::Lowest;
use super::{Criteria, Symptom};
use crate::base::lanes::{Lanes, each_lane};
use crate::spec::Score;

/// A real strategy loses everything once, and a leveraged one now and then.
const FEWEST_TOTAL_LOSSES: u64 = 3;
const LEAST_TOTAL_LOSS_SHARE: f64 = 0.005;
/// The shares of negative values that are about half.
const ABOUT_HALF: std::ops::RangeInclusive<f64> = 0.25..=0.75;
const FEWEST_SIGNS: u64 = 20;

#[derive(Clone, Copy, Default, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
pub struct ValueProfile {
    outcomes: Extremes,
    lowest: Lowest,
    negative: Lanes,
    /// The rows that scored −∞.
    ruins: Lanes,
}

/// A row's result on the scale of the data. A score that squares it would turn every crash into an outlier.
#[inline(always)]
pub fn outcome(score: Score, value: Lanes, own_score: Lanes, target: Lanes) -> Lanes {
    match score {
        _ if score.is_of_returns() => own_score,
        Score::Loss => each_lane!(|i| value.0[i].abs().sqrt().copysign(value.0[i])),
        // No size matters to these.
        Score::Direction | Score::Ic | Score::RankIc => Lanes::ZERO,
        _ => target - value,
    }
}

impl ValueProfile {
    /// Takes a forecast, position, return or loss, and its [`outcome`]. Zeros in both change nothing.
    #[inline(always)]
    pub fn push(&mut self, value: Lanes, outcome: Lanes, time: i64) {
        self.outcomes.push(outcome, time);
        self.lowest.push(value, time);
        self.negative = self.negative + Lanes::ZERO.count_above(value);
    }

    pub fn add_ruins(&mut self, lane: usize, rows: usize) {
        self.ruins.0[lane] += rows as f64;
    }

    /// Whether a series is in the wrong units. It had values in this many scored rows.
    #[inline(always)]
    pub fn units(&self, lane: usize, rows: u64, score: Score) -> Option<Symptom> {
        match score {
            Score::LogReturn => {
                let ruins = self.ruins.0[lane] as u64;
                let is_many = ruins >= FEWEST_TOTAL_LOSSES && ruins as f64 >= LEAST_TOTAL_LOSS_SHARE * rows as f64;
                // A code for a missing value is a total loss too, and has a doubt of its own.
                (is_many && self.lowest.missing_code(lane).is_none()).then_some(Symptom::TotalLosses { rows: ruins })
            }
            Score::Loss => {
                let share = self.negative.0[lane] / rows as f64;
                (rows >= FEWEST_SIGNS && ABOUT_HALF.contains(&share)).then_some(Symptom::NegativeLosses { share })
            }
            _ => None,
        }
    }

    #[inline(always)]
    pub fn outlier(&self, lane: usize, criteria: Criteria) -> Option<Symptom> {
        self.lowest.missing_code(lane).or_else(|| self.outcomes.outlier(lane, criteria.units()).map(Symptom::Outlier))
    }
}
