//! All that the tests keep of a run of models: their moments, their anytime test and their replicate sums.

use faer::Par;
use serde::{Deserialize, Serialize};

use super::correction::Adjusted;
use super::maxima::{Contribution, Maxima, Role};
use super::sums::{PendingRow, ReplicateSums};
use super::testing::poor_threshold;
use super::{AnytimeRows, AnytimeTest, Estimate, Overview, Resampler, RowWeights};
use crate::base::lanes::{Lanes, flat, flat_mut, vectorised};
use crate::scores::{OwnRecord, Precision, ScoreBlock, ScoreMoments, Term};
use crate::spec::Bootstrap;

/// Active models with a corrected `t` above this are kept out of [`Maxima::of_rest`], so that the
/// step-down rereads only them.
pub const CANDIDATE: f64 = 1.5;

#[derive(Serialize, Deserialize)]
pub struct ModelStatistics {
    moments: ScoreMoments,
    pub anytime: AnytimeTest,
    /// By model, the asset whose benchmark it is measured against. Empty if all have the search's.
    assets: Vec<usize>,
    /// Checkpoints write the sums in place, not through serde.
    #[serde(skip)]
    sums: ReplicateSums,
    #[serde(skip)]
    estimates: Vec<Estimate>,
    #[serde(skip)]
    overview: Overview,
}

impl ModelStatistics {
    /// `assets` has each model's asset, or is empty if they are on none.
    pub fn new(models: usize, assets: Vec<usize>, resampler: &Resampler, worst_loss: Option<f64>) -> Self {
        Self {
            moments: ScoreMoments::new(resampler.measure, models, resampler.block()),
            anytime: AnytimeTest::new(models, resampler.measure, resampler.block(), worst_loss),
            assets,
            sums: ReplicateSums::default(),
            estimates: Vec::new(),
            overview: Overview::default(),
        }
    }

    pub fn asset(&self, model: usize) -> Option<usize> {
        self.assets.get(model).copied()
    }

    fn len(&self) -> usize {
        self.moments.len()
    }

    /// The sums, which are empty until the first scored row.
    pub fn sums(&self) -> &[f64] {
        self.sums.as_slice()
    }

    /// Room for the sums that a checkpoint holds.
    pub fn sums_mut(&mut self, resampler: &Resampler) -> &mut [f64] {
        self.sums.allocate(self.len(), resampler)
    }

