//! All that the tests keep of a run of models: their moments, e-processes and replicate sums.

use faer::Par;
use serde::{Deserialize, Serialize};

use super::anytime::{AnytimeRows, EProcesses, ModelEvidence, Readiness, Registration};
use super::correction::{Adjusted, Correction};
use super::maxima::{Contribution, Maxima, Role};
use super::moments::sharpe;
use super::score_moments::{AdvantageMoments, ScoreMoments, StandardisedRow, push_returns};
use super::sums::{PendingRow, ReplicateSums};
use super::{Estimate, Overview, Resampler, RowWeights};
use crate::base::lanes::{Lanes, flat, flat_mut, row_blocks, vectorised};

/// Active models with an adjusted `t` above this are kept out of [`Maxima::of_rest`], so that the
/// step-down rereads only them.
pub const CANDIDATE: f64 = 1.5;

#[derive(Serialize, Deserialize)]
pub struct ModelStatistics {
    moments: ScoreMoments,
    /// By model, the asset whose benchmark it is measured against. Empty if all have the search's.
    assets: Vec<usize>,
    /// By model, the rows in which it trailed the benchmark.
    losses: Vec<u64>,
    ruined: Vec<bool>,
    /// Whether a model's anytime test has started.
    registered: Vec<bool>,
    retired: Vec<bool>,
    e_processes: EProcesses,
    /// Checkpoints write these in place, not through serde.
    #[serde(skip)]
    sums: ReplicateSums,
    #[serde(skip)]
    estimates: Vec<Estimate>,
    #[serde(skip)]
    overview: Overview,
}

impl ModelStatistics {
    pub fn new(models: usize, resampler: &Resampler, worst_loss: Option<f64>) -> Self {
        Self {
            moments: ScoreMoments::new(models, resampler.is_sharpe()),
            assets: Vec::new(),
            losses: vec![0; models],
            ruined: vec![false; models],
            registered: vec![false; models],
            retired: vec![false; models],
            e_processes: EProcesses::new(models, worst_loss),
            sums: ReplicateSums::default(),
            estimates: Vec::new(),
            overview: Overview::default(),
        }
    }

    /// For models that are on one asset each.
    pub fn on_assets(self, assets: Vec<usize>) -> Self {
        Self { assets, ..self }
    }

    pub fn asset(&self, model: usize) -> Option<usize> {
        self.assets.get(model).copied()
    }

    fn len(&self) -> usize {
        self.ruined.len()
    }

    /// The sums, which are empty until the first scored row.
    pub fn sums(&self) -> &[f64] {
        self.sums.as_slice()
    }

    /// Room for the sums that a checkpoint holds.
    pub fn sums_mut(&mut self, resampler: &Resampler) -> &mut [f64] {
        self.sums.allocate(self.len(), resampler)
    }

    /// A copy of all but the sums and what follows from them, which is a small part of the whole.
    pub fn without_sums(&self) -> Self {
        Self {
            moments: self.moments.clone(),
            assets: self.assets.clone(),
            losses: self.losses.clone(),
            ruined: self.ruined.clone(),
            registered: self.registered.clone(),
            retired: self.retired.clone(),
            e_processes: self.e_processes.clone(),
            sums: ReplicateSums::default(),
            estimates: Vec::new(),
            overview: Overview::default(),
        }
    }

    pub fn swap_sums(&mut self, other: &mut Self) {
        std::mem::swap(&mut self.sums, &mut other.sums);
    }

    /// Whether the rows since an `earlier` state can be subtracted from the sums, with no rounding
    /// error left that matters. After a wild value they cannot.
    pub fn can_return_to(&self, earlier: &Self) -> bool {
        const MOST_GROWTH: f64 = 1e6;
        let growth_is_mild =
            |model| self.moments.sum_of_squares(model) <= MOST_GROWTH * earlier.moments.sum_of_squares(model);
        (0..self.len()).all(growth_is_mild)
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
        self.moments.absorb(other.moments);
        self.e_processes.grow(self.len()..self.len() + other.ruined.len());
        self.assets.extend(other.assets);
        self.ruined.extend(other.ruined);
        self.registered.extend(other.registered);
        self.retired.extend(other.retired);
        self.losses.extend(other.losses);
        self.sums.absorb(other.sums);
        self.estimates.extend(other.estimates);
        self.overview = self.overview.merge(other.overview);
    }

    /// Its share of the anytime test's prior is forfeit, and goes to no other model.
    pub fn retire(&mut self, model: usize) {
        self.retired[model] = true;
        self.e_processes.withdraw(model);
    }

