//! The scores of a run of models in some rows, beside the benchmark's.

use std::ops::Range;

use crate::base::lanes::{LANES, Lanes, flat, flat_mut, row_blocks, vectorised};

/// Values beyond this size count as infinite, so that their squares can still be summed.
pub const HUGE: f64 = 1e60;

/// A model's score of −∞ in one line. Such a model can never win again.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ruin {
    pub line: usize,
    pub slot: usize,
}

/// A model's score for a row that ends several, with the benchmark's score over the same span.
#[derive(Clone, Copy)]
pub struct Arrears {
    pub line: usize,
    pub slot: usize,
    pub own: f64,
    pub benchmark: f64,
}

/// What models are compared with in one row.
#[derive(Clone, Copy)]
pub struct Yardstick {
    /// The benchmark's score.
    pub score: f64,
    /// An advantage up to this size is rounding, which a studentised test must not mistake for a signal.
    pub rounding: f64,
}

/// The scores of one model in one row, or of eight models.
#[derive(Clone, Copy)]
pub struct Cell<T = f64> {
    /// NaN where the model is absent, and −∞ where it is ruined.
    pub own: T,
    /// On the model's asset, if it has one.
    pub benchmark: T,
    /// The model's score less the benchmark's. It is zero where the model's is not finite.
    pub advantage: T,
}

impl Cell {
    /// The model's score, or the benchmark's where the model's is not finite.
    pub fn held(self) -> f64 {
        if self.own.is_finite() { self.own } else { self.benchmark }
    }
}

impl Cell<Lanes> {
    /// The models' scores, with the benchmark's in the place of any that is not finite.
    #[inline(always)]
    pub fn held(self) -> Lanes {
        Lanes::splat(HUGE).if_above(self.own.abs(), self.own, self.benchmark)
    }

    /// One in the lanes of the models that are present, and zero in the rest.
    #[inline(always)]
    pub fn present(self) -> Lanes {
        Lanes::splat(HUGE).count_above(self.own)
    }
}

/// A line for each scored row and a slot for each model, padded to whole lanes. Its memory is used again and again.
#[derive(Default)]
pub struct ScoreBlock {
    models: usize,
    lines: usize,
    own: Vec<Lanes>,
    benchmark: Vec<Lanes>,
    advantages: Vec<Lanes>,
    /// The ruins, in the order of the lines.
    ruins: Vec<Ruin>,
    /// In the order of the slots, and then of the lines.
    arrears: Vec<Arrears>,
    has_absences: bool,
}

impl ScoreBlock {
    /// Makes room for the models' own scores, which are then to be written line by line.
    pub fn reset(&mut self, lines: usize, models: usize) {
        self.models = models;
        self.lines = lines;
        self.arrears.clear();
        self.own.resize(lines * row_blocks(models), Lanes::ZERO);
    }

    pub fn lines(&self) -> usize {
        self.lines
    }

    /// The numbers in a line, with its padding.
    #[inline(always)]
    pub fn width(&self) -> usize {
        row_blocks(self.models) * LANES
    }

    /// The models' own scores in one line.
    #[inline(always)]
    pub fn own_mut(&mut self, line: usize) -> &mut [f64] {
        let width = self.width();
        let (own, padding) = flat_mut(&mut self.own)[line * width..][..width].split_at_mut(self.models);
        padding.fill(0.0);
        own
    }

    #[inline(always)]
    pub fn set_own(&mut self, line: usize, slot: usize, score: f64) {
        let position = line * self.width() + slot;
        flat_mut(&mut self.own)[position] = score;
    }

    /// Enters a score that spans several rows. Over common rows the model has held the benchmark meanwhile, so there it
    /// gets the line's `benchmark` score plus its advantage over the span.
    pub fn set_arrears(&mut self, arrears: Arrears, benchmark: f64) {
        self.set_own(arrears.line, arrears.slot, benchmark + (arrears.own - arrears.benchmark));
        self.arrears.push(arrears);
    }

    pub fn arrears(&self) -> &[Arrears] {
        &self.arrears
    }

    /// This can be asked once the scores have been compared.
    #[inline(always)]
    pub fn arrears_at(&self, line: usize, slot: usize) -> Option<&Arrears> {
        let index = self.arrears.binary_search_by_key(&(slot, line), |arrears| (arrears.slot, arrears.line));
        index.ok().map(|index| &self.arrears[index])
    }

    /// For scores that have been replaced by others of one row each.
    pub fn forget_arrears(&mut self) {
        self.arrears.clear();
    }

