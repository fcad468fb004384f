//! The values and scores of a run of models over some rows.

use super::scoring::Density;
use crate::base::lanes::{LANES, Lanes, flat, flat_mut, row_blocks};
use crate::scores::ScoreBlock;

/// A line for each row and a slot for each model, padded to whole lanes. Its memory is used again and again.
#[derive(Default)]
pub struct ModelScores {
    /// The models' forecasts, positions, returns or losses.
    pub(super) values: Vec<Lanes>,
    densities: Vec<Density>,
    pub block: ScoreBlock,
}

/// One line of [`ModelScores`], to be written.
pub struct Line<'a> {
    pub values: &'a mut [f64],
    /// Empty unless the score needs them.
    pub densities: &'a mut [Density],
    pub scores: &'a mut [f64],
}

impl ModelScores {
    /// Makes room for so many lines, in which no model has a value or a score.
    pub(super) fn reset(&mut self, lines: usize, models: usize) {
        self.reset_values(lines, models, false);
        for line in 0..lines {
            self.block.own_mut(line).fill(f64::NAN);
        }
    }

    /// Makes room for so many lines, in which no model has a value. The scores are left to be overwritten.
    pub(super) fn reset_values(&mut self, lines: usize, models: usize, has_densities: bool) {
        let cells = lines * row_blocks(models);
        self.values.clear();
        self.values.resize(cells, Lanes::splat(f64::NAN));
        self.densities.clear();
        self.densities.resize(if has_densities { cells * LANES } else { 0 }, Density::UNKNOWN);
        self.block.reset(lines, models);
    }

    pub(super) fn line_mut(&mut self, line: usize) -> Line<'_> {
        let slots = line * self.block.width()..(line + 1) * self.block.width();
        Line {
            values: &mut flat_mut(&mut self.values)[slots.clone()],
            densities: self.densities.get_mut(slots).unwrap_or_default(),
            scores: self.block.own_mut(line),
        }
    }

    pub(super) fn set(&mut self, line: usize, slot: usize, (value, score): (f64, f64)) {
        flat_mut(&mut self.values)[line * self.block.width() + slot] = value;
        self.block.set_own(line, slot, score);
    }

    /// One model's value and own score in one line.
    #[inline(always)]
    pub(super) fn cell(&self, line: usize, slot: usize) -> (f64, f64) {
        (flat(&self.values)[line * self.block.width() + slot], self.block.own(line, slot))
    }

    /// The values of the eight models in one `block` of slots.
    #[inline(always)]
    pub fn values_in(&self, line: usize, block: usize) -> Lanes {
        self.values[line * (self.block.width() / LANES) + block]
    }

    /// One model's forecasts, positions, returns or losses.
    pub fn values_of(&self, slot: usize) -> impl Iterator<Item = f64> {
        flat(&self.values).iter().skip(slot).step_by(self.block.width()).copied()
    }
}