    fn register(&mut self, registration: &Registration) {
        for model in registration.models.clone() {
            self.e_processes
                .start(model, if self.ruined[model] || self.retired[model] { 0.0 } else { registration.mass });
            self.registered[model] = true;
        }
    }

    /// By model.
    pub fn all_evidence(&self) -> impl Iterator<Item = ModelEvidence> {
        (0..self.len()).map(|model| self.evidence(model))
    }

    pub fn evidence(&self, model: usize) -> ModelEvidence {
        self.e_processes.evidence(model)
    }

    /// The models that are edges.
    pub fn edges(&self) -> impl Iterator<Item = usize> {
        self.e_processes.edges()
    }

    /// That of the model which is furthest along in the anytime test.
    pub fn readiness(&self) -> Option<Readiness> {
        let of_model = |model: usize| match self.registered[model] {
            true => self.e_processes.readiness(model),
            false => Readiness::TooFewRows,
        };
        let active = || (0..self.len()).filter(|&model| !self.retired[model]).map(of_model);
        active().find(|&readiness| readiness == Readiness::Ready).or_else(|| active().max())
    }

    /// Adds rows to all but the sums, and returns these models' part of each row's e-value.
    ///
    /// `advantages` has a padded row (under `sharpe`, of returns) for each row of `row_weights`.
    /// `ruins` lists the (row, model) pairs whose score was −∞, in row order.
    pub fn observe(
        &mut self,
        advantages: &[Lanes],
        ruins: &[(usize, usize)],
        anytime: &AnytimeRows,
        row_weights: &RowWeights,
    ) -> Vec<f64> {
        if let ScoreMoments::Advantages(models) = &mut self.moments {
            models.push_rows(advantages, &row_weights.kernels);
        }
        let width = row_blocks(self.len());
        let mut ruins = ruins.iter().peekable();
        let mut registrations = anytime.registrations.iter().peekable();
        let mut standardised = None;
        let mut evalues = Vec::with_capacity(row_weights.rows());
        for (row, (kernels, values)) in row_weights.kernels.iter().zip(advantages.chunks_exact(width)).enumerate() {
            while let Some(registration) = registrations.next_if(|registration| registration.row == row) {
                self.register(registration);
            }
            while let Some(&(_, model)) = ruins.next_if(|ruin| ruin.0 == row) {
                self.ruined[model] = true;
                self.e_processes.ruin(model);
            }
            let benchmark_of = |model: usize| row_weights.benchmark(row, self.assets.get(model).copied());
            let (tested, payoffs) = match &mut self.moments {
                ScoreMoments::Advantages(_) => {
                    count_losses(&mut self.losses, values, |_| 0.0);
                    (values, values)
                }
                ScoreMoments::Returns(models) => {
                    let zeros = || vec![Lanes::ZERO; width];
                    let out =
                        standardised.get_or_insert_with(|| StandardisedRow { advantages: zeros(), payoffs: zeros() });
                    count_losses(&mut self.losses, values, |model| benchmark_of(model).value);
                    push_returns(models, values, benchmark_of, kernels, out);
                    (&out.advantages[..], &out.payoffs[..])
                }
            };
            let total = self.e_processes.push(tested, payoffs, kernels);
            if let Some(&time) = anytime.times.get(row) {
                self.e_processes.follow_edges(time, tested, total, anytime.edge_threshold);
            }
            evalues.push(total);
        }
        evalues
    }

    /// Adds rows that were observed to the sums.
    pub fn accumulate(&mut self, advantages: &[Lanes], row_weights: &RowWeights, resampler: &Resampler, par: Par) {
        self.sums.add_rows(self.len(), advantages, row_weights, resampler, par);
    }

    /// Updates the estimates and folds every model into `maxima`. A `row` that was observed but not
    /// accumulated is added to the sums in the same pass.
    pub fn refresh(&mut self, resampler: &Resampler, row: Option<PendingRow>, maxima: &mut Maxima) {
        let correction = resampler.correction();
        self.estimates = (0..self.len()).map(|model| self.estimate(model, resampler, correction)).collect();
        self.overview = self.estimates.iter().map(Overview::of).fold(Overview::default(), Overview::merge);
        if resampler.rows() == 0 {
            return;
        }
        self.sums.allocate(self.len(), resampler);
        match &self.moments {
            ScoreMoments::Advantages(models) => {
                let contributions = self.contributions(models, row, resampler);
                self.sums.fold(&contributions, row, resampler, maxima);
            }
            ScoreMoments::Returns(_) => self.fold_ratios(resampler, row, maxima),
        }
    }

