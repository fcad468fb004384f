//! Calhoun's (2015) bootstrap: resample the rows, refit every model, centre on the replicates' mean.
//!
//! A row here is the target with the regressors of `horizon` rows earlier, so resampling keeps
//! each pair together. The models are the live ones, run on other values.

use indexmap::IndexSet;
use rayon::prelude::*;
use serde_json::{Map, Value, json};

use super::StepProgress;
use super::mixed_window::MixedWindow;
use super::sample::{Columns, is_present, mean, pick, require_rows, standardise};
use crate::base::error::Result;
use crate::bootstrap::testing::{critical_value, poor_threshold, raise, step_down};
use crate::bootstrap::{Correction, ModelStatistics, Resampler, RowWeights, indexes};
use crate::expr::{Graph, Values};
use crate::forecast::{BenchmarkScorer, ModelScorer, ModelScores};
use crate::search::{PARTITION_SIZE, Snapshot, chunks};
use crate::spec::audits::Refit;
use crate::spec::{Bootstrap, Scheme, Score, Window};

/// Untrained models, and the columns that they read.
struct Experiment {
    benchmark_scorer: BenchmarkScorer,
    scorers: Vec<ModelScorer>,
    columns: Columns,
    is_sharpe: bool,
    /// Under `clark_west`: the benchmark's window, and how many of the last columns are its regressors.
    mixed: Option<(Window, usize)>,
}

/// One model's mean advantage in one run, and the standard error of that mean.
#[derive(Clone, Copy)]
struct Outcome {
    advantage: f64,
    error: f64,
}

impl Experiment {
    fn new(snapshot: &Snapshot) -> Result<Self> {
        let protocol = snapshot.protocol()?;
        let mut graph = Graph::default();
        let mut benchmark_scorer = BenchmarkScorer::new(protocol, &mut graph);
        let mut scorers: Vec<_> = snapshot
            .models
            .chunks(PARTITION_SIZE)
            .map(|models| ModelScorer::new(models, protocol, &mut graph))
            .collect();
        // The target, if there is one, comes first.
        let mut nodes = IndexSet::new();
        for node in benchmark_scorer.nodes_mut().chain(scorers.iter_mut().flat_map(ModelScorer::nodes_mut)) {
            *node = nodes.insert_full(*node).0;
        }
        let benchmark = protocol.benchmark.regression().filter(|_| protocol.score == Score::ClarkWest);
        let regressors = benchmark
            .iter()
            .flat_map(|fit| &fit.regressors)
            .map(|expr| graph.add(expr, protocol.horizon, &protocol.features));
        let used = nodes.len();
        let nodes = Vec::from_iter(nodes.into_iter().chain(regressors));
        let columns = snapshot.read_nodes(&mut graph, &nodes)?;
        let rows: Vec<_> =
            (0..columns[0].len()).filter(|&row| protocol.target.is_none() || is_present(columns[0][row])).collect();
        let mut columns = pick(&columns, &rows);
        for column in &mut columns[used..] {
            _ = standardise(column);
        }
        let mixed = benchmark.map(|fit| (fit.window, fit.regressors.len()));
        Ok(Self { benchmark_scorer, scorers, columns, is_sharpe: protocol.score == Score::Sharpe, mixed })
    }

    /// Trains and scores every model on these rows. Returns the number scored too.
    fn run(&self, rows: &[usize]) -> (Vec<Outcome>, usize) {
        // Only the tallies' moments are used, and a block of 1 makes those the plain variance.
        let plain = Bootstrap { scheme: Scheme::Poisson, replicates: 1, block: 1.0, seed: 0, correction: false };
        let mut resampler = Resampler::new(plain, self.is_sharpe);
        let mut benchmark_scorer = self.benchmark_scorer.clone();
        let mut scorers = self.scorers.clone();
        let mut statistics: Vec<_> =
            scorers.iter().map(|scorer| ModelStatistics::new(scorer.len(), &resampler, None)).collect();
        let models = scorers.iter().map(ModelScorer::len).sum();
        let mut mixed = self.mixed.map(|(window, regressors)| MixedWindow::new(window, regressors, models));
        let mut scores = ModelScores::default();
        let mut row_weights = RowWeights::default();
        for chunk in chunks(rows.len(), self.columns.len()) {
            let values: Values = pick(&self.columns, &rows[chunk.clone()]).into_iter().map(Into::into).collect();
            let benchmark = benchmark_scorer.score(&values, 0..chunk.len());
            resampler.draw(&benchmark.scores, &mut row_weights);
            if let (Some(mixed), Some((_, regressors))) = (&mut mixed, self.mixed) {
                mixed.add_benchmark(
                    &Vec::from_iter(values[values.len() - regressors..].iter().map(|column| &**column)),
                    &benchmark,
                );
            }
            for (partition, (scorer, statistics)) in scorers.iter_mut().zip(&mut statistics).enumerate() {
                scorer.score(&values, &benchmark, &mut scores);
                statistics.observe(&scores.advantages, &scores.ruins, &row_weights);
                if let Some(mixed) = &mut mixed {
                    for slot in 0..scorer.len() {
                        mixed.add_model(partition * PARTITION_SIZE + slot, &benchmark, &scores, slot);
                    }
                }
            }
        }
        let scored = resampler.rows() as f64;
        let outcome = |model: usize| {
            let estimate =
                statistics[model / PARTITION_SIZE].estimate(model % PARTITION_SIZE, &resampler, Correction::Off);
            let extra =
                mixed.as_ref().filter(|_| estimate.error > 0.0).map_or(0.0, |mixed| mixed.extra_variance(model));
            let variance = estimate.error.powi(2) * scored / (scored - 1.0) + extra / scored;
            Outcome { advantage: estimate.advantage, error: if variance > 0.0 { variance.sqrt() } else { 0.0 } }
        };
        ((0..models).map(outcome).collect(), resampler.rows())
    }
}

