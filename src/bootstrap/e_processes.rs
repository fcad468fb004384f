//! A normal-mixture e-process for each of a run of models.
//!
//! The variance is estimated, so the guarantee is asymptotic. docs/methods.md has the formulas.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::bets::Bets;
use super::correction::LOSSES_NEEDED;
use super::evidence::{FIRST_ROW, ModelEvidence, Readiness};
use super::fade::{FadeMonitor, LongRun, RowDate};
use super::normal::{MILLS, scaled_normal};
use crate::base::lanes::{LANES, Lanes, blocks, flat, flat_mut, restore_absent, vectorised};
use crate::scores::{Kernels, RowIncrements};

/// The mixture's prior weight, in rows.
const PRIOR_ROWS: f64 = 250.0;

/// Eight models' sums over their own rows since they were registered. A row's *deviation* is its
/// advantage less the mean of the earlier ones.
#[derive(Clone, Copy, Default, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
struct EProcessSums {
    mass: Lanes,
    /// Mass × e at the last row, and the most at any.
    evidence: Lanes,
    peak: Lanes,
    rows: Lanes,
    /// The rows with a negative advantage, until all eight have enough.
    losses: Lanes,
    sum: Lanes,
    squares: Lanes,
    deviation_squares: Lanes,
    deviation_cubes: Lanes,
    block: KernelSum,
    half_block: KernelSum,
}

/// Σ ρ^|s−t| d(s) d(t) of the deviations d.
#[derive(Clone, Copy, Default, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
struct KernelSum {
    /// What the next row will see of the past.
    decayed: Lanes,
    total: Lanes,
}

impl KernelSum {
    #[inline(always)]
    fn push(&mut self, deviation: Lanes, decay: f64) {
        self.total = deviation.mul_add(self.decayed * 2.0 + deviation, self.total);
        self.decayed = (self.decayed + deviation) * decay;
    }
}

impl EProcessSums {
    fn clear(&mut self, lane: usize) {
        let fields: &mut [Lanes] = bytemuck::cast_slice_mut(std::slice::from_mut(self));
        for field in fields {
            field.0[lane] = 0.0;
        }
    }

    #[inline(always)]
    fn push(&mut self, advantage: Lanes, age: &Age, kernels: &Kernels) {
        let deviation = advantage.minus_product(self.sum, age.per_earlier_row);
        let square = deviation * deviation;
        self.block.push(deviation, kernels.block.decay);
        self.half_block.push(deviation, kernels.half_block.decay);
        self.deviation_squares = self.deviation_squares + square;
        self.deviation_cubes = square.mul_add(deviation, self.deviation_cubes);
        self.rows = age.rows;
        self.sum = self.sum + advantage;
        self.squares = advantage.mul_add(advantage, self.squares);
    }

    /// The variance of the sum, allowing for serial correlation and for losses that are rarer than gains.
    #[inline(always)]
    fn variance(&self) -> Lanes {
        let one = Lanes::splat(1.0);
        let per_square = one / self.deviation_squares;
        let skew = one.minus_product(self.sum * per_square, self.deviation_cubes * per_square);
        self.serial_variance() * one.max(skew)
    }

    /// The variance of the sum, allowing for serial correlation.
    #[inline(always)]
    fn serial_variance(&self) -> Lanes {
        let unbiased = self.block.total * 2.0 - self.half_block.total;
        self.squares.max(self.block.total).max(unbiased)
    }
}

/// What depends on the number of a model's rows alone.
struct Age {
    rows: Lanes,
    per_earlier_row: Lanes,
    /// The variance's factor, for its own noise and for the mixture's prior.
    inflation: Lanes,
    /// What turns exp(z²/2) × Φ(z) into e.
    prior: Lanes,
}

