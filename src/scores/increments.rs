//! What the anytime test and the fade monitor add up, row by row.
//!
//! Under a mean that is the advantage. A Sharpe ratio has no such series of its own, so each return is
//! measured by what the model's earlier own rows say of its spread. docs/methods.md has the formulas.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::{Cell, Measure, ScoreBlock};
use crate::base::lanes::{Lanes, append_lanes, blocks, restore_absent, row_blocks, vectorised};

/// The rows before a standard deviation is steady enough to divide by.
const SETTLED: f64 = 10.0;

/// One row of a run of models, eight to a block.
#[derive(Clone, Copy)]
pub struct RowIncrements<'a> {
    pub advantages: &'a [Lanes],
    /// The advantages in the units of a `worst_loss`.
    pub payoffs: &'a [Lanes],
    /// One for a model that is present, and zero for one that passes over the row. `None` if all are present.
    pub present: Option<&'a [Lanes]>,
}

/// Welford's running mean and sum of squared deviations, of eight series.
#[derive(Clone, Copy, Default, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
struct RunningSpread {
    mean: Lanes,
    squares: Lanes,
}

/// A return, in the standard deviations of the earlier ones. All is zero until those have varied.
#[derive(Clone, Copy)]
struct Standardised {
    value: Lanes,
    /// The earlier returns' Sharpe ratio.
    ratio: Lanes,
    /// By how much the return's squared deviation exceeds their variance, as a share of that.
    surprise: Lanes,
}

impl Standardised {
    /// The return's effect on a Sharpe ratio that stands at `ratio`. Without the second term, anything whose
    /// volatility rises would seem to gain.
    #[inline(always)]
    fn influence(self, ratio: Lanes) -> Lanes {
        self.value - ratio * 0.5 * self.surprise
    }
}

impl RunningSpread {
    /// Adds a value that follows so many `earlier` ones.
    #[inline(always)]
    fn standardise(&mut self, value: Lanes, earlier: Lanes) -> Standardised {
        let variance = earlier.if_above(Lanes::splat(SETTLED - 1.0), self.squares / earlier, Lanes::ZERO);
        let varies = variance.count_above(self.mean * self.mean * 1e-10);
        let per_deviation = (Lanes::splat(1.0) / variance.sqrt()).only_where(varies);
        let bounded = (value * per_deviation).min(Lanes::splat(1e40)).max(Lanes::splat(-1e40));
        let ratio = self.mean * per_deviation;
        let surprise = (bounded - ratio) * (bounded - ratio) - varies;
        let step = value - self.mean;
        self.mean = self.mean + step / (earlier + 1.0);
        self.squares = self.squares + step * (value - self.mean);
        Standardised { value: bounded, ratio, surprise }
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
        let before = *self;
        let present = cells.present();
        let own = cells.held();
        let benchmark = self.benchmark.standardise(cells.benchmark, self.rows);
        let of_benchmark = benchmark.influence(benchmark.ratio);
        let of_model = self.own.standardise(own, self.rows).influence(benchmark.ratio);
        self.rows = self.rows + 1.0;
        restore_absent(self, &before, present);
        let advantage = (of_model - of_benchmark).only_where(present);
        let rounding = of_benchmark.abs().max(Lanes::splat(1.0)) * 1e-12;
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
        let blocks = blocks(self.models);
        let mut present = vec![Lanes::ZERO; if scores.has_absences() { blocks } else { 0 }];
        let mut influences = vec![Lanes::ZERO; self.earlier.as_ref().map_or(0, Vec::len)];
        let mut payoffs = influences.clone();
        for (line, advantages) in scores.advantages().chunks_exact(row_blocks(self.models)).enumerate() {
            for (block, present) in present.iter_mut().enumerate() {
                *present = scores.cells(line, block).present();
            }
            let present = scores.has_absences().then_some(&present[..]);
            let Some(earlier) = &mut self.earlier else {
                visit(line, RowIncrements { advantages, payoffs: advantages, present });
                continue;
            };
            vectorised!(for (block, earlier) in earlier.iter_mut().enumerate() {
                (influences[block], payoffs[block]) = earlier.push(scores.cells(line, block));
            });
            visit(line, RowIncrements { advantages: &influences, payoffs: &payoffs, present });
        }
    }
}