pub fn run(snapshot: &Snapshot, settings: &Refit, progress: StepProgress) -> Result<Value> {
    let common = settings.common();
    let spec = &snapshot.spec;
    let bootstrap = common.bootstrap(&spec.definition.bootstrap);
    let level = common.level(spec.level);
    snapshot.require_tests(&bootstrap)?;
    spec.limits.check_cells(snapshot.models.len() as f64, "models", 2 * bootstrap.replicates)?;
    let experiment = Experiment::new(snapshot)?;
    let rows = experiment.columns[0].len();
    let (observed, scored) = experiment.run(&Vec::from_iter(0..rows));
    require_rows(scored, bootstrap.rows_needed(), "scored rows")?;
    let replicate = |number| experiment.run(&Vec::from_iter(indexes(&bootstrap, rows, number))).0;
    let replicates: Vec<_> =
        (0..bootstrap.replicates).into_par_iter().map(replicate).inspect(|_| progress(bootstrap.replicates)).collect();

    let studentised = |advantage: f64, error: f64| if advantage == 0.0 { 0.0 } else { advantage / error };
    let statistic = |advantage: f64, error: f64| match settings.studentize.unwrap_or(true) {
        true => studentised(advantage, error),
        false => advantage * (scored as f64).sqrt(),
    };
    let deviations = |model: usize| -> Vec<f64> {
        let centre =
            mean(&Vec::from_iter(replicates.iter().map(|run| run[model].advantage).filter(|value| value.is_finite())));
        let deviation = |run: &Vec<Outcome>| {
            let Outcome { advantage, error } = run[model];
            let error = if error > 0.0 { error } else { observed[model].error };
            if error > 0.0 && centre.is_finite() { statistic(advantage - centre, error) } else { 0.0 }
        };
        replicates.iter().map(deviation).collect()
    };
    let statistics: Vec<f64> = observed.iter().map(|outcome| statistic(outcome.advantage, outcome.error)).collect();
    let screens = settings.screen.unwrap_or(true) && !settings.two_sided;
    let is_kept = |&model: &usize| {
        let Outcome { advantage, error } = observed[model];
        (error > 0.0 || advantage != 0.0) && (!screens || studentised(advantage, error) > poor_threshold(scored))
    };
    let kept: Vec<usize> = (0..observed.len()).filter(is_kept).collect();
    // Two sides are two one-sided tests, each at half the level, since the replicates can be skewed.
    let signs: &[f64] = if settings.two_sided { &[1.0, -1.0] } else { &[1.0] };
    let mut pvalues = vec![1.0; observed.len()];
    let mut critical_values = [None; 2];
    let mut rejected = [Vec::new(), Vec::new()];
    let mut ranked: Vec<usize> = (0..observed.len()).collect();
    ranked.sort_by(|&a, &b| statistics[b].total_cmp(&statistics[a]));
    for (side, &sign) in signs.iter().enumerate() {
        let tested: Vec<f64> = kept.iter().map(|&model| sign * statistics[model]).collect();
        let mut maxima = vec![f64::NEG_INFINITY; bootstrap.replicates];
        let adjusted = step_down(&tested, maxima.clone(), |position, running| {
            raise(running, &Vec::from_iter(deviations(kept[position]).into_iter().map(|value| sign * value)));
            maxima.copy_from_slice(running);
        });
        let mut own = vec![1.0; observed.len()];
        for (&model, p) in kept.iter().zip(adjusted) {
            own[model] = p * signs.len() as f64;
        }
        for (p, &own) in pvalues.iter_mut().zip(&own) {
            *p = own.min(*p);
        }
        critical_values[side] = critical_value(&maxima, level / signs.len() as f64).map(|value| sign * value);
        rejected[side].extend(ranked.iter().filter(|&&model| own[model] <= level).map(|&model| &*snapshot.ids[model]));
    }
    let by_id = |values: &[f64]| {
        Map::from_iter(ranked.iter().map(|&model| (snapshot.ids[model].to_string(), values[model].into())))
    };
    let mut result = json!({
        "scored": scored,
        "best": &*snapshot.ids[ranked[0]],
        "critical_value": critical_values[0],
        "pvalue": pvalues.iter().copied().fold(1.0, f64::min),
        "screened_out": observed.len() - kept.len(),
        "superior": rejected[0],
        "statistics": by_id(&statistics),
        "stepdown_pvalues": by_id(&pvalues),
    });
    if settings.two_sided {
        result["lower_critical_value"] = json!(critical_values[1]);
        result["inferior"] = json!(rejected[1]);
    }
    Ok(result)
}
