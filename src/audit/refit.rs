//! Calhoun's (2015) bootstrap: resample the rows, refit every model, centre on the replicates' mean.
//!
//! A row here is the target with the regressors of `horizon` rows earlier, so resampling keeps
//! each pair together. The models are the live ones, run on other values.

use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use rayon::prelude::*;
use serde::Serialize;

use super::StepProgress;
use super::mixed_window::MixedWindow;
use super::sample::{Columns, is_present, mean, pick, require_rows, standardise};
use crate::base::error::Result;
use crate::bootstrap::indexes;
use crate::bootstrap::testing::{critical_value, poor_threshold, raise, step_down};
use crate::engine::{PARTITION_SIZE, chunks};
use crate::expr::Values;
use crate::forecast::{Extent, ModelScores, Scorers};
use crate::results::Snapshot;
use crate::scores::{Advantage, Measure, ScoreMoments};
use crate::spec::audits::Refit;
use crate::spec::{Score, SearchSpec, Window};

/// docs/audits.md explains the fields.
#[derive(Serialize)]
pub struct RefitResult {
    pub scored: usize,
    pub best: String,
    pub critical_value: Option<f64>,
    pub pvalue: f64,
    pub screened_out: usize,
    pub superior: Vec<String>,
    pub statistics: IndexMap<String, f64>,
    pub stepdown_pvalues: IndexMap<String, f64>,
    #[serde(flatten)]
    pub lower_side: Option<LowerSide>,
}

/// The lower side of a two-sided test.
#[derive(Serialize)]
pub struct LowerSide {
    pub lower_critical_value: Option<f64>,
    pub inferior: Vec<String>,
}

/// Untrained models, and the columns that they read.
struct Experiment {
    scorers: Scorers,
    columns: Columns,
    measure: Measure,
    /// Under `clark_west`: the benchmark's window, and how many of the last columns are its regressors.
    mixed: Option<(Window, usize)>,
}

/// One model's mean advantage in one run, and the standard error of that mean.
#[derive(Clone, Copy)]
struct Refitted {
    advantage: f64,
    error: f64,
}

impl Experiment {
    fn new(snapshot: &Snapshot) -> Result<Self> {
        let protocol = snapshot.protocol()?;
        let mut graph = protocol.graph();
        let mut scorers = Scorers::new(protocol, snapshot.models.chunks(PARTITION_SIZE), &mut graph);
        // The target, if there is one, comes first.
        let mut nodes = IndexSet::new();
        for node in scorers.nodes_mut() {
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
        Ok(Self { scorers, columns, measure: Measure::of(protocol.score), mixed })
    }

    /// Trains and scores every model on these rows. Returns the number scored too.
    fn run(&self, rows: &[usize]) -> (Vec<Refitted>, usize) {
        let mut scored = 0;
        let mut scorers = self.scorers.clone();
        // A block of 1 makes a standard error the plain one.
        let mut moments =
            Vec::from_iter(scorers.run_lengths().map(|models| ScoreMoments::new(self.measure, models, 1.0)));
        let models = scorers.run_lengths().sum();
        let mut mixed = self.mixed.map(|(window, regressors)| MixedWindow::new(window, regressors, models));
        let mut scores = ModelScores::default();
        for chunk in chunks(rows.len(), self.columns.len()) {
            let values: Values = pick(&self.columns, &rows[chunk.clone()]).into_iter().map(Into::into).collect();
            scorers.score(&values, Extent::whole(chunk.len()), &mut scores, |run, benchmark, scores| {
                if run == 0 {
                    scored += benchmark.scores.len();
                    if let Some(mixed) = &mut mixed {
                        mixed.add_benchmark(&values, benchmark);
                    }
                }
                // Resampled rows have no times.
                moments[run].push(&scores.block, &vec![0; benchmark.scores.len()]);
                if let Some(mixed) = &mut mixed {
                    for slot in 0..moments[run].len() {
                        mixed.add_model(run * PARTITION_SIZE + slot, benchmark, scores, slot);
                    }
                }
            });
        }
        let count = scored as f64;
        let outcome = |model: usize| {
            let run = &moments[model / PARTITION_SIZE];
            let (Advantage { size, error }, _) = run.sample(model % PARTITION_SIZE, run.precision());
            let extra = mixed.as_ref().filter(|_| error > 0.0).map_or(0.0, |mixed| mixed.extra_variance(model));
            let variance = error.powi(2) * count / (count - 1.0) + extra / count;
            Refitted { advantage: size, error: if variance > 0.0 { variance.sqrt() } else { 0.0 } }
        };
        ((0..models).map(outcome).collect(), scored)
    }
}

fn studentised(advantage: f64, error: f64) -> f64 {
    if advantage == 0.0 { 0.0 } else { advantage / error }
}

/// Every model's result on the sample and in each replicate.
struct Runs<'a> {
    settings: &'a Refit,
    scored: usize,
    observed: Vec<Refitted>,
    retired: &'a [bool],
    /// By replicate, then model.
    replicates: Vec<Vec<Refitted>>,
}

/// A step-down in one direction.
struct Side {
    /// By model.
    pvalues: Vec<f64>,
    critical_value: Option<f64>,
}

