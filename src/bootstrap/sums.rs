//! Σ weight × value, for every series of a run of models and every replicate.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::baseline::add_weighted;
use super::maxima::{Contribution, Maxima};
use super::{Resampler, RowWeights, steps};
use crate::base::lanes::{LANES, Lanes, flat, flat_mut, row_blocks};

/// By model, then series, then replicate. The sums are empty until the first scored row.
#[derive(Default)]
pub struct ReplicateSums(Vec<Lanes>);

/// A single row that the moments have taken in, and the sums have not.
#[derive(Clone, Copy)]
pub struct PendingRow<'a> {
    /// The value of each model's series.
    pub series: &'a [f64],
    pub weights: &'a [Lanes],
}

impl ReplicateSums {
    pub fn as_slice(&self) -> &[f64] {
        flat(&self.0)
    }

    /// Makes room for this many models, once there is a scored row.
    pub fn allocate(&mut self, models: usize, resampler: &Resampler) -> &mut [f64] {
        if resampler.rows() > 0 {
            self.0.resize(models * resampler.measure.series_per_model() * resampler.totals.len(), Lanes::ZERO);
        }
        flat_mut(&mut self.0)
    }

    pub fn absorb(&mut self, other: Self) {
        self.0.reserve_exact(other.0.len());
        self.0.extend(other.0);
    }

    /// One model's sums.
    pub fn of(&self, model: usize, resampler: &Resampler) -> &[Lanes] {
        let length = resampler.measure.series_per_model() * resampler.totals.len();
        &self.0[model * length..][..length]
    }

    /// Adds padded rows of the models' series, as one matrix product.
    pub fn add_rows(
        &mut self,
        models: usize,
        values: &[Lanes],
        row_weights: &RowWeights,
        resampler: &Resampler,
        par: Par,
    ) {
        self.allocate(models, resampler);
        let rows = row_weights.rows();
        let columns = models * resampler.measure.series_per_model();
        let width = row_blocks(columns);
        if columns >= steps::COLUMNS
            && let Some(steps) = row_weights.steps()
        {
            return steps.add_product(values, width, &mut self.0, par != Par::Seq);
        }
        let stride = resampler.totals.len() * LANES;
        let weights = MatRef::from_column_major_slice(flat(&row_weights.weights), stride, rows);
        let values = MatRef::from_row_major_slice_with_stride(flat(values), rows, columns, width * LANES);
        let sums = MatMut::from_column_major_slice_mut(flat_mut(&mut self.0), stride, columns);
        matmul(sums, Accum::Add, weights, values, 1.0, par);
    }

    /// Adds one row to the sums of one model.
    pub fn add_row(&mut self, model: usize, row: PendingRow, resampler: &Resampler) {
        let count = resampler.measure.series_per_model();
        let sums = self.0.chunks_exact_mut(row.weights.len()).zip(row.series);
        for (sums, &value) in sums.skip(model * count).take(count) {
            add_weighted(sums, row.weights, value);
        }
    }

    /// Folds every model into `maxima`, and adds `row` in the same pass. Each model must have a single series.
    pub fn fold(
        &mut self,
        contributions: &[Contribution],
        row: Option<PendingRow>,
        resampler: &Resampler,
        maxima: &mut Maxima,
    ) {
        maxima.fold(&mut self.0, contributions, &resampler.totals, row.map(|row| row.weights));
    }
}
