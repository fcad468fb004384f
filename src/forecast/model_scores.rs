//! The values and scores of a run of models over some rows.

use super::scoring::Density;
use super::{BenchmarkScores, HUGE};
use crate::base::lanes::{LANES, Lanes, flat, flat_mut, row_blocks, vectorised};
use crate::spec::Score;

/// A line per row and a slot per model, padded to whole lanes. Reused from call to call.
#[derive(Default)]
pub struct ModelScores {
    pub(super) width: usize,
    pub(super) values: Vec<Lanes>,
    densities: Vec<Density>,
    /// Advantages; under `sharpe`, returns. Always finite.
    pub advantages: Vec<Lanes>,
    /// The (line, slot) pairs that scored −∞, in line order.
    pub ruins: Vec<(usize, usize)>,
}

impl ModelScores {
    /// Makes room for so many lines, without values and with scores of 0.
    pub(super) fn reset(&mut self, lines: usize, models: usize) {
        self.reset_values(lines, models, false);
        self.advantages.fill(Lanes::ZERO);
    }

    /// The same, but the scores are left to be overwritten.
    pub(super) fn reset_values(&mut self, lines: usize, models: usize, has_densities: bool) {
        let cells = lines * row_blocks(models);
        self.width = row_blocks(models) * LANES;
        self.values.clear();
        self.values.resize(cells, Lanes::splat(f64::NAN));
        self.densities.clear();
        self.densities.resize(if has_densities { cells * LANES } else { 0 }, Density::UNKNOWN);
        self.advantages.resize(cells, Lanes::ZERO);
        self.ruins.clear();
    }

    pub(super) fn set(&mut self, line: usize, slot: usize, (value, score): (f64, f64)) {
        let position = line * self.width + slot;
        flat_mut(&mut self.values)[position] = value;
        flat_mut(&mut self.advantages)[position] = score;
    }

    /// Turns the models' own scores into advantages. A model without one scores as the benchmark, and is `missing`.
    pub(super) fn subtract(&mut self, benchmark: &BenchmarkScores, score: Score, missing: &mut [u64]) {
        for (line, out) in flat_mut(&mut self.advantages).chunks_exact_mut(self.width).enumerate() {
            let out = &mut out[..missing.len()];
            let base = benchmark.scores[line];
            if vectorised!(out.iter().fold(false, |any, score| any | score.is_nan() | (score.abs() >= HUGE))) {
                for (slot, score) in
                    out.iter_mut().enumerate().filter(|(_, score)| score.is_nan() || score.abs() >= HUGE)
                {
                    // An infinite gain is a fault in the data, and must never count as an edge.
                    if *score < 0.0 {
                        self.ruins.push((line, slot))
                    } else {
                        missing[slot] += 1
                    }
                    *score = base;
                }
            }
            if score != Score::Sharpe {
                let rounding = benchmark.rounding[line];
                vectorised!(for score in out.iter_mut() {
                    *score = if (*score - base).abs() > rounding { *score - base } else { 0.0 };
                });
            }
        }
    }

    pub(super) fn line_mut(&mut self, line: usize) -> (&mut [f64], &mut [Density]) {
        let slots = line * self.width..(line + 1) * self.width;
        (&mut flat_mut(&mut self.values)[slots.clone()], self.densities.get_mut(slots).unwrap_or_default())
    }

    /// One model's value in one line, and its entry in [`Self::advantages`].
    #[inline(always)]
    pub fn cell(&self, line: usize, slot: usize) -> (f64, f64) {
        let position = line * self.width + slot;
        (flat(&self.values)[position], flat(&self.advantages)[position])
    }

    /// The same of eight models.
    #[inline(always)]
    pub fn block(&self, line: usize, block: usize) -> (Lanes, Lanes) {
        let position = line * (self.width / LANES) + block;
        (self.values[position], self.advantages[position])
    }

    /// One model's forecasts, positions, returns or losses.
    pub fn values_of(&self, slot: usize) -> impl Iterator<Item = f64> {
        flat(&self.values).iter().skip(slot).step_by(self.width).copied()
    }

    /// One line of [`Self::advantages`], with its padding.
    pub fn advantages_in(&self, line: usize) -> &[f64] {
        &flat(&self.advantages)[line * self.width..][..self.width]
    }

    pub fn advantages_of(&self, slot: usize) -> impl Iterator<Item = f64> {
        flat(&self.advantages).iter().skip(slot).step_by(self.width).copied()
    }
}
