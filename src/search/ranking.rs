//! Results by model: the leaders, the step-down and the full table.

use std::cmp::Ordering;

use rayon::prelude::*;
use serde::Serialize;

use super::engine::{ModelLookup, Partition};
use super::weights::Weights;
use super::{Engine, Search};
use crate::bootstrap::testing::{pvalue, raise, step_down};
use crate::bootstrap::{CANDIDATE, EdgeStatus, Estimate};

/// One row of the per-model table.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ModelResult {
    /// The model's id.
    pub id: String,
    /// Its score minus the benchmark's; −∞ once a row has scored −∞.
    pub advantage: Option<f64>,
    /// The advantage in standard errors; infinite if the advantage never varies.
    pub t: Option<f64>,
    /// `t` corrected for skew and for a small sample, for SPA and the step-down. It is `t`
    /// itself under `bootstrap.correction = false`.
    pub corrected_t: Option<f64>,
    /// The p-value that the model would have if it were the only one tried.
    pub naive_pvalue: Option<f64>,
    /// Its Romano–Wolf p-value, which allows for all the others.
    pub stepdown_pvalue: Option<f64>,
    /// Scored rows for which it had no value, and so scored as the benchmark did.
    pub missing: u64,
    /// What it computes, as it was declared.
    pub definition: String,
    /// The time of the last row that was stored when it arrived; `None` if there was none. Only
    /// later rows are evidence in the anytime test.
    pub registered_after: Option<String>,
    /// Whether it is no longer a result, and only counts as a trial.
    pub retired: bool,
    /// Its share of the prior times its e-value now. It becomes an edge when this reaches 1 / `level`.
    pub evidence: f64,
    /// `None` unless it is an edge.
    pub edge: Option<EdgeStatus>,
    /// Its mean change of position in a scored row; for a portfolio, summed over the assets. `None` unless it is
    /// scored by what its positions earn.
    pub turnover: Option<f64>,
    pub(crate) weights: Option<Weights>,
    /// That of the benchmark on its asset, if it is on one alone.
    #[serde(skip)]
    pub(crate) own_benchmark_score: Option<f64>,
}

impl ModelResult {
    /// The assets and weights that a portfolio decided on in the newest row, without those of zero. `None` for
    /// any other model.
    pub fn weights(&self) -> Option<impl Iterator<Item = (&str, f64)>> {
        self.weights.as_ref().map(Weights::held)
    }
}

/// The test as it would stand with only the first `models` models.
#[derive(Clone, Copy, Debug)]
pub struct RunningTest {
    pub models: usize,
    pub advantage: f64,
    pub pvalue: f64,
}

/// Better models first. Ties go by id, so that the order of arrival cannot matter.
pub fn by_merit((a, a_id): (f64, &str), (b, b_id): (f64, &str)) -> Ordering {
    b.total_cmp(&a).then_with(|| by_id(a_id, b_id))
}

fn by_id(a: &str, b: &str) -> Ordering {
    (a.len(), a).cmp(&(b.len(), b))
}

fn adjusted_pvalues(lookup: &ModelLookup, models: &[usize], rest: Vec<f64>) -> Vec<f64> {
    let statistics: Vec<f64> = models.iter().map(|&model| lookup.tested_t(model)).collect();
    let mut buffer = Vec::new();
    step_down(&statistics, rest, |position, maxima| {
        raise(maxima, lookup.studentised(models[position], &mut buffer));
    })
}

/// How many of the `ranked` models the step-down rejects. Every step's maxima lie between those of `all` models and
/// those of the `rest`, so the sums are read only if these two disagree about some model.
fn count_rejected(lookup: &ModelLookup, ranked: &[usize], all: &[f64], mut rest: Vec<f64>, level: f64) -> usize {
    let beyond = |maxima: &[f64]| ranked.partition_point(|&model| pvalue(lookup.tested_t(model), maxima) <= level);
    let certain = beyond(all);
    let possible = beyond(&rest);
    if possible <= certain {
        return certain;
    }
    let mut buffer = Vec::new();
    for &model in &ranked[possible..] {
        raise(&mut rest, lookup.studentised(model, &mut buffer));
    }
    certain + adjusted_pvalues(lookup, &ranked[certain..possible], rest).into_iter().filter(|&p| p <= level).count()
}

