//! What is measured of an augmented regression, on the sample and in each replicate.

use serde::Serialize;

use crate::audit::linear::{Ols, centred, dot, newey_west, wald};
use crate::audit::sample::{Columns, mean};

/// One forecast against its baseline, over the rows where both exist.
#[derive(Clone, Copy, Serialize)]
pub struct ForecastGain {
    scored: usize,
    advantage: f64,
    pub relative_rmspe: f64,
    pub diebold_mariano: f64,
}

impl ForecastGain {
    pub fn new(baseline: &[f64], augmented: &[f64], lags: usize) -> Self {
        let (baseline, gains): (Vec<f64>, Vec<f64>) = baseline
            .iter()
            .zip(augmented)
            .map(|(base, own)| (base, base - own))
            .filter(|(_, gain)| !gain.is_nan())
            .unzip();
        let advantage = mean(&gains);
        let noise = centred(&gains);
        let error =
            if gains.is_empty() { f64::NAN } else { newey_west(&noise, &noise, lags).sqrt() / gains.len() as f64 };
        let diebold_mariano = if advantage.abs() > 1e-12 * mean(&baseline) { advantage / error } else { 0.0 };
        Self {
            scored: gains.len(),
            advantage,
            relative_rmspe: (1.0 - advantage / mean(&baseline)).sqrt(),
            diebold_mariano,
        }
    }
}

fn slices(columns: &[Vec<f64>]) -> Vec<&[f64]> {
    columns.iter().map(Vec::as_slice).collect()
}

#[derive(Clone, Copy, Serialize)]
pub struct Wald {
    /// The p-value of Γ = 0: the regressors do not predict the augmenting columns.
    pub gamma: f64,
    /// The p-value of φ = 0: the augmenting columns are irrelevant.
    pub phi: f64,
}

pub fn wald_statistics(regressors: &[Vec<f64>], augment: &[Vec<f64>], target: &[f64], lags: usize) -> Wald {
    let known = slices(regressors);
    let all = [slices(regressors), slices(augment)].concat();
    // The statistic is unchanged by a linear map of the slopes, so the moments Σ x w stand in for them.
    let mut moments = Vec::new();
    let mut influences = Vec::new();
    for column in augment {
        let residuals = Ols::fit(&known, column).residuals;
        for regressor in regressors.iter().map(|regressor| centred(regressor)) {
            moments.push(dot(&regressor, column));
            influences.push(regressor.iter().zip(&residuals).map(|(x, residual)| x * residual).collect());
        }
    }
    let fit = Ols::fit(&all, target);
    let own: Columns = (known.len()..all.len()).map(|slope| fit.influence(&all, slope)).collect();
    Wald { gamma: wald(&moments, &influences, lags), phi: wald(&fit.coefficients[known.len() + 1..], &own, lags) }
}

/// The fits on all rows, with Newey–West errors.
#[derive(Serialize)]
pub struct Coefficients {
    baseline_coefficients: Vec<f64>,
    baseline_errors: Vec<f64>,
    augmented_coefficients: Vec<f64>,
    augmented_errors: Vec<f64>,
}

impl Coefficients {
    pub fn fit(regressors: &[Vec<f64>], augment: &[Vec<f64>], target: &[f64], lags: usize) -> Self {
        let known = slices(regressors);
        let all = [slices(regressors), slices(augment)].concat();
        let baseline = Ols::fit(&known, target);
        let augmented = Ols::fit(&all, target);
        Self {
            baseline_errors: baseline.errors(&known, lags),
            augmented_errors: augmented.errors(&all, lags),
            baseline_coefficients: baseline.coefficients,
            augmented_coefficients: augmented.coefficients,
        }
    }
}
