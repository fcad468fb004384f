//! The probability of backtest overfitting (Bailey, Borwein, López de Prado and Zhu 2017).
//!
//! The rows are cut into parts. Every half of the parts chooses a model, which the other half then ranks.
//! A Sharpe ratio needs only three sums a part, so no return is kept.

use std::ops::Range;

use rayon::prelude::*;

use crate::base::lanes::vectorised;
use crate::scores::{Cell, PowerSums, ScoreBlock};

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

/// A model's return in one of its own rows. A ruin is the loss of everything.
pub fn own_return(cell: Cell) -> f64 {
    if cell.own.is_finite() { cell.own } else { -1.0 }
}

/// Each model's own rows, and the sums of its returns and of their squares.
#[derive(Clone)]
struct ReturnSums {
    rows: Vec<f64>,
    returns: Vec<f64>,
    squares: Vec<f64>,
}

impl ReturnSums {
    fn zero(models: usize) -> Self {
        Self { rows: vec![0.0; models], returns: vec![0.0; models], squares: vec![0.0; models] }
    }

    fn add(&mut self, other: &Self) {
        for (mine, theirs) in
            [(&mut self.rows, &other.rows), (&mut self.returns, &other.returns), (&mut self.squares, &other.squares)]
        {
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
            for slot in 0..sums.rows.len() {
                let Some(value) = returns.own_cell(line, slot).map(own_return) else { continue };
                sums.rows[slot] += 1.0;
                sums.returns[slot] += value;
                sums.squares[slot] += value * value;
            }
        }
    }

    /// Each model's sums in the `chosen` parts.
    fn sums_in(&self, chosen: Parts) -> impl Iterator<Item = PowerSums> {
        let mut total = ReturnSums::zero(self.models());
        for part in (0..self.split.parts).filter(|part| chosen >> part & 1 == 1) {
            total.add(&self.parts[part]);
        }
        let sums = total.rows.into_iter().zip(total.returns).zip(total.squares);
        sums.map(|((rows, total), squares)| PowerSums { rows, total, squares })
    }

    pub fn totals(&self) -> impl Iterator<Item = PowerSums> {
        self.sums_in(Parts::MAX)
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

/// A model takes part in a split if it has `fewest_rows` in each half. `None` if no split has two such models, since
/// nothing was chosen.
pub fn probability_of_overfitting(partitions: &[PartSums], fewest_rows: usize) -> Option<f64> {
    let Split { parts, rows } = partitions.first()?.split;
    let parts = parts as u32;
    let fewest_rows = fewest_rows.min(rows / 4) as f64;
    // The halves without the last part. Each stands for its complement too.
    let halves = Vec::from_iter((0..1 << (parts - 1)).filter(|half: &Parts| half.count_ones() == parts / 2));
    let count_overfitted = |&half: &Parts| {
        let pairs = partitions.iter().flat_map(|sums| sums.sums_in(half).zip(sums.sums_in(!half)));
        let ratio = |sums: PowerSums| sums.sample_ratio().unwrap_or(0.0);
        let (own, other): (Vec<_>, Vec<_>) = pairs
            .filter(|(own, other)| own.rows.min(other.rows) >= fewest_rows)
            .map(|(own, other)| (ratio(own), ratio(other)))
            .unzip();
        (own.len() >= 2).then(|| usize::from(is_overfitted(&own, &other)) + usize::from(is_overfitted(&other, &own)))
    };
    let counts: Vec<_> = halves.par_iter().filter_map(count_overfitted).collect();
    (!counts.is_empty()).then(|| counts.iter().sum::<usize>() as f64 / (2 * counts.len()) as f64)
}