/// Whether the step-down would go on beyond the candidates. `rest` are the maxima of the others.
fn could_reject_another(engine: &Engine, rest: &[f64], level: f64) -> bool {
    let active = engine.estimates().filter(|estimate| !estimate.is_retired);
    let best = active.map(|estimate| estimate.adjusted.tested()).filter(|&t| t <= CANDIDATE).fold(0.0, f64::max);
    best > 0.0 && pvalue(engine.resampler.correction().corrected_t(best), rest) <= level
}

/// The studentised maxima of the retired models, which no step of the step-down removes.
fn maxima_of_retired(engine: &Engine) -> Vec<f64> {
    let lookup = engine.lookup();
    let mut maxima = vec![f64::NEG_INFINITY; engine.resampler.replicates()];
    let mut buffer = Vec::new();
    for (model, _) in engine.estimates().enumerate().filter(|(_, estimate)| estimate.is_retired && !estimate.is_inert())
    {
        raise(&mut maxima, lookup.studentised(model, &mut buffer));
    }
    maxima
}

/// The active models that the studentised tests include and whose adjusted `t` is above `floor`, or at any level.
fn contenders(engine: &Engine, floor: Option<f64>) -> Vec<usize> {
    let counts = |estimate: &Estimate| {
        !estimate.is_retired && !estimate.is_inert() && floor.is_none_or(|floor| estimate.adjusted.tested() > floor)
    };
    engine.estimates().enumerate().filter(|(_, estimate)| counts(estimate)).map(|(model, _)| model).collect()
}

impl Search {
    /// The numbers of the `count` best active models, best first.
    pub(super) fn leaders(&self, count: usize) -> Vec<usize> {
        let mut leaders = Vec::<(f64, usize)>::with_capacity(count + 1);
        let mut first = 0;
        let is_out =
            |leaders: &[(f64, usize)], advantage| leaders.get(count - 1).is_some_and(|last| advantage < last.0);
        for Partition { statistics, .. } in
            self.engine().into_iter().filter(|_| self.scored() > 0).flat_map(|engine| &engine.partitions)
        {
            let estimates =
                if is_out(&leaders, statistics.overview().best_advantage) { &[] } else { statistics.estimates() };
            for (model, &Estimate { advantage, is_retired, .. }) in (first..).zip(estimates) {
                if is_retired || is_out(&leaders, advantage) {
                    continue;
                }
                // Ids are far apart in memory, so only a tie looks them up.
                let ahead = |&(other, number): &(f64, usize)| match other == advantage {
                    true => by_merit((other, self.id(number)), (advantage, self.id(model))).is_lt(),
                    false => other > advantage,
                };
                leaders.insert(leaders.partition_point(ahead), (advantage, model));
                leaders.truncate(count);
            }
            first += statistics.estimates().len();
        }
        leaders.into_iter().map(|(_, model)| model).collect()
    }

