//! The benchmark's running sums: over a whole search, or on one of its assets.

use serde::{Deserialize, Serialize};

use super::moments::RunningDeviation;
use crate::base::double::Double;
use crate::base::lanes::{Lanes, flat, flat_mut, vectorised};

#[derive(Clone, Copy)]
pub struct BenchmarkReturn {
    pub value: f64,
    /// In standard deviations of the earlier returns.
    pub standardised: f64,
}

/// What a Sharpe ratio needs in each replicate.
#[derive(Clone, Serialize, Deserialize)]
struct ReturnSums {
    returns: Vec<Lanes>,
    squares: Vec<Lanes>,
    deviation: RunningDeviation,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Baseline {
    total: Double,
    squares: Double,
    /// `None` unless the score is `sharpe`.
    sums: Option<ReturnSums>,
}

pub fn add_weighted(sums: &mut [Lanes], weights: &[Lanes], value: f64) {
    vectorised!(for (sum, weight) in flat_mut(sums).iter_mut().zip(flat(weights)) {
        *sum += weight * value;
    });
}

impl Baseline {
    /// After any number of scores of 0. The replicates fill so many `blocks`.
    pub fn new(blocks: usize, is_sharpe: bool) -> Self {
        let zeros = || vec![Lanes::ZERO; blocks];
        let sums = || ReturnSums { returns: zeros(), squares: zeros(), deviation: RunningDeviation::default() };
        Self { total: Double::ZERO, squares: Double::ZERO, sums: is_sharpe.then(sums) }
    }

    /// Adds row number `rows`. Under `sharpe`, returns it as the models' statistics need it.
    pub fn push(&mut self, score: f64, weights: &[Lanes], rows: usize) -> Option<BenchmarkReturn> {
        self.total = self.total + score.into();
        self.squares = self.squares + (score * score).into();
        let ReturnSums { returns, squares, deviation } = self.sums.as_mut()?;
        add_weighted(returns, weights, score);
        add_weighted(squares, weights, score * score);
        Some(BenchmarkReturn { value: score, standardised: deviation.standardise(score, rows) })
    }

    /// The mean score, and the mean square.
    pub fn means(&self, rows: usize) -> [f64; 2] {
        [self.total, self.squares].map(|sum| sum.high / rows as f64)
    }

    /// Under `sharpe`: the sums of the returns and of their squares, by replicate.
    pub fn sums(&self) -> Option<(&[Lanes], &[Lanes])> {
        self.sums.as_ref().map(|sums| (&sums.returns[..], &sums.squares[..]))
    }
}
