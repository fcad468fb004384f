//! What the anytime test and the fade monitor add up, row by row.
//!
//! Under a mean that is the advantage. A Sharpe ratio has no such series of its own, so each return is
//! measured by what the earlier rows say of its spread. docs/methods.md has the formulas.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::{Cell, Measure, ScoreBlock};
use crate::base::lanes::{Lanes, append_lanes, blocks, row_blocks, vectorised};

/// The rows before a standard deviation is steady enough to divide by.
const SETTLED: f64 = 10.0;

/// One row of a run of models, eight to a block.
#[derive(Clone, Copy)]
pub struct RowIncrements<'a> {
    pub advantages: &'a [Lanes],
    /// The advantages in the units of a `worst_loss`.
    pub payoffs: &'a [Lanes],
}

/// Welford's running mean and sum of squared deviations, of eight series.
#[derive(Clone, Copy, Default, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
struct RunningSpread {
    mean: Lanes,
    squares: Lanes,
}

impl RunningSpread {
    /// Adds a value that follows so many `earlier` ones, and returns it in their standard deviations.
    #[inline(always)]
    fn standardise(&mut self, value: Lanes, earlier: Lanes) -> Lanes {
        let variance = earlier.if_above(Lanes::splat(SETTLED - 1.0), self.squares / earlier, Lanes::ZERO);
        let bounded = (value / variance.sqrt()).min(Lanes::splat(1e100)).max(Lanes::splat(-1e100));
        let standardised = variance.if_above(self.mean * self.mean * 1e-10, bounded, Lanes::ZERO);
        let step = value - self.mean;
        self.mean = self.mean + step / (earlier + 1.0);
        self.squares = self.squares + step * (value - self.mean);
        standardised
    }
}

/// The earlier returns of eight models, and the benchmark's beside each.
#[derive(Clone, Copy, Default, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
struct EarlierReturns {
    rows: Lanes,
    own: RunningSpread,
    benchmark: RunningSpread,
}

impl EarlierReturns {
    /// Adds a row, and returns its advantage and its payoff.
    #[inline(always)]
    fn push(&mut self, cells: Cell<Lanes>) -> (Lanes, Lanes) {
        let own = cells.held();
        let benchmark = self.benchmark.standardise(cells.benchmark, self.rows);
        let advantage = self.own.standardise(own, self.rows) - benchmark;
        self.rows = self.rows + 1.0;
        let rounding = benchmark.abs().max(Lanes::splat(1.0)) * 1e-12;
        let size = advantage.abs();
        // A `worst_loss` comes with a benchmark of zero, so the payoff is the return itself.
        (size.if_above(rounding, advantage, Lanes::ZERO), size.if_above(rounding, own, Lanes::ZERO))
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Increments {
    models: usize,
    /// `None` under a mean, which needs no earlier rows.
    earlier: Option<Vec<EarlierReturns>>,
}

impl Increments {
    pub fn new(measure: Measure, models: usize) -> Self {
        Self { models, earlier: (measure == Measure::Ratio).then(|| vec![EarlierReturns::default(); blocks(models)]) }
    }

    /// Appends models that have seen the same rows.
    pub fn absorb(&mut self, other: Self) {
        if let Some((mine, theirs)) = self.earlier.as_mut().zip(other.earlier) {
            append_lanes(mine, self.models, &theirs, other.models);
        }
        self.models += other.models;
    }

    /// Takes the next rows, and visits each line with its increments.
    pub fn push(&mut self, scores: &ScoreBlock, mut visit: impl FnMut(usize, RowIncrements)) {
        let Some(earlier) = &mut self.earlier else {
            for (line, advantages) in scores.advantages().chunks_exact(row_blocks(self.models)).enumerate() {
                visit(line, RowIncrements { advantages, payoffs: advantages });
            }
            return;
        };
        let mut advantages = vec![Lanes::ZERO; earlier.len()];
        let mut payoffs = advantages.clone();
        for line in 0..scores.lines() {
            vectorised!(for (block, earlier) in earlier.iter_mut().enumerate() {
                (advantages[block], payoffs[block]) = earlier.push(scores.cells(line, block));
            });
            visit(line, RowIncrements { advantages: &advantages, payoffs: &payoffs });
        }
    }
}