    /// A copy of everything except the replicate sums and what follows from them, which is a small part of the whole.
    pub fn without_sums(&self) -> Self {
        Self {
            moments: self.moments.clone(),
            assets: self.assets.clone(),
            anytime: self.anytime.clone(),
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

    /// Each model's estimate, as of the last [`Self::refresh`].
    pub fn estimates(&self) -> &[Estimate] {
        &self.estimates
    }

    pub fn moments(&self) -> &ScoreMoments {
        &self.moments
    }

    /// An overview of the estimates, as of the last [`Self::refresh`].
    pub fn overview(&self) -> Overview {
        self.overview
    }

    /// Appends models that have seen the same rows and are not yet registered.
    pub fn absorb(&mut self, other: Self) {
        self.moments.absorb(other.moments);
        self.anytime.absorb(other.anytime);
        self.assets.extend(other.assets);
        self.sums.absorb(other.sums);
        self.estimates.extend(other.estimates);
        self.overview = self.overview.merge(other.overview);
    }

    /// Adds rows to everything except the replicate sums, and returns these models' part of each row's e-value.
    pub fn observe(&mut self, scores: &ScoreBlock, anytime: &AnytimeRows) -> Vec<f64> {
        self.moments.push(scores, anytime.times);
        self.anytime.push(scores, anytime)
    }

    /// Adds rows that were observed to the replicate sums.
    pub fn accumulate(&mut self, scores: &ScoreBlock, row_weights: &RowWeights, resampler: &Resampler, par: Par) {
        self.sums.add_rows(self.len(), &resampler.measure.model_series(scores), row_weights, resampler, par);
    }

    /// Adds a single row that was observed to the replicate sums, and [refreshes](Self::refresh) in the same pass.
    pub fn accumulate_and_refresh(
        &mut self,
        scores: &ScoreBlock,
        row_weights: &RowWeights,
        resampler: &Resampler,
        maxima: &mut Maxima,
    ) {
        let series = resampler.measure.model_series(scores);
        self.fold(resampler, Some(PendingRow { series: flat(&series), weights: &row_weights.weights }), maxima);
    }

    /// Updates the estimates and folds every model into `maxima`.
    pub fn refresh(&mut self, resampler: &Resampler, maxima: &mut Maxima) {
        self.fold(resampler, None, maxima);
    }

    fn fold(&mut self, resampler: &Resampler, row: Option<PendingRow>, maxima: &mut Maxima) {
        let bootstrap = resampler.settings();
        let precision = self.moments.precision();
        self.estimates = (0..self.len()).map(|model| self.estimate(model, &bootstrap, precision)).collect();
        self.overview = self.estimates.iter().map(Overview::of).fold(Overview::default(), Overview::merge);
        if resampler.rows() == 0 {
            return;
        }
        self.sums.allocate(self.len(), resampler);
        if resampler.measure.series_per_model() == 1 {
            self.fold_stored(resampler, row, maxima);
        } else {
            self.fold_combined(resampler, row, maxima);
        }
    }

    /// Where a model's sums are its replicates, one pass adds the row to them and takes their maxima.
    fn fold_stored(&mut self, resampler: &Resampler, row: Option<PendingRow>, maxima: &mut Maxima) {
        let poor_threshold = poor_threshold(resampler.rows());
        let of_model = |(model, estimate): (usize, &Estimate)| Contribution {
            value: row.map_or(0.0, |row| row.series[model]),
            mean: self.moments.term(model, 0).mean,
            ..contribution(estimate, resampler.rows(), poor_threshold)
        };
        let contributions = Vec::from_iter(self.estimates.iter().enumerate().map(of_model));
        self.sums.fold(&contributions, row, resampler, maxima);
    }

    /// Replicates that combine several sums are not stored, so they are made and folded a model at a time.
    fn fold_combined(&mut self, resampler: &Resampler, row: Option<PendingRow>, maxima: &mut Maxima) {
        let poor_threshold = poor_threshold(resampler.rows());
        let mut centred = vec![Lanes::ZERO; resampler.totals.len()];
        for model in 0..self.len() {
            if let Some(row) = row {
                self.sums.add_row(model, row, resampler);
            }
            self.centred(model, resampler, 1.0, &mut centred);
            let contribution = contribution(&self.estimates[model], resampler.rows(), poor_threshold);
            maxima.fold(&mut centred, &[contribution], &resampler.totals, None);
        }
    }

    #[inline(always)]
    fn estimate(&self, model: usize, bootstrap: &Bootstrap, precision: Precision) -> Estimate {
        let (common, own) = self.moments.sample(model, precision);
        let t = common.t();
        Estimate {
            advantage: common.size,
            error: common.error,
            t,
            own_rows: own.rows,
            own_advantage: own.advantage,
            adjusted: if bootstrap.correction {
                Adjusted::of(&own, bootstrap.rows_needed())
            } else {
                Adjusted::unchanged(t)
            },
            has_stopped: own.has_stopped,
            is_retired: self.anytime.is_retired(model),
        }
    }

    /// The skewness of the series behind a model's corrected `t`. `None` if that never varies.
    pub fn skewness(&self, model: usize) -> Option<f64> {
        let (_, own) = self.moments.sample(model, self.moments.precision());
        own.shape.map(|shape| shape.skewness)
    }

    /// `None` for a model without own rows.
    pub fn record(&self, model: usize) -> Option<OwnRecord> {
        self.moments.record(model)
    }

    /// Writes `scale` × (replicate's advantage − observed advantage) for every replicate.
    pub fn deviations(&self, model: usize, resampler: &Resampler, scale: f64, out: &mut Vec<Lanes>) {
        out.resize(resampler.totals.len(), Lanes::ZERO);
        self.centred(model, resampler, scale / resampler.rows() as f64, out);
    }

    /// Writes `scale` × the rows × (replicate's advantage − observed advantage), from the [terms](Term) of the model
    /// and of the benchmark.
    fn centred(&self, model: usize, resampler: &Resampler, scale: f64, out: &mut [Lanes]) {
        out.fill(Lanes::ZERO);
        if self.estimates[model].error == 0.0 {
            return;
        }
        let totals = &resampler.totals;
        let mut add = |sums: &[Lanes], Term { mean, slope }: Term, scale: f64| {
            let factor = slope * scale;
            vectorised!(for ((out, &sum), total) in flat_mut(out).iter_mut().zip(flat(sums)).zip(flat(totals)) {
                *out += total.mul_add(-mean, sum) * factor;
            });
        };
        for (series, sums) in self.sums.of(model, resampler).chunks(totals.len()).enumerate() {
            add(sums, self.moments.term(model, series), scale);
        }
        if let Some(baseline) = resampler.baseline(self.asset(model)) {
            let terms = resampler.measure.benchmark_terms(baseline.power_sums(resampler.rows()));
            for (sums, term) in baseline.replicate_sums.iter().zip(terms) {
                add(sums, term, -scale);
            }
        }
    }
}

/// How a model whose sums are already centred and complete enters the maxima, after so many `rows`.
#[inline(always)]
fn contribution(estimate: &Estimate, rows: usize, poor_threshold: f64) -> Contribution {
    let Estimate { error, t, adjusted, is_retired, .. } = *estimate;
    let role = match t {
        _ if error == 0.0 => Role::Constant,
        _ if adjusted.tested().is_beyond(CANDIDATE) && !is_retired => Role::Candidate,
        // A model is shifted only if it trails both in all rows and in its own.
        _ if t >= 0.0 || adjusted.t >= 0.0 => Role::Level,
        _ if adjusted.is_beyond(poor_threshold) => Role::Poor,
        _ => Role::Trailing,
    };
    Contribution { value: 0.0, mean: 0.0, scale: 1.0 / (error * rows as f64), t, role }
}