    /// The Romano–Wolf set at the search's level, by falling corrected `t`. `all` is each replicate's studentised
    /// maximum over every model.
    pub(super) fn superior(&self, engine: &Engine, all: &[f64]) -> Vec<String> {
        let lookup = engine.lookup();
        let level = self.spec.level;
        let ranked = |models: Vec<usize>| {
            let mut ranked =
                Vec::from_iter(models.into_iter().map(|model| (lookup.estimate(model).adjusted.tested(), model)));
            ranked.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then_with(|| by_id(self.id(a.1), self.id(b.1))));
            Vec::from_iter(ranked.into_iter().map(|(_, model)| model))
        };
        let mut models = ranked(contenders(engine, Some(CANDIDATE)));
        let rest = engine.maxima.of_rest();
        let mut count = count_rejected(&lookup, &models, all, rest.clone(), level);
        if count == models.len() && could_reject_another(engine, &rest, level) {
            models = ranked(contenders(engine, None));
            count = count_rejected(&lookup, &models, all, maxima_of_retired(engine), level);
        }
        let is_better = |&&model: &&usize| lookup.estimate(model).adjusted.tested() > 0.0;
        models[..count].iter().filter(is_better).map(|&model| self.id(model).to_string()).collect()
    }

    /// A model's row of the table, without the step-down, which needs every model.
    pub(super) fn result(&self, lookup: Option<&ModelLookup>, model: usize) -> ModelResult {
        let estimate = lookup.filter(|_| self.scored() > 0).map(|lookup| lookup.estimate(model));
        let testable = lookup.zip(estimate).filter(|_| self.testable().is_some());
        let trial = &self.catalog.models[model];
        let evidence = testable.map(|(lookup, _)| lookup.evidence(model));
        let panel = self.phase.settled().and_then(|settled| settled.protocol.features.panel());
        let weights = panel.zip(lookup.and_then(|lookup| lookup.weights(model)));
        ModelResult {
            id: self.id(model).to_string(),
            advantage: estimate.map(|estimate| estimate.advantage),
            t: testable.map(|(_, estimate)| estimate.t),
            corrected_t: testable.map(|(lookup, _)| lookup.corrected_t(model)),
            naive_pvalue: testable
                .map(|(lookup, estimate)| pvalue(estimate.advantage, lookup.deviations(model, 1.0, &mut Vec::new()))),
            stepdown_pvalue: None,
            missing: lookup.map_or(0, |lookup| lookup.missing(model)),
            definition: trial.definition.to_string(),
            registered_after: self.axis().zip(trial.registered_after).map(|(axis, time)| axis.format(time)),
            retired: trial.is_retired(),
            evidence: evidence.map_or(0.0, |evidence| evidence.now),
            edge: evidence.and_then(|evidence| evidence.edge).map(|edge| edge.status),
            turnover: lookup.and_then(|lookup| lookup.turnover(model)),
            weights: weights.map(|(panel, values)| Weights { panel: panel.clone(), values: values.to_vec() }),
            own_benchmark_score: lookup.and_then(|lookup| lookup.own_benchmark_score(model)),
        }
    }

    /// The `count` best models, without step-down p-values.
    pub(crate) fn top(&self, count: usize) -> Vec<ModelResult> {
        let lookup = self.engine().map(Engine::lookup);
        self.leaders(count).into_iter().map(|model| self.result(lookup.as_ref(), model)).collect()
    }

    /// Every model's results but for the step-down, in the order of registration.
    pub(crate) fn results(&self) -> Vec<ModelResult> {
        let lookup = self.engine().map(Engine::lookup);
        (0..self.catalog.models.len()).into_par_iter().map(|model| self.result(lookup.as_ref(), model)).collect()
    }

    /// Every model's results, in the order of registration.
    pub fn models(&self) -> Vec<ModelResult> {
        let mut table = self.results();
        if let Some(engine) = self.testable() {
            for row in &mut table {
                row.stepdown_pvalue = Some(1.0);
            }
            let models = contenders(engine, None);
            let pvalues = adjusted_pvalues(&engine.lookup(), &models, maxima_of_retired(engine));
            for (model, p) in models.into_iter().zip(pvalues) {
                table[model].stepdown_pvalue = Some(p);
            }
        }
        table
    }

    /// White's figure 2: the Reality Check by number of models tried, in at most about `count` steps.
    pub(crate) fn running_tests(&self, count: usize) -> Vec<RunningTest> {
        let Some(engine) = self.testable() else { return Vec::new() };
        let lookup = engine.lookup();
        let total = self.catalog.models.len();
        let mut maxima = vec![f64::NEG_INFINITY; engine.resampler.replicates()];
        let mut buffer = Vec::new();
        let mut advantage = f64::NEG_INFINITY;
        let mut running_tests = Vec::new();
        for (model, estimate) in engine.estimates().enumerate() {
            raise(&mut maxima, lookup.deviations(model, 1.0, &mut buffer));
            if !estimate.is_retired {
                advantage = advantage.max(estimate.advantage);
            }
            if model % total.div_ceil(count) == 0 || model + 1 == total {
                running_tests.push(RunningTest { models: model + 1, advantage, pvalue: pvalue(advantage, &maxima) });
            }
        }
        running_tests
    }
}
