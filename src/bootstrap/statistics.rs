//! The bootstrap state of a run of models: Σ weight × advantage for every replicate.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use serde::{Deserialize, Serialize};

use super::anytime::{EProcesses, Readiness};
use super::correction::{Adjusted, Correction};
use super::kernel::Kernels;
use super::maxima::{Contribution, Maxima};
use super::moments::{Moments, RunningDeviation, Shape, sharpe};
use super::{Estimate, Overview, Resampler, RowWeights, steps};
use crate::base::lanes::{LANES, Lanes, flat, flat_mut, row_blocks, vectorised};

/// Models with an adjusted `t` above this are kept out of [`Maxima::of_rest`], so that the
/// step-down rereads only them.
pub const CANDIDATE: f64 = 1.5;

#[derive(Serialize, Deserialize)]
enum ScoreMoments {
    Advantages(Vec<Moments<1>>),
    /// The model's return and its square, then the benchmark's.
    Returns(Vec<(Moments<4>, RunningDeviation)>),
}

/// A model's Sharpe ratio less the benchmark's, and its derivatives by the four means.
fn sharpe_advantage(moments: &Moments<4>, kernels: &Kernels) -> (f64, [f64; 4]) {
    let [mean, square, base_mean, base_square] = moments.means(kernels);
    let (own, [by_mean, by_square]) = sharpe(mean, square);
    let (base, [by_base_mean, by_base_square]) = sharpe(base_mean, base_square);
    (own - base, [by_mean, by_square, -by_base_mean, -by_base_square])
}

impl ScoreMoments {
    /// A model's advantage, and its standard error.
    fn estimate(&self, model: usize, kernels: &Kernels) -> (f64, f64) {
        match self {
            Self::Advantages(all) => (all[model].means(kernels)[0], all[model].error([1.0], kernels)),
            Self::Returns(all) => {
                let (moments, _) = &all[model];
                let (advantage, derivatives) = sharpe_advantage(moments, kernels);
                let error = moments.error(derivatives, kernels);
                // Without variance the model is a multiple of the benchmark, with the same ratio.
                (if error == 0.0 { 0.0 } else { advantage }, error)
            }
        }
    }

