//! Small dense regressions and their long-run covariances.

use super::sample::{Columns, mean};
use crate::forecast::solve::Exact;

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Solves a positive semi-definite system. A redundant unknown is zero.
pub fn solve(matrix: impl Fn(usize, usize) -> f64, right: &[f64]) -> Vec<f64> {
    let size = right.len();
    let entry = |a: usize, b: usize| match (a == size, b == size) {
        (false, false) => matrix(a, b),
        (true, true) => 0.0,
        _ => right[a.min(b)],
    };
    let terms = Vec::from_iter(0..size);
    let mut exact = Exact::default();
    let solution = exact.fit(&terms, &[], size, |a, b| entry(a, b).into(), |term| 1e-12 * entry(term, term).abs());
    solution.iter().map(|value| value.high).collect()
}

pub fn centred(values: &[f64]) -> Vec<f64> {
    let centre = mean(values);
    values.iter().map(|value| value - centre).collect()
}

/// Least squares with a constant.
pub struct Ols {
    /// The constant, then the slopes.
    pub coefficients: Vec<f64>,
    pub residuals: Vec<f64>,
}

impl Ols {
    pub fn fit(regressors: &[&[f64]], target: &[f64]) -> Self {
        let (columns, mut residuals): (Columns, _) =
            (regressors.iter().map(|column| centred(column)).collect(), centred(target));
        let right: Vec<_> = columns.iter().map(|column| dot(column, &residuals)).collect();
        let mut coefficients = solve(|a, b| dot(&columns[a], &columns[b]), &right);
        let mut constant = mean(target);
        for ((column, raw), slope) in columns.iter().zip(regressors).zip(&coefficients) {
            for (residual, value) in residuals.iter_mut().zip(column) {
                *residual -= slope * value;
            }
            constant -= slope * mean(raw);
        }
        coefficients.insert(0, constant);
        Self { coefficients, residuals }
    }

    /// Each row's part in the error of one slope. NaN for a redundant regressor.
    pub fn influence(&self, regressors: &[&[f64]], slope: usize) -> Vec<f64> {
        let kept = |other: &usize| *other != slope && self.coefficients[other + 1] != 0.0;
        let others: Vec<_> = (0..regressors.len()).filter(kept).map(|other| regressors[other]).collect();
        let own = Self::fit(&others, regressors[slope]).residuals;
        let squares = if self.coefficients[slope + 1] == 0.0 { f64::NAN } else { dot(&own, &own) };
        own.iter().zip(&self.residuals).map(|(own, residual)| own * residual / squares).collect()
    }

    /// Newey–West standard errors of the constant and the slopes.
    pub fn errors(&self, regressors: &[&[f64]], lags: usize) -> Vec<f64> {
        let mut influences: Columns = (0..regressors.len()).map(|slope| self.influence(regressors, slope)).collect();
        let mut constant: Vec<f64> =
            self.residuals.iter().map(|residual| residual / self.residuals.len() as f64).collect();
        for (influence, regressor) in influences.iter().zip(regressors).filter(|(influence, _)| !influence[0].is_nan())
        {
            let centre = mean(regressor);
            for (total, part) in constant.iter_mut().zip(influence) {
                *total -= centre * part;
            }
        }
        influences.insert(0, constant);
        influences.iter().map(|influence| newey_west(influence, influence, lags).sqrt()).collect()
    }
}

/// The Bartlett-weighted covariance of Σ `a` and Σ `b`, both of mean zero.
pub fn newey_west(a: &[f64], b: &[f64], lags: usize) -> f64 {
    let term = |lag: usize| (1.0 - lag as f64 / (lags as f64 + 1.0)) * (dot(&a[lag..], b) + dot(a, &b[lag..]));
    dot(a, b) + (1..=lags.min(a.len() - 1)).map(term).sum::<f64>()
}

/// The Wald statistic that `estimates` are all zero, given each row's part in their errors.
pub fn wald(estimates: &[f64], influences: &[Vec<f64>], lags: usize) -> f64 {
    let kept: Vec<usize> = (0..estimates.len()).filter(|&term| !influences[term][0].is_nan()).collect();
    let estimates: Vec<f64> = kept.iter().map(|&term| estimates[term]).collect();
    dot(&solve(|a, b| newey_west(&influences[kept[a]], &influences[kept[b]], lags), &estimates), &estimates)
}

/// The variance of Σ `influence` under the quadratic spectral kernel, with Andrews's (1991) AR(1)
/// bandwidth. Returns the bandwidth too.
pub fn quadratic_spectral(influence: &[f64]) -> (f64, f64) {
    let rows = influence.len();
    let rho = (dot(&influence[1..], influence) / dot(&influence[..rows - 1], influence)).clamp(-0.97, 0.97);
    let bandwidth = 1.3221 * (4.0 * rho * rho / (1.0 - rho).powi(4) * rows as f64).powf(0.2);
    let term = |lag: usize| {
        let z = 1.2 * std::f64::consts::PI * lag as f64 / bandwidth;
        6.0 / (z * z) * (z.sin() / z - z.cos()) * dot(&influence[lag..], influence)
    };
    // The kernel is under 1e-4 beyond fifty bandwidths.
    let lags = ((50.0 * bandwidth) as usize).min(rows - 1);
    (dot(influence, influence) + (1..=lags).map(term).sum::<f64>(), bandwidth)
}