impl Age {
    #[inline(always)]
    fn new(rows: Lanes, decay: f64) -> Self {
        let one = Lanes::splat(1.0);
        let young = Lanes::splat(FIRST_ROW - 1.0);
        let noise = Lanes::splat(2.0) / (rows * (1.0 - decay)).sqrt() + 1.0;
        let inflation = noise * (Lanes::splat(PRIOR_ROWS) / rows + 1.0);
        let prior = (Lanes::splat(PRIOR_ROWS) / (rows + PRIOR_ROWS)).sqrt();
        Self {
            rows,
            per_earlier_row: one / (rows - one).max(one),
            // A young model gets z = 0 and no prior, which makes its e one.
            inflation: rows.if_above(young, inflation, Lanes::ZERO),
            prior: rows.if_above(young, prior, one) * 2.0,
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct EProcesses {
    blocks: Vec<EProcessSums>,
    /// With a `worst_loss`, bets take the place of the wait for losses.
    bets: Option<Bets>,
    is_on: bool,
    /// The monitor of each model that is an edge. Empty until there is one.
    monitors: Vec<Option<FadeMonitor>>,
}

impl EProcesses {
    pub fn new(models: usize, worst_loss: Option<f64>) -> Self {
        Self {
            blocks: vec![EProcessSums::default(); blocks(models)],
            bets: worst_loss.map(Bets::new),
            is_on: false,
            monitors: Vec::new(),
        }
    }

    /// Makes room for these models, which have yet to start.
    pub fn grow(&mut self, models: Range<usize>) {
        self.blocks.resize(blocks(models.end), EProcessSums::default());
        for model in models {
            self.blocks[model / LANES].clear(model % LANES);
        }
    }

    pub fn evidence(&self, model: usize) -> ModelEvidence {
        let block = &self.blocks[model / LANES];
        let lane = model % LANES;
        ModelEvidence {
            mass: block.mass.0[lane],
            now: block.evidence.0[lane],
            peak: block.peak.0[lane],
            edge: self.monitors.get(model).and_then(|monitor| Some(monitor.as_ref()?.state)),
        }
    }

    /// Since the model was started. `None` without a row.
    pub fn mean_advantage(&self, model: usize) -> Option<f64> {
        let EProcessSums { sum, rows, .. } = self.blocks[model / LANES];
        Some(sum.0[model % LANES] / rows.0[model % LANES]).filter(|mean| !mean.is_nan())
    }

    /// The models that are edges.
    pub fn edges(&self) -> impl Iterator<Item = usize> {
        self.monitors.iter().enumerate().filter(|(_, monitor)| monitor.is_some()).map(|(model, _)| model)
    }

    pub fn readiness(&self, model: usize) -> Readiness {
        let block = &self.blocks[model / LANES];
        if block.rows.0[model % LANES] < FIRST_ROW {
            Readiness::TooFewRows
        } else if block.losses.0[model % LANES] < LOSSES_NEEDED as f64 && self.bets.is_none() {
            Readiness::TooFewLosses
        } else {
            Readiness::Ready
        }
    }

    /// Starts a model afresh with this prior mass.
    pub fn start(&mut self, model: usize, mass: f64) {
        self.blocks[model / LANES].clear(model % LANES);
        self.blocks[model / LANES].mass.0[model % LANES] = mass;
        if let Some(bets) = &mut self.bets {
            bets.start(model);
        }
        self.is_on = true;
    }

    /// Makes a model's e zero for good.
    pub fn ruin(&mut self, model: usize) {
        self.blocks[model / LANES].mass.0[model % LANES] = 0.0;
    }

    /// Makes a model's e zero for good, and forgets its peak and any edge.
    pub fn withdraw(&mut self, model: usize) {
        self.ruin(model);
        self.blocks[model / LANES].evidence.0[model % LANES] = 0.0;
        self.blocks[model / LANES].peak.0[model % LANES] = 0.0;
        if let Some(monitor) = self.monitors.get_mut(model) {
            *monitor = None;
        }
    }

    /// Adds one row, and returns Σ mass × e.
    pub fn push(&mut self, RowIncrements { advantages, payoffs, present }: RowIncrements, kernels: &Kernels) -> f64 {
        if !self.is_on {
            return 0.0;
        }
        let mut total = Lanes::ZERO;
        for (first, blocks) in (0..).step_by(BATCH).zip(self.blocks.chunks_mut(BATCH)) {
            let mut evalues = [Lanes::ZERO; BATCH];
            let evalues = &mut evalues[..blocks.len()];
            advance(blocks, &advantages[first..], present.map(|present| &present[first..]), kernels, evalues);
            match &mut self.bets {
                Some(bets) => bets.cap(first, payoffs, evalues),
                None => cap_until_losses_are_seen(blocks, &advantages[first..], evalues),
            }
            vectorised!(for (block, &e) in blocks.iter_mut().zip(&*evalues) {
                total = block.mass.mul_add(e, total);
                block.evidence = block.mass * e;
                block.peak.raise(block.evidence);
            });
        }
        total.0.iter().sum()
    }

    /// Lists the models that have reached `threshold` with the row just pushed, and follows those listed before.
    /// `total` is what that push returned.
    pub fn follow_edges(&mut self, date: RowDate, row: RowIncrements, total: f64, threshold: f64) {
        if self.monitors.is_empty() && total < threshold {
            return;
        }
        self.monitors.resize(self.blocks.len() * LANES, None);
        for (index, (block, monitors)) in self.blocks.iter().zip(self.monitors.chunks_mut(LANES)).enumerate() {
            let variances = block.serial_variance();
            for (lane, monitor) in monitors.iter_mut().enumerate() {
                let rows = block.rows.0[lane];
                let so_far = || LongRun { rows, mean: block.sum.0[lane] / rows, variance: variances.0[lane] / rows };
                match monitor {
                    Some(monitor) if block.mass.0[lane] == 0.0 => monitor.push_ruin(date.time),
                    _ if row.present.is_some_and(|present| present[index].0[lane] == 0.0) => {}
                    Some(monitor) => monitor.push(date, row.advantages[index].0[lane], so_far()),
                    None if block.evidence.0[lane] >= threshold => {
                        *monitor = Some(FadeMonitor::new(date.time, so_far()))
                    }
                    None => {}
                }
            }
        }
    }
}

/// The blocks that are taken at once.
const BATCH: usize = 32;

/// Adds a row to the models of `blocks` that are `present`, and writes the e-values of their normal mixtures.
fn advance(
    blocks: &mut [EProcessSums],
    advantages: &[Lanes],
    present: Option<&[Lanes]>,
    kernels: &Kernels,
    evalues: &mut [Lanes],
) {
    let mut sums = [Lanes::ZERO; BATCH];
    let mut variances = [Lanes::ZERO; BATCH];
    vectorised!({
        let mut age = Age::new(blocks[0].rows + 1.0, kernels.block.decay);
        for (index, (block, &advantage)) in blocks.iter_mut().zip(advantages).enumerate() {
            let rows = block.rows + present.map_or(Lanes::splat(1.0), |present| present[index]);
            // Neighbours are nearly always of one cohort, and roots are the dearest part.
            if rows != age.rows {
                age = Age::new(rows, kernels.block.decay);
            }
            if let Some(present) = present {
                let before = *block;
                block.push(advantage, &age, kernels);
                restore_absent(block, &before, present[index]);
            } else {
                block.push(advantage, &age, kernels);
            }
            sums[index] = block.sum;
            variances[index] = block.variance() * age.inflation;
            evalues[index] = age.prior;
        }
    });
    // A loop of its own, so that the long chains of roots and series overlap.
    let series = &*MILLS;
    vectorised!(for ((e, sum), &variance) in flat_mut(evalues).iter_mut().zip(flat(&sums)).zip(flat(&variances)) {
        *e *= scaled_normal(if variance > 0.0 { sum / variance.sqrt() } else { 0.0 }, series);
    });
}

fn cap_until_losses_are_seen(blocks: &mut [EProcessSums], advantages: &[Lanes], evalues: &mut [Lanes]) {
    let needed = Lanes::splat(LOSSES_NEEDED as f64);
    for ((block, &advantage), e) in blocks.iter_mut().zip(advantages).zip(evalues) {
        // Soon no block has such a model.
        if needed.is_any_above(block.losses) {
            block.losses = block.losses + Lanes::ZERO.count_above(advantage);
            *e = needed.if_above(block.losses, e.min(Lanes::splat(1.0)), *e);
        }
    }
}
