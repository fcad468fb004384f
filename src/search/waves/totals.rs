//! What is kept of the waves so far, and the results that follow from it.

use std::sync::Arc;

use rayon::prelude::*;

use crate::bootstrap::{Overview, StepDown};
use crate::search::doubts::Cases;
use crate::search::ranking::by_merit;
use crate::search::{Engine, ModelResult, ModelSnapshot, PARTITION_SIZE, Report, Search, Summary};

/// A model's place in the step-down.
#[derive(Clone, Copy)]
struct Statistic {
    /// What ranks it.
    adjusted_t: f64,
    corrected_t: f64,
}

pub struct Totals {
    summary: Option<Summary>,
    cases: Cases,
    overview: Overview,
    has_regressions: bool,
    /// The best few, best first.
    top: Vec<ModelResult>,
    top_count: usize,
    best_model: ModelSnapshot,
    /// By model; `None` for one that the studentised tests leave out.
    statistics: Vec<Option<Statistic>>,
    step_down: StepDown,
}

/// The results of all the waves.
pub struct Outcome {
    pub summary: Summary,
    pub report: Report,
    pub top: Vec<ModelResult>,
    pub best_model: ModelSnapshot,
    /// By model. Empty if there are too few rows.
    pub stepdown_pvalues: Vec<f64>,
}

fn merit(model: &ModelResult) -> (f64, &str) {
    (model.advantage.unwrap_or(f64::NEG_INFINITY), &model.id)
}

impl Totals {
    /// `rows` is a search without models.
    pub fn new(rows: &Search, top_count: usize) -> Self {
        Self {
            summary: None,
            cases: Cases::default(),
            overview: Overview::default(),
            has_regressions: false,
            top: Vec::new(),
            top_count,
            best_model: rows.model_snapshot(None),
            statistics: Vec::new(),
            step_down: StepDown::new(rows.spec.definition.bootstrap.replicates),
        }
    }

    pub fn add(&mut self, wave: &Search) {
        let part = wave.undiagnosed_summary();
        let summary = match &mut self.summary {
            Some(summary) => {
                summary.absorb(&part);
                summary
            }
            none => none.insert(part),
        };
        if let Some(best) = summary.best_id().and_then(|id| wave.catalog.models.get_index_of(id)) {
            self.best_model = wave.model_snapshot(Some(best));
        }
        self.cases.extend(wave.cases(), summary.best_id());
        self.overview = self.overview.merge(wave.engine().map(Engine::overview).unwrap_or_default());
        self.has_regressions |= wave.has_regressions();
        self.top.extend(wave.top(self.top_count));
        self.top.sort_by(|a, b| by_merit(merit(a), merit(b)));
        self.top.truncate(self.top_count);
        if let Some(engine) = wave.testable() {
            self.add_to_step_down(engine, wave.catalog.models.len());
        }
    }

    fn add_to_step_down(&mut self, engine: &Engine, models: usize) {
        let lookup = engine.lookup();
        let first = self.statistics.len();
        self.statistics.resize(first + models, None);
        let share = models.div_ceil(rayon::current_num_threads()).max(PARTITION_SIZE);
        let step_down_of = |(part, statistics): (usize, &mut [Option<Statistic>])| {
            let mut step_down = StepDown::new(engine.resampler.replicates());
            let mut buffer = Vec::new();
            for (model, statistic) in (part * share..).zip(statistics) {
                let estimate = lookup.estimate(model);
                if !estimate.is_inert() {
                    let corrected_t = lookup.tested_t(model);
                    step_down.add(corrected_t, lookup.studentised(model, &mut buffer));
                    *statistic = Some(Statistic { adjusted_t: estimate.adjusted.tested(), corrected_t });
                }
            }
            step_down
        };
        let parts: Vec<_> = self.statistics[first..].par_chunks_mut(share).enumerate().map(step_down_of).collect();
        for part in parts {
            self.step_down.merge(part);
        }
    }

    /// `last` is the last wave, which has the anytime test of them all. `ids` are those of every model.
    pub fn conclude<'a>(self, last: &Search, ids: impl Iterator<Item = &'a Arc<str>>) -> Outcome {
        let summary = last.diagnose(self.summary.expect("there has been a wave"), &self.cases);
        let corrected = self.statistics.iter().map(|statistic| statistic.map(|statistic| statistic.corrected_t));
        let stepdown_pvalues = self.step_down.pvalues(corrected);
        let superior = |_: &Engine| {
            let models = ids.zip(&self.statistics).zip(&stepdown_pvalues);
            let rejected = models.filter(|&(_, &pvalue)| pvalue <= last.spec.level);
            let mut ranked = Vec::from_iter(
                rejected.filter_map(|((id, statistic), _)| Some((statistic.as_ref()?.adjusted_t, &**id))),
            );
            ranked.retain(|&(t, _)| t > 0.0);
            ranked.sort_by(|&a, &b| by_merit(a, b));
            ranked.into_iter().map(|(_, id)| id.into()).collect()
        };
        let report = last.report_on(&summary, self.overview, self.has_regressions, superior);
        Outcome { summary, report, top: self.top, best_model: self.best_model, stepdown_pvalues }
    }
}
