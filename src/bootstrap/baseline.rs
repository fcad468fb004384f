//! The benchmark's running sums: over a whole search, or on one of its assets.

use serde::{Deserialize, Serialize};

use crate::base::double::Double;
use crate::base::lanes::{Lanes, flat, flat_mut, vectorised};
use crate::scores::{Measure, PowerSums};

#[derive(Clone, Serialize, Deserialize)]
pub struct Baseline {
    total: Double,
    squares: Double,
    /// For each of the [benchmark's series](Measure::benchmark_series), its sum in every replicate.
    pub replicate_sums: Vec<Vec<Lanes>>,
}

pub fn add_weighted(sums: &mut [Lanes], weights: &[Lanes], value: f64) {
    vectorised!(for (sum, weight) in flat_mut(sums).iter_mut().zip(flat(weights)) {
        *sum += weight * value;
    });
}

impl Baseline {
    /// The sums after any number of scores of 0. The replicates fill so many `blocks`.
    pub fn new(measure: Measure, blocks: usize) -> Self {
        let replicate_sums = measure.benchmark_series(0.0).map(|_| vec![Lanes::ZERO; blocks]).collect();
        Self { total: Double::ZERO, squares: Double::ZERO, replicate_sums }
    }

    /// Adds a row, which has these `weights` in the replicates.
    pub fn push(&mut self, measure: Measure, score: f64, weights: &[Lanes]) {
        self.total = self.total + score.into();
        self.squares = self.squares + (score * score).into();
        for (sums, value) in self.replicate_sums.iter_mut().zip(measure.benchmark_series(score)) {
            add_weighted(sums, weights, value);
        }
    }

    pub fn power_sums(&self, rows: usize) -> PowerSums {
        PowerSums { rows: rows as f64, total: self.total.high, squares: self.squares.high }
    }
}