    /// One model's own score, which can be read before the comparison.
    #[inline(always)]
    pub fn own(&self, line: usize, slot: usize) -> f64 {
        flat(&self.own)[line * self.width() + slot]
    }

    /// Sets the own scores against the benchmark's. `yardsticks` gives a line's, for each range of slots in turn.
    pub fn compare<I>(&mut self, mut yardsticks: impl FnMut(usize) -> I)
    where
        I: IntoIterator<Item = (Range<usize>, Yardstick)>,
    {
        self.benchmark.resize(self.own.len(), Lanes::ZERO);
        self.advantages.resize(self.own.len(), Lanes::ZERO);
        self.ruins.clear();
        self.arrears.sort_unstable_by_key(|arrears| (arrears.slot, arrears.line));
        self.has_absences = false;
        for line in 0..self.lines {
            let padding = line * self.width() + self.models..(line + 1) * self.width();
            flat_mut(&mut self.benchmark)[padding.clone()].fill(0.0);
            flat_mut(&mut self.advantages)[padding].fill(0.0);
            for (slots, yardstick) in yardsticks(line) {
                self.compare_slots(line, slots, yardstick);
            }
        }
    }

    fn compare_slots(&mut self, line: usize, slots: Range<usize>, Yardstick { score, rounding }: Yardstick) {
        let cells = line * self.width() + slots.start..line * self.width() + slots.end;
        let own = &mut flat_mut(&mut self.own)[cells.clone()];
        let benchmark = &mut flat_mut(&mut self.benchmark)[cells.clone()];
        let advantages = &mut flat_mut(&mut self.advantages)[cells];
        let mut are_finite = true;
        vectorised!(for ((&own, benchmark), advantage) in own.iter().zip(benchmark).zip(advantages) {
            let is_finite = own.abs() < HUGE;
            are_finite &= is_finite;
            *benchmark = score;
            *advantage = if is_finite & ((own - score).abs() > rounding) { own - score } else { 0.0 };
        });
        if are_finite {
            return;
        }
        for (slot, own) in slots.zip(own).filter(|(_, own)| own.is_nan() || own.abs() >= HUGE) {
            if *own < 0.0 {
                *own = f64::NEG_INFINITY;
                self.ruins.push(Ruin { line, slot });
            } else {
                // An infinite gain is a fault in the data, and must never count as an edge.
                *own = f64::NAN;
                self.has_absences = true;
            }
        }
    }

    /// Whether any model is absent from any line.
    pub fn has_absences(&self) -> bool {
        self.has_absences
    }

    pub fn is_ever_absent(&self, slot: usize) -> bool {
        self.has_absences && (0..self.lines).any(|line| self.own(line, slot).is_nan())
    }

    pub fn ruins(&self) -> &[Ruin] {
        &self.ruins
    }

    #[inline(always)]
    pub fn cell(&self, line: usize, slot: usize) -> Cell {
        let position = line * self.width() + slot;
        let read = |scores: &[Lanes]| flat(scores)[position];
        Cell { own: read(&self.own), benchmark: read(&self.benchmark), advantage: read(&self.advantages) }
    }

    /// A model's cell, if the line is one of its own rows.
    #[inline(always)]
    pub fn own_cell(&self, line: usize, slot: usize) -> Option<Cell> {
        let cell = Some(self.cell(line, slot)).filter(|cell| !cell.own.is_nan())?;
        Some(self.arrears_at(line, slot).map_or(cell, |&Arrears { own, benchmark, .. }| Cell {
            own,
            benchmark,
            ..cell
        }))
    }

    /// One model's cells in its own rows.
    pub fn own_cells_of(&self, slot: usize) -> impl Iterator<Item = Cell> {
        (0..self.lines).filter_map(move |line| self.own_cell(line, slot))
    }

    /// One model's cells, line after line.
    pub fn cells_of(&self, slot: usize) -> impl Iterator<Item = Cell> {
        (0..self.lines).map(move |line| self.cell(line, slot))
    }

    /// The cells of the eight models in one `block` of slots.
    #[inline(always)]
    pub fn cells(&self, line: usize, block: usize) -> Cell<Lanes> {
        let position = line * row_blocks(self.models) + block;
        Cell { own: self.own[position], benchmark: self.benchmark[position], advantage: self.advantages[position] }
    }

    /// Every model's advantage, line after padded line.
    pub(super) fn advantages(&self) -> &[Lanes] {
        &self.advantages
    }

    pub(super) fn models(&self) -> usize {
        self.models
    }
}