    /// The shape of a model's advantages, or of its Sharpe ratio's linearisation.
    fn shape(&self, model: usize, kernels: &Kernels) -> Shape {
        match self {
            Self::Advantages(all) => all[model].shape([1.0], kernels),
            Self::Returns(all) => {
                let (moments, _) = &all[model];
                moments.shape(sharpe_advantage(moments, kernels).1, kernels)
            }
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct ModelStatistics {
    series: ScoreMoments,
    /// By model, the rows in which it trailed the benchmark.
    losses: Vec<u64>,
    ruined: Vec<bool>,
    e_processes: EProcesses,
    /// By model, then moment, then replicate. Checkpoints write these in place, not through serde.
    #[serde(skip)]
    sums: Vec<Lanes>,
    #[serde(skip)]
    estimates: Vec<Estimate>,
    #[serde(skip)]
    overview: Overview,
}

/// Padded rows of returns, with each one's square put after it.
fn with_squares(returns: &[Lanes], models: usize, rows: usize) -> Vec<Lanes> {
    let mut powers = vec![Lanes::ZERO; rows * row_blocks(2 * models)];
    for (out, row) in powers.chunks_exact_mut(row_blocks(2 * models)).zip(returns.chunks_exact(row_blocks(models))) {
        for (pair, &value) in flat_mut(out).as_chunks_mut().0.iter_mut().zip(&flat(row)[..models]) {
            *pair = [value, value * value];
        }
    }
    powers
}

impl ModelStatistics {
    pub fn new(models: usize, resampler: &Resampler, worst_loss: Option<f64>) -> Self {
        let series = match resampler.is_sharpe() {
            true => ScoreMoments::Returns(vec![(Moments::EMPTY, RunningDeviation::default()); models]),
            false => ScoreMoments::Advantages(vec![Moments::EMPTY; models]),
        };
        let (sums, estimates, overview) = Default::default();
        Self {
            series,
            losses: vec![0; models],
            ruined: vec![false; models],
            e_processes: EProcesses::new(models, worst_loss),
            sums,
            estimates,
            overview,
        }
    }

    pub fn len(&self) -> usize {
        self.ruined.len()
    }

    fn moments(&self) -> usize {
        if matches!(self.series, ScoreMoments::Returns(_)) { 2 } else { 1 }
    }

    fn sums_len(&self, resampler: &Resampler) -> usize {
        self.len() * self.moments() * resampler.totals.len()
    }

    /// The sums, which are empty until the first scored row.
    pub fn sums(&self) -> &[f64] {
        flat(&self.sums)
    }

    /// Room for the sums that a checkpoint holds.
    pub fn sums_mut(&mut self, resampler: &Resampler) -> &mut [f64] {
        if resampler.rows() > 0 {
            self.sums.resize(self.sums_len(resampler), Lanes::ZERO);
        }
        flat_mut(&mut self.sums)
    }

    /// As of the last [`Self::refresh`].
    pub fn estimates(&self) -> &[Estimate] {
        &self.estimates
    }

    /// As of the last [`Self::refresh`].
    pub fn overview(&self) -> Overview {
        self.overview
    }

    /// Appends models that have seen the same rows and are not yet registered.
    pub fn absorb(&mut self, other: Self) {
        match (&mut self.series, other.series) {
            (ScoreMoments::Advantages(mine), ScoreMoments::Advantages(theirs)) => mine.extend(theirs),
            (ScoreMoments::Returns(mine), ScoreMoments::Returns(theirs)) => mine.extend(theirs),
            _ => unreachable!("a search has one score"),
        }
        self.e_processes.grow(self.len()..self.len() + other.ruined.len());
        self.ruined.extend(other.ruined);
        self.losses.extend(other.losses);
        self.sums.reserve_exact(other.sums.len());
        self.sums.extend(other.sums);
        self.estimates.extend(other.estimates);
        self.overview = self.overview.merge(other.overview);
    }

    /// Starts the anytime test of the models from `first` on, each with this share of the prior.
    pub fn register(&mut self, first: usize, mass: f64) {
        for model in first..self.len() {
            self.e_processes.start(model, if self.ruined[model] { 0.0 } else { mass });
        }
    }

    /// By model, the most that it has added to the search's e-value at any row.
    pub fn peak_evidence(&self) -> impl Iterator<Item = f64> {
        (0..self.len()).map(|model| self.e_processes.peak(model))
    }

    /// That of the model which is furthest along in the anytime test.
    pub fn readiness(&self) -> Option<Readiness> {
        (0..self.len()).map(|model| self.e_processes.readiness(model)).max()
    }

    /// Adds rows to all but the sums, and returns these models' part of each row's e-value.
    ///
    /// `values` has a padded row of advantages (under `sharpe`, returns) for each row of
    /// `row_weights`. `ruins` lists the (row, model) pairs whose score was −∞, in row order.
    pub fn observe(&mut self, values: &[Lanes], ruins: &[(usize, usize)], row_weights: &RowWeights) -> Vec<f64> {
        let width = row_blocks(self.len());
        let mut ruins = ruins.iter().peekable();
        let mut standardised = vec![Lanes::ZERO; if self.moments() == 2 { width } else { 0 }];
        let mut payoffs = standardised.clone();
        let mut evidence = Vec::with_capacity(row_weights.rows());
        for (row, (kernels, values)) in row_weights.kernels.iter().zip(values.chunks_exact(width)).enumerate() {
            while let Some(&(_, model)) = ruins.next_if(|ruin| ruin.0 == row) {
                self.ruined[model] = true;
                self.e_processes.ruin(model);
            }
            let break_even = row_weights.benchmark.get(row).map_or(0.0, |&[base, _]| base);
            vectorised!(for (losses, &value) in self.losses.iter_mut().zip(flat(values)) {
                *losses += u64::from(value < break_even);
            });
            match &mut self.series {
                ScoreMoments::Advantages(all) => {
                    vectorised!(for (moments, &value) in all.iter_mut().zip(flat(values)) {
                        moments.push([value], kernels);
                    });
                    evidence.push(self.e_processes.push(values, values, kernels));
                }
                ScoreMoments::Returns(all) => {
                    let [base, standard_base] = row_weights.benchmark[row];
                    vectorised!(for (model, ((moments, deviation), &value)) in
                        all.iter_mut().zip(flat(values)).enumerate()
                    {
                        moments.push([value, value * value, base, base * base], kernels);
                        let advantage = deviation.standardise(value, kernels.rows()) - standard_base;
                        let counts = advantage.abs() > 1e-12 * standard_base.abs().max(1.0);
                        flat_mut(&mut standardised)[model] = if counts { advantage } else { 0.0 };
                        // A `worst_loss` comes with a benchmark of zero, and is scaled as the return is.
                        flat_mut(&mut payoffs)[model] = if counts { value } else { 0.0 };
                    });
                    evidence.push(self.e_processes.push(&standardised, &payoffs, kernels));
                }
            }
        }
        evidence
    }

    /// Adds rows to the sums, as one matrix product.
    pub fn accumulate(&mut self, values: &[Lanes], row_weights: &RowWeights, resampler: &Resampler, par: Par) {
        let columns = self.len() * self.moments();
        let rows = row_weights.rows();
        let powers = (self.moments() == 2).then(|| with_squares(values, self.len(), rows));
        let values = powers.as_deref().unwrap_or(values);
        let width = row_blocks(columns);
        self.sums_mut(resampler);
        if columns >= steps::COLUMNS
            && let Some(steps) = row_weights.steps()
        {
            return steps.add_product(values, width, &mut self.sums, par != Par::Seq);
        }
        let stride = resampler.totals.len() * LANES;
        let weights = MatRef::from_column_major_slice(flat(&row_weights.weights), stride, rows);
        let values = MatRef::from_row_major_slice_with_stride(flat(values), rows, columns, width * LANES);
        let sums = MatMut::from_column_major_slice_mut(flat_mut(&mut self.sums), stride, columns);
        matmul(sums, Accum::Add, weights, values, 1.0, par);
    }

    /// Updates the estimates and folds every model into `maxima`. A single `row` that was observed
    /// but not accumulated is added to the sums in the same pass.
    pub fn refresh(&mut self, resampler: &Resampler, row: Option<(&[Lanes], &RowWeights)>, maxima: &mut Maxima) {
        let correction = resampler.correction();
        self.estimates = (0..self.len()).map(|model| self.estimate(model, resampler, correction)).collect();
        self.overview = self.estimates.iter().map(Overview::of).fold(Overview::default(), Overview::merge);
        if resampler.rows() == 0 {
            return;
        }
        self.sums_mut(resampler);
        let rows = resampler.rows() as f64;
        let totals = &resampler.totals;
        let poor = resampler.poor_threshold();
        let contributions = |value: f64, mean: f64, &Estimate { error, t, adjusted, .. }: &Estimate| {
            let out = f64::NEG_INFINITY;
            if error == 0.0 {
                return Contribution { value, mean, scale: 0.0, shifts: [out; 3] };
            }
            let rest = if adjusted.tested() > CANDIDATE { out } else { 0.0 };
            let consistent = if adjusted.t <= poor { t } else { 0.0 };
            let shifts = [rest, consistent, t.min(0.0)];
            Contribution { value, mean, scale: 1.0 / (error * rows), shifts }
        };
        let row = row.map(|(values, row_weights)| (&row_weights.weights[..], flat(values)));
        if let ScoreMoments::Advantages(all) = &self.series {
            let of_model = |(model, estimate): (usize, _)| {
                contributions(
                    row.map_or(0.0, |(_, values)| values[model]),
                    all[model].means(&resampler.kernels)[0],
                    estimate,
                )
            };
            let contributions: Vec<_> = self.estimates.iter().enumerate().map(of_model).collect();
            return maxima.fold(&mut self.sums, &contributions, totals, row.map(|(weights, _)| weights));
        }
        let mut centred = vec![Lanes::ZERO; totals.len()];
        for model in 0..self.len() {
            if let Some((weights, values)) = row {
                let (first, second) = self.sums[2 * model * totals.len()..].split_at_mut(totals.len());
                let value = values[model];
                vectorised!(for ((first, second), weight) in
                    flat_mut(first).iter_mut().zip(flat_mut(second)).zip(flat(weights))
                {
                    *first += weight * value;
                    *second += weight * (value * value);
                });
            }
            self.centred(model, resampler, 1.0, &mut centred);
            maxima.fold(&mut centred, &[contributions(0.0, 0.0, &self.estimates[model])], totals, None);
        }
    }

    pub fn estimate(&self, model: usize, resampler: &Resampler, correction: Correction) -> Estimate {
        let kernels = &resampler.kernels;
        let (mut advantage, mut error) = self.series.estimate(model, kernels);
        // A constant advantage varies by rounding alone, which must not be studentised.
        if error <= 1e-11 * advantage.abs() {
            error = 0.0;
        }
        if self.ruined[model] {
            advantage = f64::NEG_INFINITY;
        }
        let t = if advantage == 0.0 { 0.0 } else { advantage / error };
        let adjusted = match t.is_finite() && error > 0.0 {
            true => correction.adjust(t, advantage, self.losses[model], || self.series.shape(model, kernels)),
            false => Adjusted::unchanged(t),
        };
        Estimate { advantage, error, t, adjusted }
    }

    /// Of a model's advantages, or of its Sharpe ratio's linearisation. `None` if they never vary.
    pub fn skewness(&self, model: usize, resampler: &Resampler) -> Option<f64> {
        (self.estimates[model].error > 0.0).then(|| self.series.shape(model, &resampler.kernels).skewness)
    }

    /// Writes `scale` × (replicate's advantage − observed advantage) for every replicate.
    pub fn deviations(&self, model: usize, resampler: &Resampler, scale: f64, out: &mut Vec<Lanes>) {
        out.resize(resampler.totals.len(), Lanes::ZERO);
        self.centred(model, resampler, scale / resampler.rows() as f64, out);
    }

    /// A Sharpe ratio is a smooth function of two means, and enters through its derivatives, as in
    /// the proof of White's corollary 2.6.
    fn centred(&self, model: usize, resampler: &Resampler, scale: f64, out: &mut [Lanes]) {
        out.fill(Lanes::ZERO);
        if self.estimates[model].error == 0.0 {
            return;
        }
        let totals = &resampler.totals;
        let sums = &self.sums[model * self.moments() * totals.len()..];
        let mut add = |sums: &[Lanes], mean: f64, factor: f64| {
            vectorised!(for ((out, &sum), total) in flat_mut(out).iter_mut().zip(flat(sums)).zip(flat(totals)) {
                *out += total.mul_add(-mean, sum) * factor;
            });
        };
        match &self.series {
            ScoreMoments::Advantages(all) => add(sums, all[model].means(&resampler.kernels)[0], scale),
            ScoreMoments::Returns(all) => {
                let [mean, square, ..] = all[model].0.means(&resampler.kernels);
                let own = ([sums, &sums[totals.len()..]], [mean, square]);
                for (([first, second], [mean, square]), scale) in [(own, scale), (resampler.benchmark_sums(), -scale)] {
                    let (_, [by_mean, by_square]) = sharpe(mean, square);
                    add(first, mean, by_mean * scale);
                    add(second, square, by_square * scale);
                }
            }
        }
    }
}
