//! The factors' moments over some rows, which all the models that have those rows share.

use serde::{Deserialize, Serialize};

/// A factor of which the earlier ones leave less than this share of its variance is dropped.
const LEAST_UNEXPLAINED: f64 = 1e-10;
/// A factor that varies by less than this share of its size is a constant, which the intercept explains.
const LEAST_VARIATION: f64 = 1e-10;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct FactorMoments {
    pub rows: usize,
    pub means: Vec<f64>,
    /// The lower triangle of the centred cross-products, row after row.
    products: Vec<f64>,
}

fn row_start(row: usize) -> usize {
    row * (row + 1) / 2
}

impl FactorMoments {
    pub fn new(factors: usize) -> Self {
        Self { rows: 0, means: vec![0.0; factors], products: vec![0.0; row_start(factors)] }
    }

    /// Welford's step. It leaves in `row` each factor less its new mean.
    pub fn push(&mut self, row: &mut [f64]) {
        self.rows += 1;
        let share = 1.0 / self.rows as f64;
        for (value, mean) in row.iter_mut().zip(&mut self.means) {
            *mean += (*value - *mean) * share;
            *value -= *mean;
        }
        let inflation = self.rows as f64 / (self.rows - 1).max(1) as f64;
        for (factor, &deviation) in row.iter().enumerate() {
            for (product, other) in self.products[row_start(factor)..row_start(factor + 1)].iter_mut().zip(&*row) {
                *product += inflation * deviation * other;
            }
        }
    }
}

/// The cross-products as L D Lᵀ, without the factors that earlier ones explain. Its memory is used again and again.
#[derive(Default)]
pub struct Decomposition {
    /// The rows of L, without its unit diagonal.
    lower: Vec<f64>,
    /// The inverse of D, with zero for a dropped factor.
    per_pivot: Vec<f64>,
}

impl Decomposition {
    pub fn take(&mut self, moments: &FactorMoments) {
        self.lower.clone_from(&moments.products);
        self.per_pivot.clear();
        for (factor, mean) in moments.means.iter().enumerate() {
            let (earlier_rows, own) = self.lower.split_at_mut(row_start(factor));
            for other in 0..factor {
                let known: f64 = own[..other].iter().zip(&earlier_rows[row_start(other)..]).map(|(a, b)| a * b).sum();
                own[other] -= known;
            }
            let variation = own[factor];
            let mut pivot = variation;
            for (entry, per_pivot) in own.iter_mut().zip(&self.per_pivot) {
                pivot -= *entry * *entry * per_pivot;
                *entry *= per_pivot;
            }
            let varies = variation > (LEAST_VARIATION * mean).powi(2) * moments.rows as f64;
            self.per_pivot.push(if varies && pivot > LEAST_UNEXPLAINED * variation { 1.0 / pivot } else { 0.0 });
        }
    }

    pub fn keeps(&self, factor: usize) -> bool {
        self.per_pivot[factor] > 0.0
    }

    /// Multiplies `vector` by the inverse of the cross-products. A dropped factor gets zero.
    pub fn solve(&self, vector: &mut [f64]) {
        let row = |factor: usize| &self.lower[row_start(factor)..][..factor];
        for factor in 0..vector.len() {
            vector[factor] -= row(factor).iter().zip(&*vector).map(|(a, b)| a * b).sum::<f64>();
        }
        for (value, per_pivot) in vector.iter_mut().zip(&self.per_pivot) {
            *value *= per_pivot;
        }
        for factor in (0..vector.len()).rev() {
            let solved = vector[factor];
            for (value, entry) in vector.iter_mut().zip(row(factor)) {
                *value -= entry * solved;
            }
        }
    }
}