impl Runs<'_> {
    fn statistic(&self, advantage: f64, error: f64) -> f64 {
        match self.settings.studentize.unwrap_or(true) {
            true => studentised(advantage, error),
            false => advantage * (self.scored as f64).sqrt(),
        }
    }

    fn observed_statistic(&self, model: usize) -> f64 {
        self.statistic(self.observed[model].advantage, self.observed[model].error)
    }

    /// A model's statistic in each replicate, centred on their mean.
    fn deviations(&self, model: usize) -> impl Iterator<Item = f64> {
        let advantages = self.replicates.iter().map(|run| run[model].advantage);
        let centre = mean(&Vec::from_iter(advantages.filter(|advantage| advantage.is_finite())));
        self.replicates.iter().map(move |run| {
            let Refitted { advantage, error } = run[model];
            let error = if error > 0.0 { error } else { self.observed[model].error };
            if error > 0.0 && centre.is_finite() { self.statistic(advantage - centre, error) } else { 0.0 }
        })
    }

    /// The models that differ from the benchmark, and are not screened out as clearly poor.
    fn kept(&self) -> Vec<usize> {
        let screens = self.settings.screen.unwrap_or(true) && !self.settings.two_sided;
        let is_kept = |&model: &usize| {
            let Refitted { advantage, error } = self.observed[model];
            let passes_screen = !screens || studentised(advantage, error) > poor_threshold(self.scored);
            (error > 0.0 || advantage != 0.0) && passes_screen
        };
        (0..self.observed.len()).filter(is_kept).collect()
    }

    /// Two sides are two one-sided tests, each at half the level, since the replicates can be skewed.
    fn side(&self, kept: &[usize], sign: f64, level: f64) -> Side {
        let sides = if self.settings.two_sided { 2.0 } else { 1.0 };
        // Ranked last, a retired model is in every step's maximum.
        let tested = |&model: &usize| {
            if self.retired[model] { f64::NEG_INFINITY } else { sign * self.observed_statistic(model) }
        };
        let tested = Vec::from_iter(kept.iter().map(tested));
        let mut maxima = vec![f64::NEG_INFINITY; self.replicates.len()];
        let adjusted = step_down(&tested, maxima.clone(), |position, running| {
            raise(running, &Vec::from_iter(self.deviations(kept[position]).map(|value| sign * value)));
            maxima.copy_from_slice(running);
        });
        let mut pvalues = vec![1.0; self.observed.len()];
        for (&model, p) in kept.iter().zip(adjusted) {
            pvalues[model] = p * sides;
        }
        Side { pvalues, critical_value: critical_value(&maxima, level / sides).map(|value| sign * value) }
    }
}

pub fn check_size(spec: &SearchSpec, settings: &Refit, models: usize) -> Result<()> {
    let replicates = settings.common().bootstrap(&spec.definition.bootstrap).replicates;
    spec.limits.check_cells(models as f64, "models", 2 * replicates)
}

pub fn run(snapshot: &Snapshot, settings: &Refit, progress: StepProgress) -> Result<RefitResult> {
    let spec = &snapshot.spec;
    let bootstrap = settings.common().bootstrap(&spec.definition.bootstrap);
    snapshot.require_tests(&bootstrap)?;
    check_size(spec, settings, snapshot.models.len())?;
    // Every core trains all the models at once, and each outcome is copied as it is tested.
    let outcomes = (3 * size_of::<Refitted>() * snapshot.models.len() * bootstrap.replicates) as f64;
    spec.limits.check_work(outcomes + snapshot.state_bytes * (1 + rayon::current_num_threads()) as f64)?;
    let experiment = Experiment::new(snapshot)?;
    let rows = experiment.columns[0].len();
    let (observed, scored) = experiment.run(&Vec::from_iter(0..rows));
    require_rows(scored, bootstrap.rows_needed(), "scored rows")?;
    let replicate = |number| experiment.run(&Vec::from_iter(indexes(&bootstrap, rows, number))).0;
    let replicates =
        (0..bootstrap.replicates).into_par_iter().map(replicate).inspect(|_| progress(bootstrap.replicates)).collect();
    Ok(test(
        &Runs { settings, scored, observed, retired: &snapshot.retired, replicates },
        &snapshot.ids,
        settings.common().level(spec.level),
    ))
}

fn test(runs: &Runs, ids: &[Arc<str>], level: f64) -> RefitResult {
    let kept = runs.kept();
    let upper = runs.side(&kept, 1.0, level);
    let lower = runs.settings.two_sided.then(|| runs.side(&kept, -1.0, level));
    let pvalue = |model: usize| [&upper].into_iter().chain(&lower).map(|side| side.pvalues[model]).fold(1.0, f64::min);

    let mut ranked = Vec::from_iter((0..ids.len()).filter(|&model| !runs.retired[model]));
    ranked.sort_by(|&a, &b| runs.observed_statistic(b).total_cmp(&runs.observed_statistic(a)));
    let id = |model: usize| ids[model].to_string();
    let rejected = |side: &Side| ranked.iter().copied().filter(|&model| side.pvalues[model] <= level).map(id).collect();
    RefitResult {
        scored: runs.scored,
        best: id(ranked[0]),
        critical_value: upper.critical_value,
        pvalue: (0..ids.len()).map(pvalue).fold(1.0, f64::min),
        screened_out: ids.len() - kept.len(),
        superior: rejected(&upper),
        statistics: ranked.iter().map(|&model| (id(model), runs.observed_statistic(model))).collect(),
        stepdown_pvalues: ranked.iter().map(|&model| (id(model), pvalue(model))).collect(),
        lower_side: lower
            .as_ref()
            .map(|side| LowerSide { lower_critical_value: side.critical_value, inferior: rejected(side) }),
    }
}
