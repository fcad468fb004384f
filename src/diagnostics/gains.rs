//! A model's wins and losses against the benchmark.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::times::Times;
use super::{Criteria, Symptom};
use crate::base::lanes::Lanes;
use crate::spec::Score;

/// Wins without a loss that chance does not give.
const FEWEST_WINS: u64 = 30;
/// A Sharpe ratio per day that no market offers: it is an annual 8.7.
const HIGHEST_SHARPE: f64 = 0.55;
/// What normal returns of that ratio have. Look-ahead has far more, since it loses only its costs.
const HIGHEST_SORTINO: f64 = 1.25;
/// The best of many short samples has such ratios by luck, so both bounds are doubled at this many rows.
const SHORT_SAMPLE: f64 = 140.0;

#[derive(Clone, Copy, Default, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
pub struct Gains {
    sum: Lanes,
    wins: Lanes,
    /// Σ advantage² over the rows that it is negative in.
    shortfall_squares: Lanes,
    worst: Lanes,
    worst_time: Times,
}

impl Gains {
    #[inline(always)]
    pub fn push(&mut self, advantage: Lanes, time: i64) {
        let shortfall = Lanes::ZERO.min(advantage);
        self.sum = self.sum + advantage;
        self.wins = self.wins + advantage.count_above(Lanes::ZERO);
        self.shortfall_squares = self.shortfall_squares + shortfall * shortfall;
        self.worst_time.set_if_above(self.worst, advantage, time);
        self.worst = self.worst.min(advantage);
    }

    fn wins(&self, lane: usize) -> u64 {
        self.wins.0[lane] as u64
    }

    /// The same gain in every row is no chance, however few the rows.
    pub fn never_loses(&self, lane: usize, is_constant: bool) -> Option<Symptom> {
        let wins = self.wins(lane);
        let is_enough = wins >= FEWEST_WINS || (wins > 0 && is_constant);
        (self.worst.0[lane] == 0.0 && is_enough).then_some(Symptom::NeverLoses { wins })
    }

    /// Whether a model gains as no market allows. It had values in `rows` rows, and has this `advantage` under the search's score.
    pub fn high_ratio(&self, lane: usize, rows: u64, advantage: f64, criteria: Criteria) -> Option<Symptom> {
        // Outside markets, one forecast may well be far better than another.
        let is_market = criteria.score.is_of_returns() || criteria.score == Score::Direction;
        if !is_market || self.wins(lane) < FEWEST_WINS {
            return None;
        }
        let shortness = SHORT_SAMPLE / rows as f64;
        if criteria.compares_ratios && advantage >= HIGHEST_SHARPE * criteria.leniency * (1.0 + shortness) {
            return Some(Symptom::HighSharpe { advantage });
        }
        // Shortfalls vanish fast as the mean rises, so luck moves this ratio more.
        let ratio = self.sum.0[lane] / (self.shortfall_squares.0[lane] * rows as f64).sqrt();
        (ratio >= HIGHEST_SORTINO * criteria.leniency * (1.0 + shortness * shortness))
            .then_some(Symptom::HighSortino { ratio })
    }

    pub fn beyond_worst_loss(&self, lane: usize, criteria: Criteria) -> Option<Symptom> {
        let loss = -self.worst.0[lane];
        // A loss of just the stated size may exceed it by rounding.
        let is_beyond = loss > criteria.worst_loss? * (1.0 + 1e-9);
        is_beyond.then_some(Symptom::BeyondWorstLoss { loss, time: self.worst_time.get(lane) })
    }
}
