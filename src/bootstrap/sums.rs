//! Σ weight × advantage, for every model of a run and every replicate.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::maxima::{Contribution, Maxima};
use super::{Resampler, RowWeights, steps};
use crate::base::lanes::{LANES, Lanes, flat, flat_mut, row_blocks, vectorised};

/// By model, then replicate. Under `sharpe` a model has two sums: of its returns, and of their squares.
/// They are empty until the first scored row.
#[derive(Default)]
pub struct ReplicateSums(Vec<Lanes>);

/// A single row that the moments have taken in, and the sums have not.
#[derive(Clone, Copy)]
pub struct PendingRow<'a> {
    pub(super) advantages: &'a [f64],
    weights: &'a [Lanes],
}

impl<'a> PendingRow<'a> {
    pub fn new(advantages: &'a [Lanes], row_weights: &'a RowWeights) -> Self {
        Self { advantages: flat(advantages), weights: &row_weights.weights }
    }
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

impl ReplicateSums {
    pub fn as_slice(&self) -> &[f64] {
        flat(&self.0)
    }

    /// Makes room for this many models, once there is a scored row.
    pub fn allocate(&mut self, models: usize, resampler: &Resampler) -> &mut [f64] {
        if resampler.rows() > 0 {
            self.0.resize(models * resampler.sums_per_model() * resampler.totals.len(), Lanes::ZERO);
        }
        flat_mut(&mut self.0)
    }

    pub fn absorb(&mut self, other: Self) {
        self.0.reserve_exact(other.0.len());
        self.0.extend(other.0);
    }

    /// One model's sums.
    pub fn of(&self, model: usize, resampler: &Resampler) -> &[Lanes] {
        let length = resampler.sums_per_model() * resampler.totals.len();
        &self.0[model * length..][..length]
    }

    /// Adds padded rows of advantages, as one matrix product.
    pub fn add_rows(
        &mut self,
        models: usize,
        advantages: &[Lanes],
        row_weights: &RowWeights,
        resampler: &Resampler,
        par: Par,
    ) {
        self.allocate(models, resampler);
        let rows = row_weights.rows();
        let columns = models * resampler.sums_per_model();
        let width = row_blocks(columns);
        let powers = resampler.is_sharpe().then(|| with_squares(advantages, models, rows));
        let values = powers.as_deref().unwrap_or(advantages);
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

    /// Under `sharpe`: adds one model's return in `row`, and its square.
    pub fn add_return(&mut self, model: usize, row: PendingRow) {
        let blocks = row.weights.len();
        let value = row.advantages[model];
        let (returns, squares) = self.0[2 * model * blocks..].split_at_mut(blocks);
        vectorised!(for ((sum, squares), weight) in
            flat_mut(returns).iter_mut().zip(flat_mut(squares)).zip(flat(row.weights))
        {
            *sum += weight * value;
            *squares += weight * (value * value);
        });
    }

    /// Folds every model into `maxima`, and adds `row` in the same pass. This is not for `sharpe`.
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
