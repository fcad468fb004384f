//! The score `alpha`: each model's returns, regressed row by row on the factors.
//!
//! With α(n) the intercept over a model's first n own rows, its n-th advantage is n α(n) − (n − 1) α(n − 1).
//! docs/methods.md says why.

mod factors;
mod moments;

use std::ops::Range;

pub use factors::FactorReader;

use super::Factors;
use moments::{Decomposition, FactorMoments};
use serde::{Deserialize, Serialize};

use crate::base::lanes::vectorised;
use crate::scores::{ScoreBlock, Yardstick};

/// An advantage under this share of a model's usual return is rounding, as is all of one that the factors explain.
const ROUNDING: f64 = 1e-9;

/// What a line is to a model.
#[derive(Clone, Copy, PartialEq)]
enum Attendance {
    Absent,
    Present,
    /// Its return covers the lines since its last one too.
    InArrears,
}

impl Attendance {
    fn of(scores: &ScoreBlock, line: usize, slot: usize) -> Self {
        match scores.own(line, slot).is_finite() {
            false => Self::Absent,
            true if scores.arrears_at(line, slot).is_some() => Self::InArrears,
            true => Self::Present,
        }
    }
}

/// What the models that have had the same rows share.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct SharedRows {
    /// The asset whose benchmark is a factor, for models on one asset alone.
    asset: Option<usize>,
    moments: FactorMoments,
    /// The factors' sums over the lines since the last own row.
    missed: Vec<f64>,
}

/// One line's step for the models of one [`SharedRows`].
#[derive(Default)]
struct Step {
    /// `None` until it is worked out.
    attendance: Option<Attendance>,
    /// Each factor less its mean.
    deviations: Vec<f64>,
    /// What turns a model's cross-products into the part of its mean that the factors explain.
    weights: Vec<f64>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct AlphaScorer {
    has_benchmark: bool,
    training_rows: usize,
    shared: Vec<SharedRows>,
    /// By model, its place among `shared`.
    sharing: Vec<usize>,
    means: Vec<f64>,
    squares: Vec<f64>,
    /// The rows times the intercept.
    totals: Vec<f64>,
    /// By factor and then by model, the centred cross-products.
    products: Vec<Vec<f64>>,
}

impl AlphaScorer {
    /// `assets` has each model's, if it is on one alone.
    pub fn new(factors: &Factors, assets: impl Iterator<Item = Option<usize>>) -> Self {
        let mut shared = Vec::new();
        let blank = |asset| SharedRows {
            asset,
            moments: FactorMoments::new(factors.count()),
            missed: vec![0.0; factors.count()],
        };
        let sharing = Vec::from_iter(assets.map(|asset| place_among(&mut shared, blank(asset))));
        let zeros = vec![0.0; sharing.len()];
        Self {
            has_benchmark: factors.has_benchmark,
            training_rows: factors.training_rows(),
            shared,
            sharing,
            products: vec![zeros.clone(); factors.count()],
            means: zeros.clone(),
            squares: zeros.clone(),
            totals: zeros,
        }
    }

    /// The most that one model takes, if it shares its rows with no other.
    pub fn bytes_per_model(factors: usize) -> usize {
        size_of::<SharedRows>() + size_of::<f64>() * (4 + 3 * factors + factors * (factors + 1) / 2)
    }

    /// Appends models that have seen the same lines.
    pub fn absorb(&mut self, other: Self) {
        let places = Vec::from_iter(other.shared.into_iter().map(|rows| place_among(&mut self.shared, rows)));
        self.sharing.extend(other.sharing.into_iter().map(|place| places[place]));
        self.means.extend(other.means);
        self.squares.extend(other.squares);
        self.totals.extend(other.totals);
        for (mine, theirs) in self.products.iter_mut().zip(other.products) {
            mine.extend(theirs);
        }
    }

    /// Turns the returns in `scores` into the steps of the intercepts, against a benchmark of zero. `factors` has the named
    /// ones, line after line.
    pub fn score(&mut self, factors: &[f64], scores: &mut ScoreBlock) {
        let named = self.products.len() - usize::from(self.has_benchmark);
        let is_ragged = scores.has_absences() || !scores.ruins().is_empty() || !scores.arrears().is_empty();
        let mut runs = self.runs();
        let mut steps = Vec::<Step>::new();
        let mut decomposition = Decomposition::default();
        let mut deviations = vec![0.0; self.sharing.len()];
        for line in 0..scores.lines() {
            if is_ragged && self.part_ways(scores, line) {
                runs = self.runs();
            }
            steps.resize_with(self.shared.len(), Step::default);
            for step in &mut steps {
                step.attendance = None;
            }
            for slots in &runs {
                let place = self.sharing[slots.start];
                let step = &mut steps[place];
                if step.attendance.is_none() {
                    let benchmark = self.has_benchmark.then(|| scores.cell(line, slots.start).benchmark);
                    let row = factors[line * named..][..named].iter().copied().chain(benchmark);
                    self.shared[place].advance(
                        row,
                        Attendance::of(scores, line, slots.start),
                        step,
                        &mut decomposition,
                    );
                }
                if step.attendance == Some(Attendance::InArrears) {
                    for slot in slots.clone() {
                        scores.set_own(
                            line,
                            slot,
                            scores.arrears_at(line, slot).map_or(f64::NAN, |arrears| arrears.own),
                        );
                    }
                }
                if step.attendance != Some(Attendance::Absent) {
                    self.regress(
                        slots.clone(),
                        step,
                        &mut scores.own_mut(line)[slots.clone()],
                        &mut deviations[slots.clone()],
                    );
                }
            }
        }
        scores.forget_arrears();
        scores.compare(|_| [(0..self.sharing.len(), Yardstick { score: 0.0, rounding: 0.0 })]);
    }