    fn contributions(
        &self,
        models: &AdvantageMoments,
        row: Option<PendingRow>,
        resampler: &Resampler,
    ) -> Vec<Contribution> {
        let of_model = |(model, estimate): (usize, &Estimate)| Contribution {
            value: row.map_or(0.0, |row| row.advantages[model]),
            mean: models.of(model).means(&resampler.kernels)[0],
            ..contribution(estimate, resampler)
        };
        self.estimates.iter().enumerate().map(of_model).collect()
    }

    /// A Sharpe ratio's replicates are not stored, so they are made and folded a model at a time.
    fn fold_ratios(&mut self, resampler: &Resampler, row: Option<PendingRow>, maxima: &mut Maxima) {
        let mut centred = vec![Lanes::ZERO; resampler.totals.len()];
        for model in 0..self.len() {
            if let Some(row) = row {
                self.sums.add_return(model, row);
            }
            self.centred(model, resampler, 1.0, &mut centred);
            maxima.fold(&mut centred, &[contribution(&self.estimates[model], resampler)], &resampler.totals, None);
        }
    }

    #[inline(always)]
    pub fn estimate(&self, model: usize, resampler: &Resampler, correction: Correction) -> Estimate {
        let kernels = &resampler.kernels;
        let (mut advantage, mut error) = self.moments.estimate(model, kernels);
        // A constant advantage varies by rounding alone, which must not be studentised.
        if error <= 1e-11 * advantage.abs() {
            error = 0.0;
        }
        if self.ruined[model] {
            advantage = f64::NEG_INFINITY;
        }
        let t = if advantage == 0.0 { 0.0 } else { advantage / error };
        let adjusted = match t.is_finite() && error > 0.0 {
            true => correction.adjust(t, advantage, self.losses[model], || self.moments.shape(model, kernels)),
            false => Adjusted::unchanged(t),
        };
        Estimate { advantage, error, t, adjusted, is_retired: self.retired[model] }
    }

    /// Of a model's advantages, or of its Sharpe ratio's linearisation. `None` if they never vary.
    pub fn skewness(&self, model: usize, resampler: &Resampler) -> Option<f64> {
        (self.estimates[model].error > 0.0).then(|| self.moments.shape(model, &resampler.kernels).skewness)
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
        let sums = self.sums.of(model, resampler);
        let mut add = |sums: &[Lanes], mean: f64, factor: f64| {
            vectorised!(for ((out, &sum), total) in flat_mut(out).iter_mut().zip(flat(sums)).zip(flat(totals)) {
                *out += total.mul_add(-mean, sum) * factor;
            });
        };
        match &self.moments {
            ScoreMoments::Advantages(all) => add(sums, all.of(model).means(&resampler.kernels)[0], scale),
            ScoreMoments::Returns(all) => {
                let mut add_ratio = |(returns, squares), [mean, square]: [f64; 2], scale: f64| {
                    let (_, [by_mean, by_square]) = sharpe(mean, square);
                    add(returns, mean, by_mean * scale);
                    add(squares, square, by_square * scale);
                };
                add_ratio(sums.split_at(totals.len()), all[model].means(&resampler.kernels), scale);
                if let Some(baseline) = resampler.baseline(self.asset(model))
                    && let Some(sums) = baseline.sums()
                {
                    add_ratio(sums, baseline.means(resampler.rows()), -scale);
                }
            }
        }
    }
}

fn count_losses(losses: &mut [u64], values: &[Lanes], break_even: impl Fn(usize) -> f64) {
    vectorised!(for (model, (losses, &value)) in losses.iter_mut().zip(flat(values)).enumerate() {
        *losses += u64::from(value < break_even(model));
    });
}

/// How a model whose sums are already centred and complete enters the maxima.
#[inline(always)]
fn contribution(estimate: &Estimate, resampler: &Resampler) -> Contribution {
    let Estimate { error, t, adjusted, is_retired, .. } = *estimate;
    let role = match t {
        _ if error == 0.0 => Role::Constant,
        _ if adjusted.tested() > CANDIDATE && !is_retired => Role::Candidate,
        _ if adjusted.t <= resampler.poor_threshold() => Role::Poor,
        ..0.0 => Role::Trailing,
        _ => Role::Level,
    };
    Contribution { value: 0.0, mean: 0.0, scale: 1.0 / (error * resampler.rows() as f64), t, role }
}
