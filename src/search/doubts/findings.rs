//! Reads a search's findings off its profiles.

use std::time::SystemTime;

use super::cases::{Case, Cases};
use super::messages::{Context, Subject};
use super::{Condition, Finding, MOST_MODELS, Standard, Suspect};
use crate::base::time::DAY;
use crate::diagnostics::Symptom;
use crate::search::{Engine, Search, Settled};

/// A time without a zone is read as UTC, and some exchanges are most of a day ahead of that.
const CLOCK_LEEWAY: i64 = DAY;

fn condition(symptom: &Symptom, advantage: f64, has_alarmed: bool) -> Condition {
    let leads = if has_alarmed { Condition::Always } else { Condition::Leads };
    match symptom {
        Symptom::Outlier(_) => Condition::BeyondChance,
        Symptom::Persistent { .. } if advantage <= 0.0 => leads,
        Symptom::Sparse { .. } | Symptom::Stopped { .. } => leads,
        Symptom::NeverLoses { .. } | Symptom::HighSortino { .. } | Symptom::HighSharpe { .. } => leads,
        _ => Condition::Always,
    }
}

impl Search {
    /// Tells the search the time, so that it can doubt a row that is dated later. It never reads a clock itself.
    pub fn set_clock(&mut self, now: SystemTime) {
        self.clock = jiff::Timestamp::try_from(now).ok();
    }

    /// Any later time is yet to come. `None` without a clock or a calendar.
    pub(in crate::search) fn latest_plausible_time(&self) -> Option<i64> {
        let now = self.clock.filter(|_| self.axis().is_some_and(|axis| axis.is_calendar()))?;
        i64::try_from(now.as_nanosecond() + i128::from(CLOCK_LEEWAY)).ok()
    }

    /// The last row's time, if that is yet to come.
    pub(crate) fn future_time(&self) -> Option<i64> {
        let latest = self.latest_plausible_time()?;
        self.history.last_time().filter(|&last| last > latest)
    }

    /// Those that stand in this search, by its own `standard`.
    pub(in crate::search) fn findings(&self, cases: &Cases, standard: &Standard) -> Vec<Finding> {
        let (Some(Settled { axis, protocol }), Some(engine)) = (self.phase.settled(), self.engine()) else {
            return Vec::new();
        };
        let criteria = engine.criteria(protocol);
        let context = Context { axis: *axis, definition: &self.spec.definition };
        let shared = |subject: Subject, symptom: Symptom| Finding {
            kind: symptom.kind(),
            message: context.message(subject, symptom),
            suspect: None,
        };
        let mut findings = Vec::new();
        findings.extend(self.future_time().map(|time| shared(Subject::Rows, Symptom::Future { time })));
        findings.extend(engine.profile.target_symptom(criteria).map(|(symptom, asset)| {
            shared(Subject::Target(protocol.features.panel().map(|panel| &*panel.assets()[asset])), symptom)
        }));
        let of_benchmark = engine.profile.benchmark_symptoms(self.scored(), criteria);
        findings.extend(of_benchmark.map(|symptom| shared(Subject::Benchmark, symptom)));
        findings.extend(self.model_findings(engine, cases, &context, standard));
        findings.retain(|finding| finding.stands(standard));
        findings
    }

    /// The weightiest few of each kind, and those of the models that a verdict may rest on.
    fn model_findings(&self, engine: &Engine, cases: &Cases, context: &Context, standard: &Standard) -> Vec<Finding> {
        let is_rejected = engine.evidence.pvalue() <= self.spec.level;
        let has_alarmed = |case: &Case| case.is_holding || (is_rejected && cases.is_strongest(case));
        let is_best = |case: &Case| standard.best_id == Some(&case.id);
        let finding = |case: &Case| {
            let weight = case.extremity().unwrap_or_else(|| engine.resampler.correction().corrected_t(case.t));
            let suspect = Suspect {
                id: case.id.to_string(),
                weight: weight.clamp(f64::MIN, f64::MAX),
                condition: condition(&case.symptom, case.advantage, has_alarmed(case)),
            };
            let message = context.message(Subject::Model(&case.id), case.symptom);
            Finding { kind: case.symptom.kind(), message, suspect: Some(suspect) }
        };
        let mut findings = Vec::new();
        for cases in cases.of_each_kind() {
            let (weightiest, others) = cases.split_at(cases.len().min(MOST_MODELS));
            let leading = others.iter().filter(|case| is_best(case));
            let alarmed = others.iter().filter(|case| !is_best(case) && has_alarmed(case));
            findings.extend(weightiest.iter().chain(leading).chain(alarmed.take(MOST_MODELS)).map(finding));
        }
        findings
    }
}
