//! Faust and Wright's (2008) augmented regressions: both sets of estimates and their three tests.
//!
//! Only the augmenting columns are resampled. That makes them unpredictable and irrelevant by
//! construction, and keeps everything's persistence.

mod forecasts;

use std::sync::Arc;

use faer::{Mat, Side};
use forecasts::Exercise;
use rayon::prelude::*;
use serde_json::{Map, Value, json};

use super::StepProgress;
use super::linear::{Ols, centred, dot, newey_west, wald};
use super::sample::{Columns, complete_rows, is_present, mean, pick, require_rows, standardise};
use crate::base::error::{At, Result, fault, refuse};
use crate::base::names::excerpt;
use crate::base::random::Random;
use crate::bootstrap::indexes;
use crate::bootstrap::testing::pvalue;
use crate::expr::{Expr, Op, Statistic};
use crate::search::Snapshot;
use crate::spec::audits::{Augmentation, Resample};
use crate::spec::{Bootstrap, Regression};

pub fn run(snapshot: &Snapshot, settings: &Augmentation, progress: StepProgress) -> Result<Value> {
    let regressions =
        snapshot.ids.iter().zip(&snapshot.models).filter_map(|(id, model)| Some((id, model.regression()?)));
    let models: Vec<_> =
        regressions.filter(|(_, model)| !model.augment.is_empty() && model.instruments.is_empty()).collect();
    if models.is_empty() {
        refuse!("no least-squares model has `augment`");
    }
    let mut results = Map::new();
    for (id, model) in &models {
        let result = audit(snapshot, settings, model, &|steps| progress(steps * models.len()));
        results.insert(id.to_string(), result.at(format_args!("model `{}`", excerpt(id)))?);
    }
    Ok(results.into())
}

/// The one-period surprise that an augmenting column cumulates, and over how many rows.
fn surprise(snapshot: &Snapshot, mut expr: Arc<Expr>) -> Result<(Arc<Expr>, usize)> {
    while let Expr::Feature(name) = &*expr {
        expr = snapshot.protocol()?.features.definitions()[name].clone();
    }
    match &*expr {
        Expr::Apply(Op::Window(Statistic::Sum, rows), operands) => Ok((operands[0].clone(), *rows)),
        Expr::Column(_) if snapshot.protocol()?.horizon == 1 => Ok((expr.clone(), 1)),
        _ => refuse!("resample = \"surprises\" needs each augmenting column to be written `sum(surprise, n)`"),
    }
}

/// Draws augmenting columns that have nothing to do with the target or the regressors.
enum Sampler {
    Blocks(Columns),
    /// The one-period surprises, and the rows that each is summed over.
    Surprises(Columns, Vec<usize>),
}

impl Sampler {
    fn draw(&self, bootstrap: &Bootstrap, rows: usize, replicate: usize) -> Columns {
        match self {
            Self::Blocks(columns) => pick(columns, &Vec::from_iter(indexes(bootstrap, rows, replicate))),
            Self::Surprises(columns, lengths) => {
                let mut random = Random::new(bootstrap.seed, !(replicate as u64));
                let longest = lengths.iter().max().unwrap_or(&1);
                let drawn = pick(columns, &Vec::from_iter((1..rows + longest).map(|_| random.below(columns[0].len()))));
                let cumulate = |(column, &length): (&Vec<f64>, &usize)| {
                    column[longest - length..].windows(length).map(|run| run.iter().sum()).collect()
                };
                drawn.iter().zip(lengths).map(cumulate).collect()
            }
        }
    }
}

/// The weights of the first principal components of the columns' correlations, and their shares of variance.
fn components(columns: &[Vec<f64>], rows: usize, count: usize) -> Result<(Columns, Vec<f64>)> {
    let size = columns.len();
    if count > size {
        refuse!("components is {count}, and there are {size} augmenting columns");
    }
    let mut standard: Columns = columns.iter().map(|column| column[..rows].to_vec()).collect();
    let spreads: Vec<f64> = standard.iter_mut().map(|column| standardise(column).1).collect();
    let correlations = Mat::from_fn(size, size, |a, b| dot(&standard[a], &standard[b]) / rows as f64);
    let eigen = correlations
        .self_adjoint_eigen(Side::Lower)
        .map_err(|_| fault!(Invalid, "the principal components did not converge"))?;
    let component = |index: usize| {
        let vector = eigen.U().col(index);
        let sign = vector.sum().signum();
        (
            vector.iter().zip(&spreads).map(|(weight, spread)| sign * weight / spread).collect(),
            eigen.S()[index] / size as f64,
        )
    };
    Ok((0..size).rev().take(count).map(component).unzip())
}

/// One forecast against its baseline, over the rows where both exist.
struct ForecastGain {
    rows: usize,
    advantage: f64,
    relative_rmspe: f64,
    diebold_mariano: f64,
}

impl ForecastGain {
    fn new(baseline: &[f64], augmented: &[f64], lags: usize) -> Self {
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
            rows: gains.len(),
            advantage,
            relative_rmspe: (1.0 - advantage / mean(&baseline)).sqrt(),
            diebold_mariano,
        }
    }
}

fn slices(columns: &[Vec<f64>]) -> Vec<&[f64]> {
    columns.iter().map(Vec::as_slice).collect()
}

/// The Wald statistics of Γ = 0 (the regressors do not predict `augment`) and of φ = 0 (it is irrelevant).
fn wald_statistics(regressors: &[Vec<f64>], augment: &[Vec<f64>], target: &[f64], lags: usize) -> [f64; 2] {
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
    [wald(&moments, &influences, lags), wald(&fit.coefficients[known.len() + 1..], &own, lags)]
}