    /// The runs of neighbours that have had the same rows.
    fn runs(&self) -> Vec<Range<usize>> {
        let mut end = 0;
        let slots = |run: &[usize]| {
            end += run.len();
            end - run.len()..end
        };
        self.sharing.chunk_by(|a, b| a == b).map(slots).collect()
    }

    /// Gives the models that attend a line otherwise than their fellows rows of their own. Returns whether any does.
    fn part_ways(&mut self, scores: &ScoreBlock, line: usize) -> bool {
        let before = self.shared.len();
        let mut places = vec![[None; 3]; before];
        for (slot, sharing) in self.sharing.iter_mut().enumerate() {
            let by_attendance = &mut places[*sharing];
            let is_first = by_attendance.iter().all(Option::is_none);
            *sharing = *by_attendance[Attendance::of(scores, line, slot) as usize].get_or_insert_with(|| {
                if is_first {
                    return *sharing;
                }
                self.shared.push(self.shared[*sharing].clone());
                self.shared.len() - 1
            });
        }
        self.shared.len() > before
    }

    /// Takes the `returns` of some models that share a `step`, and puts their advantages in their place.
    fn regress(&mut self, slots: Range<usize>, step: &Step, returns: &mut [f64], deviations: &mut [f64]) {
        let rows = self.shared[self.sharing[slots.start]].moments.rows;
        let count = rows as f64;
        let means = &mut self.means[slots.clone()];
        let squares = &mut self.squares[slots.clone()];
        let totals = &mut self.totals[slots.clone()];
        vectorised!({
            for ((&value, deviation), (mean, squares)) in
                returns.iter().zip(&mut *deviations).zip(means.iter_mut().zip(&mut *squares))
            {
                *deviation = value - *mean;
                *mean += *deviation / count;
                *squares += value * value;
            }
            let intercepts = &mut *returns;
            intercepts.copy_from_slice(means);
            for (products, (factor, weight)) in self.products.iter_mut().zip(step.deviations.iter().zip(&step.weights))
            {
                for ((product, deviation), intercept) in
                    products[slots.clone()].iter_mut().zip(&*deviations).zip(&mut *intercepts)
                {
                    *product += deviation * factor;
                    *intercept -= *product * weight;
                }
            }
            for ((value, total), &squares) in intercepts.iter_mut().zip(totals).zip(&*squares) {
                let before = std::mem::replace(total, *value * count);
                *value = beyond_rounding(*total - before, squares, count);
            }
        });
        if rows <= self.training_rows {
            returns.fill(f64::NAN);
        }
    }

    fn rows(&self, slot: usize) -> &FactorMoments {
        &self.shared[self.sharing[slot]].moments
    }

    /// The intercept over all of a model's own rows. `None` while it trains.
    pub fn alpha(&self, slot: usize) -> Option<f64> {
        let rows = self.rows(slot).rows;
        (rows > self.training_rows)
            .then(|| beyond_rounding(self.totals[slot] / rows as f64, self.squares[slot], rows as f64))
    }

    /// By factor, with `None` for one that the others explain. `None` while the model trains.
    pub fn betas(&self, slot: usize) -> Option<Vec<Option<f64>>> {
        self.alpha(slot)?;
        let mut decomposition = Decomposition::default();
        decomposition.take(self.rows(slot));
        let mut betas = Vec::from_iter(self.products.iter().map(|products| products[slot]));
        decomposition.solve(&mut betas);
        Some(betas.into_iter().enumerate().map(|(factor, beta)| decomposition.keeps(factor).then_some(beta)).collect())
    }
}

impl SharedRows {
    /// Takes a line's factors, and works out the `step` of the models.
    fn advance(
        &mut self,
        row: impl Iterator<Item = f64>,
        attendance: Attendance,
        step: &mut Step,
        decomposition: &mut Decomposition,
    ) {
        step.attendance = Some(attendance);
        if attendance == Attendance::Absent {
            for (missed, value) in self.missed.iter_mut().zip(row).filter(|_| self.moments.rows > 0) {
                *missed += value;
            }
            return;
        }
        let over_its_span =
            |(value, missed): (f64, &f64)| if attendance == Attendance::InArrears { value + missed } else { value };
        step.deviations.clear();
        step.deviations.extend(row.zip(&self.missed).map(over_its_span));
        self.missed.fill(0.0);
        self.moments.push(&mut step.deviations);
        decomposition.take(&self.moments);
        step.weights.clone_from(&self.moments.means);
        decomposition.solve(&mut step.weights);
    }
}

/// `value`, or zero if it is lost in the rounding of returns that have this sum of `squares` in so many `rows`.
#[inline(always)]
fn beyond_rounding(value: f64, squares: f64, rows: f64) -> f64 {
    if value * value * rows > ROUNDING * ROUNDING * squares { value } else { 0.0 }
}

/// The place of `rows` among those that are `shared`, which gain them if they are new.
fn place_among(shared: &mut Vec<SharedRows>, rows: SharedRows) -> usize {
    shared.iter().position(|known| *known == rows).unwrap_or_else(|| {
        shared.push(rows);
        shared.len() - 1
    })
}
