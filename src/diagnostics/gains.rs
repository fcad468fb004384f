//! A model's wins and losses against the benchmark.

use serde::{Deserialize, Serialize};

use super::{Criteria, Symptom};
use crate::spec::Score;

/// Wins without a loss that chance does not give.
const FEWEST_WINS: u64 = 30;
/// A Sharpe ratio per row that no market offers: on daily rows it is an annual 8.7.
const HIGHEST_SHARPE: f64 = 0.55;
/// What normal returns of that ratio have. Look-ahead has far more, since it loses only its costs.
const HIGHEST_SORTINO: f64 = 1.25;
/// The best of many short samples has such ratios by luck, so both bounds are doubled at this many rows.
const SHORT_SAMPLE: f64 = 140.0;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Gains {
    sum: f64,
    wins: u64,
    /// Σ advantage² over the rows that it is negative in.
    shortfall_squares: f64,
    worst: f64,
    worst_time: i64,
}

impl Gains {
    #[inline(always)]
    pub fn push(&mut self, advantage: f64, time: i64) {
        self.sum += advantage;
        self.wins += u64::from(advantage > 0.0);
        self.shortfall_squares += advantage.min(0.0).powi(2);
        if advantage < self.worst {
            self.worst = advantage;
            self.worst_time = time;
        }
    }

    /// The same gain in every row is no chance, however few the rows.
    pub fn never_loses(&self, is_constant: bool) -> Option<Symptom> {
        let is_enough = self.wins >= FEWEST_WINS || (self.wins > 0 && is_constant);
        (self.worst == 0.0 && is_enough).then_some(Symptom::NeverLoses { wins: self.wins })
    }

    /// For a model that had values in `rows` rows, and has this `advantage` under the search's score.
    pub fn high_ratio(&self, rows: u64, advantage: f64, score: Score) -> Option<Symptom> {
        // Outside markets, one forecast may well be far better than another.
        let is_market = score.is_of_returns() || score == Score::Direction;
        if !is_market || self.wins < FEWEST_WINS {
            return None;
        }
        let shortness = SHORT_SAMPLE / rows as f64;
        if score == Score::Sharpe && advantage >= HIGHEST_SHARPE * (1.0 + shortness) {
            return Some(Symptom::HighSharpe { advantage });
        }
        // Shortfalls vanish fast as the mean rises, so luck moves this ratio more.
        let ratio = self.sum / (self.shortfall_squares * rows as f64).sqrt();
        (ratio >= HIGHEST_SORTINO * (1.0 + shortness * shortness)).then_some(Symptom::HighSortino { ratio })
    }

    pub fn beyond_worst_loss(&self, criteria: Criteria) -> Option<Symptom> {
        // A loss of just the stated size may exceed it by rounding.
        let is_beyond = -self.worst > criteria.worst_loss? * (1.0 + 1e-9);
        is_beyond.then_some(Symptom::BeyondWorstLoss { loss: -self.worst, time: self.worst_time })
    }
}
