//! The principal components that stand in for many augmenting columns.

use faer::{Mat, Side};
use serde::Serialize;

use crate::audit::linear::dot;
use crate::audit::sample::{Columns, require_rows, standardise};
use crate::base::error::{Result, fault, refuse};

#[derive(Serialize)]
pub struct Components {
    /// By component, then column.
    weights: Columns,
    variance_shares: Vec<f64>,
}

impl Components {
    /// The first `count` of the columns' correlations. They come from the `warmup` rows alone, so
    /// that no forecast looks ahead.
    pub fn fit(columns: &[Vec<f64>], warmup: usize, count: usize) -> Result<Self> {
        let size = columns.len();
        require_rows(warmup, size + 1, "warm-up rows for principal components")?;
        if count > size {
            refuse!("components is {count}, and there are {size} augmenting columns");
        }
        let mut standard: Columns = columns.iter().map(|column| column[..warmup].to_vec()).collect();
        let spreads = Vec::from_iter(standard.iter_mut().map(|column| standardise(column).1));
        let correlations = Mat::from_fn(size, size, |a, b| dot(&standard[a], &standard[b]) / warmup as f64);
        let eigen = correlations
            .self_adjoint_eigen(Side::Lower)
            .map_err(|_| fault!(Invalid, "the principal components did not converge"))?;
        let weights = |index: usize| {
            let vector = eigen.U().col(index);
            let sign = vector.sum().signum();
            vector.iter().zip(&spreads).map(|(weight, spread)| sign * weight / spread).collect()
        };
        let largest = (0..size).rev().take(count);
        Ok(Self {
            weights: largest.clone().map(weights).collect(),
            variance_shares: largest.map(|index| eigen.S()[index] / size as f64).collect(),
        })
    }

    /// Each component's value in every row of `columns`.
    pub fn scores(&self, columns: &[Vec<f64>]) -> Columns {
        let score = |weights: &[f64], row: usize| {
            weights.iter().zip(columns).map(|(weight, column)| weight * column[row]).sum()
        };
        self.weights.iter().map(|weights| (0..columns[0].len()).map(|row| score(weights, row)).collect()).collect()
    }
}
