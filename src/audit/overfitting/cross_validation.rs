//! The probability of backtest overfitting (Bailey, Borwein, López de Prado and Zhu 2017).
//!
//! The rows are cut into parts. Every half of the parts chooses a model, which the other half then ranks.
//! A Sharpe ratio needs only two sums a part, so no return is kept.

use std::ops::Range;

use rayon::prelude::*;

use crate::base::lanes::vectorised;
use crate::scores::{PowerSums, ScoreBlock};

/// Ratios this close are one, whatever the order in which their sums were taken.
const TIE: f64 = 1e-12;

/// Runs of rows, of which the first few are one longer than the others.
#[derive(Clone, Copy)]
pub struct Split {
    pub parts: usize,
    pub rows: usize,
}

impl Split {
    fn rows_of(self, part: usize) -> Range<usize> {
        let start = |part: usize| part * (self.rows / self.parts) + part.min(self.rows % self.parts);
        start(part)..start(part + 1)
    }
}

/// A set of parts, one bit each.
type Parts = u32;

/// The sums of each model's returns, and of their squares.
#[derive(Clone)]
struct ReturnSums {
    returns: Vec<f64>,
    squares: Vec<f64>,
}

impl ReturnSums {
    fn zero(models: usize) -> Self {
        Self { returns: vec![0.0; models], squares: vec![0.0; models] }
    }

    fn add(&mut self, other: &Self) {
        for (mine, theirs) in [(&mut self.returns, &other.returns), (&mut self.squares, &other.squares)] {
            vectorised!(for (sum, part) in mine.iter_mut().zip(theirs) {
                *sum += part;
            });
        }
    }
}

/// Some models' sums in each part.
pub struct PartSums {
    split: Split,
    parts: Vec<ReturnSums>,
    row: usize,
    part: usize,
}

impl PartSums {
    pub fn new(models: usize, split: Split) -> Self {
        Self { split, parts: vec![ReturnSums::zero(models); split.parts], row: 0, part: 0 }
    }

    fn models(&self) -> usize {
        self.parts[0].returns.len()
    }

    /// Takes the models' returns in the next rows.
    pub fn push(&mut self, returns: &ScoreBlock) {
        for line in 0..returns.lines() {
            self.part += usize::from(self.row == self.split.rows_of(self.part).end);
            self.row += 1;
            let sums = &mut self.parts[self.part];
            for (slot, (sum, squares)) in sums.returns.iter_mut().zip(&mut sums.squares).enumerate() {
                let value = returns.cell(line, slot).held();
                *sum += value;
                *squares += value * value;
            }
        }
    }

    /// Each model's Sharpe ratio in the `chosen` parts, with divisor n − 1. `None` if its returns do not vary there.
    fn ratios_in(&self, chosen: Parts) -> impl Iterator<Item = Option<f64>> {
        let mut total = ReturnSums::zero(self.models());
        let mut rows = 0.0;
        for part in (0..self.split.parts).filter(|part| chosen >> part & 1 == 1) {
            total.add(&self.parts[part]);
            rows += self.split.rows_of(part).len() as f64;
        }
        total
            .returns
            .into_iter()
            .zip(total.squares)
            .map(move |(total, squares)| PowerSums { rows, total, squares }.sample_ratio())
    }

    pub fn sharpe_ratios(&self) -> impl Iterator<Item = Option<f64>> {
        self.ratios_in(Parts::MAX)
    }
}

/// Whether the model that is best in `training` is at or below the median in `testing`.
fn is_overfitted(training: &[f64], testing: &[f64]) -> bool {
    let best = training.iter().enumerate().reduce(|best, next| if *next.1 > best.1 + TIE { next } else { best });
    let own = best.map_or(0.0, |(model, _)| testing[model]);
    let below = testing.iter().filter(|&&ratio| ratio < own - TIE).count();
    let above = testing.iter().filter(|&&ratio| ratio > own + TIE).count();
    below <= above
}

/// `None` for a single model, since nothing was chosen.
pub fn probability_of_overfitting(partitions: &[PartSums]) -> Option<f64> {
    if partitions.iter().map(PartSums::models).sum::<usize>() < 2 {
        return None;
    }
    let parts = partitions[0].split.parts as u32;
    let ratios = |chosen: Parts| {
        let mut ratios = Vec::new();
        for sums in partitions {
            ratios.extend(sums.ratios_in(chosen).map(|ratio| ratio.unwrap_or(0.0)));
        }
        ratios
    };
    // The halves without the last part. Each stands for its complement too.
    let halves = Vec::from_iter((0..1 << (parts - 1)).filter(|half: &Parts| half.count_ones() == parts / 2));
    let count_overfitted = |&half: &Parts| {
        let own = ratios(half);
        let other = ratios(!half);
        usize::from(is_overfitted(&own, &other)) + usize::from(is_overfitted(&other, &own))
    };
    Some(halves.par_iter().map(count_overfitted).sum::<usize>() as f64 / (2 * halves.len()) as f64)
}
