//! What is kept of the parts of a search so far, and the results that follow from it.

use super::doubts::Symptoms;
use super::ranking::by_merit;
use super::summary::Extras;
use super::warnings::Warning;
use super::{ModelResult, ModelSnapshot, Part, Report, SearchFacts, Standing, Summary};
use crate::base::glob::matches_any;
use crate::base::time::Axis;
use crate::bootstrap::Overview;
use crate::engine::Engine;
use crate::expr::Restarts;

pub struct Totals {
    /// It has no findings yet, since which of them stand depends on all the parts.
    summary: Summary,
    symptoms: Symptoms,
    overview: Overview,
    has_regressions: bool,
    /// The warnings about the rows and the settings, which every part has alike.
    shared_warnings: Vec<Warning>,
    warmup_left: usize,
    /// The best few models, best first.
    top: Vec<ModelResult>,
    top_count: usize,
    best_model: ModelSnapshot,
}

/// Where a whole search stands.
pub struct Results {
    pub summary: Summary,
    pub report: Report,
    /// The best few models, best first, without the columns that need all models.
    pub top: Vec<ModelResult>,
    pub best_model: ModelSnapshot,
}

fn merit(model: &ModelResult) -> (f64, &str) {
    (model.advantage.unwrap_or(f64::NEG_INFINITY), &model.id)
}

impl Totals {
    /// The totals of one part, with its `top_count` best models. This reads no sums but theirs.
    pub fn of(part: &Part, top_count: usize) -> Self {
        let summary = part.summary();
        let benchmark = part.engine.map(|engine| &engine.benchmark_scorer);
        Self {
            symptoms: Symptoms::of(part),
            overview: part.engine.map(Engine::overview).unwrap_or_default(),
            has_regressions: part.engine.is_some_and(Engine::has_regressions),
            shared_warnings: part.shared_warnings(),
            warmup_left: benchmark.map_or(0, |benchmark| benchmark.warmup_left()),
            top: part
                .leaders(top_count)
                .into_iter()
                .map(|model| part.row(part.listing_of(model), &Standing::default()))
                .collect(),
            top_count,
            best_model: part.model_snapshot(summary.best_id().and_then(|id| part.trials.get_index_of(id))),
            summary,
        }
    }

    /// Takes in the totals of later models, which are of the same anytime test.
    pub fn merge(mut self, later: Self) -> Self {
        self.summary.absorb(&later.summary);
        if self.summary.best_id() == later.summary.best_id() {
            self.best_model = later.best_model;
        }
        self.symptoms.extend(later.symptoms, self.summary.best_id());
        self.overview = self.overview.merge(later.overview);
        self.has_regressions |= later.has_regressions;
        self.top.extend(later.top);
        self.top.sort_by(|a, b| by_merit(merit(a), merit(b)));
        self.top.truncate(self.top_count);
        self
    }

    /// Gives the results, once every part is in. `superior` lists the superior models, and is called if there are any.
    pub fn finish(self, facts: &SearchFacts, superior: impl FnOnce(&Summary) -> Vec<String>) -> Results {
        let warnings = self.warnings(facts);
        let findings = self.symptoms.findings(facts, &self.summary.standard(), self.summary.has_alarmed());
        let summary = self.summary.with_findings(findings);
        let superior = if summary.has_superior() { superior(&summary) } else { Vec::new() };
        let report = summary.finish(Extras { warnings, warmup_left: self.warmup_left, superior });
        Results { summary, report, top: self.top, best_model: self.best_model }
    }

    /// The warnings that need more than the summary.
    fn warnings(&self, facts: &SearchFacts) -> Vec<Warning> {
        let Overview { ruined, constant, .. } = self.overview;
        let has_tests = self.summary.has_tests();
        let scored = self.summary.scored;
        let warmup = facts.spec.definition.warmup;
        let is_estimated = facts.spec.definition.benchmark.is_regression() || self.has_regressions;
        let warnings = [
            (ruined > 0).then_some(Warning::RuinedModels(ruined)),
            (constant > 0 && has_tests).then_some(Warning::ConstantModels(constant)),
            (is_estimated && has_tests && 4 * scored > warmup).then_some(Warning::EstimationError { scored, warmup }),
        ];
        self.shared_warnings.iter().cloned().chain(warnings.into_iter().flatten()).collect()
    }
}

impl Part<'_> {
    fn shared_warnings(&self) -> Vec<Warning> {
        let (Some(protocol), Some(engine)) = (self.facts.protocol, self.engine) else { return Vec::new() };
        let [skipped, without_rate] = [engine.benchmark_scorer.skipped(), engine.benchmark_scorer.rows_without_rate()];
        let without_factors = engine.benchmark_scorer.rows_without_factors();
        let restarts = engine.restarts().map(|Restarts { count, asset, time }| Warning::Restarts {
            count,
            asset: protocol.features.panel().map(|panel| panel.assets()[asset].clone()),
            time: self.facts.axis.unwrap_or(Axis::Integer).format(time),
            max_gap: protocol.max_gap,
        });
        let names = || self.facts.columns.iter().chain(protocol.features.names()).chain(protocol.features.fields());
        let is_idle = |glob: &&String| !names().any(|name| matches_any(std::slice::from_ref(glob), name));
        let idle = protocol.excess.iter().filter(is_idle).cloned().map(Warning::IdleExcess);
        let of_rows = [
            (skipped > 0).then_some(Warning::UnscoredRows(skipped)),
            (without_rate > 0).then_some(Warning::RowsWithoutRate(without_rate)),
            (without_factors > 0).then_some(Warning::RowsWithoutFactors(without_factors)),
            restarts,
        ];
        of_rows.into_iter().flatten().chain(idle).collect()
    }

    /// The results of a part that has all the search's models, with the `top_count` best.
    pub fn results(&self, top_count: usize) -> Results {
        Totals::of(self, top_count).finish(&self.facts, |summary| self.superior(summary.studentised_maxima()))
    }
}