fn audit(snapshot: &Snapshot, settings: &Augmentation, model: &Regression, progress: StepProgress) -> Result<Value> {
    let protocol = snapshot.protocol()?;
    let scope = snapshot.scope()?;
    let bootstrap = settings.common().bootstrap(&snapshot.spec.definition.bootstrap);
    let lags = settings.lags.unwrap_or(protocol.horizon);
    let factor_targets =
        settings.factor_targets.iter().map(|text| scope.bind(text)).collect::<Result<Vec<_>>>().at("factor_targets")?;
    let current = model.augment.iter().cloned().chain(factor_targets).map(|expr| (expr, 0));
    let terms = [(snapshot.target()?, 0)]
        .into_iter()
        .chain(model.regressors.iter().map(|expr| (expr.clone(), protocol.horizon)));
    let columns = snapshot.read(&Vec::from_iter(terms.chain(current)))?;
    let complete = complete_rows(&columns);
    let first_scored =
        (0..columns[0].len()).filter(|&row| is_present(columns[0][row])).nth(protocol.warmup).unwrap_or(usize::MAX);
    let rows = complete.len();
    let warmup = complete.partition_point(|&row| row < first_scored);
    let columns = pick(&columns, &complete);
    let target = &columns[0];
    let (regressors, rest) = columns[1..].split_at(model.regressors.len());
    let (raw, factor_targets) = rest.split_at(model.augment.len());
    require_rows(rows - warmup, 10, "complete rows after the warm-up")?;
    require_rows(rows, bootstrap.rows_needed().max(2 * columns.len()), "complete rows")?;

    // The components come from the warm-up alone, so that no forecast looks ahead.
    if settings.components.is_some() {
        require_rows(warmup, raw.len() + 1, "warm-up rows for principal components")?;
    }
    let principal = settings.components.map(|count| components(raw, warmup, count)).transpose()?;
    let reduce = |columns: Columns| match &principal {
        None => columns,
        Some((weights, _)) => {
            let score = |weights: &Vec<f64>, row: usize| {
                weights.iter().zip(&columns).map(|(weight, column)| weight * column[row]).sum()
            };
            weights.iter().map(|weights| (0..rows).map(|row| score(weights, row)).collect()).collect()
        }
    };
    let sampler = match settings.resample {
        Resample::Blocks => Sampler::Blocks(raw.to_vec()),
        Resample::Surprises => {
            let parts =
                model.augment.iter().map(|expr| surprise(snapshot, expr.clone())).collect::<Result<Vec<_>>>()?;
            let surprises = snapshot.read(&Vec::from_iter(parts.iter().map(|(expr, _)| (expr.clone(), 0))))?;
            Sampler::Surprises(pick(&surprises, &complete_rows(&surprises)), parts.iter().map(|part| part.1).collect())
        }
    };
    let average = (!factor_targets.is_empty()).then(|| {
        (0..rows).map(|row| mean(&Vec::from_iter(factor_targets.iter().map(|c| c[row])))).collect::<Vec<f64>>()
    });
    let exercise = Exercise::new(regressors, target, average.clone(), model.window, protocol.horizon, warmup);
    let baseline = exercise.losses(&[]);
    let test = |augment: &[Vec<f64>]| {
        let comparisons = baseline
            .iter()
            .zip(exercise.losses(augment))
            .map(|(baseline, own)| ForecastGain::new(baseline, &own, lags));
        (wald_statistics(regressors, augment, target, lags), comparisons.collect::<Vec<_>>())
    };
    let augment = reduce(raw.to_vec());
    let (walds, comparisons) = test(&augment);
    let replicate = |number| test(&reduce(sampler.draw(&bootstrap, rows, number)));
    let replicates: Vec<_> =
        (0..bootstrap.replicates).into_par_iter().map(replicate).inspect(|_| progress(bootstrap.replicates)).collect();
    let wald_pvalue = |which: usize| pvalue(walds[which], &Vec::from_iter(replicates.iter().map(|run| run.0[which])));
    let forecast_pvalue = |which: usize| {
        pvalue(
            comparisons[which].diebold_mariano,
            &Vec::from_iter(replicates.iter().map(|run| run.1[which].diebold_mariano)),
        )
    };

    let estimates = |target: &[f64]| {
        let known = slices(regressors);
        let all = [slices(regressors), slices(&augment)].concat();
        let baseline = Ols::fit(&known, target);
        let augmented = Ols::fit(&all, target);
        json!({
            "baseline_coefficients": baseline.coefficients,
            "baseline_errors": baseline.errors(&known, lags),
            "augmented_coefficients": augmented.coefficients,
            "augmented_errors": augmented.errors(&all, lags),
        })
    };
    let figures = |target: &[f64], which: usize| {
        let mut figures = estimates(target);
        let comparison = &comparisons[which];
        figures["scored"] = comparison.rows.into();
        figures["advantage"] = comparison.advantage.into();
        figures["relative_rmspe"] = comparison.relative_rmspe.into();
        figures["diebold_mariano"] = comparison.diebold_mariano.into();
        figures["pvalues"] = json!({ "relative_rmspe": forecast_pvalue(which) });
        figures
    };
    let mut result = figures(target, 0);
    result["rows"] = rows.into();
    for (which, name) in ["gamma", "phi"].into_iter().enumerate() {
        result["wald"][name] = walds[which].into();
        result["pvalues"][name] = wald_pvalue(which).into();
    }
    if let Some((weights, shares)) = &principal {
        result["components"] = json!({ "weights": weights, "variance_shares": shares });
    }
    if let Some(average) = &average {
        result["restricted"] = figures(average, 1);
    }
    Ok(result)
}
