//! How much of the best Sharpe ratio is the work of the search, judged on the models' returns in their own rows.

mod cross_validation;
mod deflation;

use cross_validation::{PartSums, Split, own_return, probability_of_overfitting};
use deflation::{Returns, expected_maximum};
use rayon::prelude::*;
use serde::Serialize;

use super::StepProgress;
use super::sample::require_rows;
use crate::base::error::{Result, refuse};
use crate::engine::PARTITION_SIZE;
use crate::forecast::Protocol;
use crate::results::Snapshot;
use crate::scores::PowerSums;
use crate::spec::SearchSpec;
use crate::spec::audits::Overfitting;

/// docs/audits.md explains the fields.
#[derive(Serialize)]
pub struct OverfittingResult {
    pub scored: usize,
    pub trials: usize,
    pub best: String,
    pub rows: usize,
    pub sharpe: f64,
    pub expected_max_sharpe: f64,
    pub deflated_sharpe: Option<f64>,
    pub minimum_track_record: Option<f64>,
    pub effective_trials: Option<f64>,
    pub effective_deflated_sharpe: Option<f64>,
    pub probabilistic_sharpe: Option<f64>,
    pub minimum_track_record_alone: Option<f64>,
    pub parts: usize,
    pub pbo: Option<f64>,
}

pub fn check_score(spec: &SearchSpec) -> Result<()> {
    let score = spec.definition.score;
    if !score.is_of_returns() {
        refuse!("this audit needs returns, and so the score mean_return, log_return, sharpe or alpha, not {score}");
    }
    Ok(())
}

/// A row in which the benchmark lost everything has a return, though it has no log return.
fn count_scored(snapshot: &Snapshot, protocol: &Protocol) -> Result<usize> {
    let mut rows = 0;
    snapshot.score(protocol, std::slice::from_ref(&protocol.benchmark), |chunk| rows += chunk.times.len())?;
    Ok(rows)
}

/// Every model's sums in each part, a partition of models at a time.
fn sum_parts(snapshot: &Snapshot, protocol: &Protocol, split: Split, progress: StepProgress) -> Result<Vec<PartSums>> {
    let steps = snapshot.models.len().div_ceil(PARTITION_SIZE);
    let of_partition = |models: &[_]| {
        let mut sums = PartSums::new(models.len(), split);
        snapshot.score(protocol, models, |chunk| sums.push(&chunk.scores.block))?;
        progress(steps);
        Ok(sums)
    };
    snapshot.models.par_chunks(PARTITION_SIZE).map(of_partition).collect()
}

pub fn run(snapshot: &Snapshot, settings: &Overfitting, progress: StepProgress) -> Result<OverfittingResult> {
    let spec = &snapshot.spec;
    let parts = settings.parts();
    check_score(spec)?;
    snapshot.require_models()?;
    require_rows(snapshot.scored, 2 * parts, "scored rows")?;
    let numbers = (3 * parts + 4) * snapshot.models.len() + snapshot.scored;
    spec.limits.check_work((size_of::<f64>() * numbers) as f64 + snapshot.state_bytes)?;
    let protocol = snapshot.protocol()?.on_simple_returns();
    let scored = count_scored(snapshot, &protocol)?;

    let sums = sum_parts(snapshot, &protocol, Split { parts, rows: scored }, progress)?;
    let totals = Vec::from_iter(sums.iter().flat_map(PartSums::totals));
    let varying = totals.iter().filter(|totals| totals.sample_ratio().is_some()).count();
    let trials = varying + snapshot.tried - snapshot.models.len();
    // A few rows give any ratio by chance. Such a model is a trial, and no more.
    let fewest_rows = spec.definition.bootstrap.rows_needed().min(scored);
    let ratio = |totals: &PowerSums| totals.sample_ratio().filter(|_| totals.rows >= fewest_rows as f64);
    let active = totals.iter().enumerate().filter(|&(model, _)| !snapshot.retired[model]);
    let best = active.filter_map(|(model, totals)| Some((model, ratio(totals)?))).min_by(|a, b| b.1.total_cmp(&a.1));
    let Some((best, _)) = best else { refuse!("no model's returns vary over {fewest_rows} rows or more") };
    let ratios = Vec::from_iter(totals.iter().filter_map(ratio));
    let expected_max_sharpe = expected_maximum(trials as f64, &ratios);

    let mut returns = Vec::new();
    snapshot.score(&protocol, &snapshot.models[best..=best], |chunk| {
        returns.extend(chunk.scores.block.own_cells_of(0).map(own_return))
    })?;
    let returns = Returns::of(&returns);
    let effective_trials = snapshot.effective_trials.map(|effective| effective.min(trials as f64));
    let level = settings.common().level(spec.level);
    Ok(OverfittingResult {
        scored,
        trials,
        best: snapshot.ids[best].to_string(),
        rows: totals[best].rows as usize,
        sharpe: returns.sharpe,
        expected_max_sharpe,
        deflated_sharpe: returns.chance_of_beating(expected_max_sharpe),
        minimum_track_record: returns.rows_to_beat(expected_max_sharpe, level),
        effective_trials,
        effective_deflated_sharpe: effective_trials
            .and_then(|trials| returns.chance_of_beating(expected_maximum(trials, &ratios))),
        probabilistic_sharpe: returns.chance_of_beating(0.0),
        minimum_track_record_alone: returns.rows_to_beat(0.0, level),
        parts,
        pbo: probability_of_overfitting(&sums, fewest_rows.div_ceil(2)),
    })
}
