//! Reads a search's findings off its profiles.

use std::time::SystemTime;

use super::messages::{Context, Subject};
use super::{Condition, Finding, MOST_MODELS, Standard, Suspect};
use crate::base::time::DAY;
use crate::bootstrap::EdgeStatus;
use crate::diagnostics::{Criteria, Symptom};
use crate::search::ranking::by_merit;
use crate::search::{Engine, Search, Settled};

/// A time without a zone is read as UTC, and some exchanges are most of a day ahead of that.
const CLOCK_LEEWAY: i64 = DAY;

/// One model's symptom.
struct Case {
    model: usize,
    symptom: Symptom,
    /// Orders the cases of a kind as [`Suspect::weight`] does, and is cheaper.
    rank: f64,
}

/// What ranks an outlier. Other symptoms are ranked by their model's `t`.
fn extremity(symptom: &Symptom) -> Option<f64> {
    match symptom {
        Symptom::MissingCode { .. } => Some(f64::INFINITY),
        Symptom::Outlier(outlier) => Some(outlier.multiple),
        _ => None,
    }
}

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
    pub(in crate::search) fn findings(&self, standard: &Standard) -> Vec<Finding> {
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
        if self.testable().is_some() {
            findings.extend(self.model_findings(engine, criteria, &context, standard));
        }
        findings.retain(|finding| finding.stands(standard));
        findings
    }

    /// The weightiest few of each kind, and those of the models that a verdict may rest on.
    fn model_findings(
        &self,
        engine: &Engine,
        criteria: Criteria,
        context: &Context,
        standard: &Standard,
    ) -> Vec<Finding> {
        let mut cases = cases(engine, criteria);
        if cases.is_empty() {
            return Vec::new();
        }
        cases.sort_by(|a, b| {
            let by_rank = || by_merit((a.rank, self.id(a.model)), (b.rank, self.id(b.model)));
            a.symptom.kind().cmp(&b.symptom.kind()).then_with(by_rank)
        });
        let lookup = engine.lookup();
        let best = standard.best_id.and_then(|id| self.catalog.models.get_index_of(id));
        let strongest = engine.most_evidence(|evidence| evidence.peak).map(|(model, _)| model);
        let strongest = strongest.filter(|_| engine.evidence.pvalue() <= self.spec.level);
        let has_alarmed = |model: usize| {
            strongest == Some(model)
                || lookup.evidence(model).edge.is_some_and(|edge| edge.status == EdgeStatus::Holding)
        };
        let finding = |&Case { model, symptom, .. }: &Case| {
            let id = self.id(model).to_string();
            let weight = extremity(&symptom).unwrap_or_else(|| lookup.tested_t(model)).clamp(f64::MIN, f64::MAX);
            let condition = condition(&symptom, lookup.estimate(model).advantage, has_alarmed(model));
            let message = context.message(Subject::Model(&id), symptom);
            Finding { kind: symptom.kind(), message, suspect: Some(Suspect { id, weight, condition }) }
        };
        let mut findings = Vec::new();
        for cases in cases.chunk_by(|a, b| a.symptom.kind() == b.symptom.kind()) {
            let (weightiest, others) = cases.split_at(cases.len().min(MOST_MODELS));
            let leading = others.iter().filter(|case| best == Some(case.model));
            let alarmed = others.iter().filter(|case| best != Some(case.model) && has_alarmed(case.model));
            findings.extend(weightiest.iter().chain(leading).chain(alarmed.take(MOST_MODELS)).map(finding));
        }
        findings
    }
}

/// Every symptom of every active model.
fn cases(engine: &Engine, criteria: Criteria) -> Vec<Case> {
    let scored = engine.resampler.rows() as u64;
    let mut cases = Vec::new();
    for partition in &engine.partitions {
        let estimates = partition.statistics.estimates().iter().enumerate();
        for (slot, estimate) in estimates.filter(|(_, estimate)| !estimate.is_retired) {
            let model = partition.first + slot;
            partition.profiles.examine(slot, scored, estimate.advantage, criteria, |symptom| {
                cases.push(Case { model, symptom, rank: extremity(&symptom).unwrap_or(estimate.adjusted.tested()) });
            });
        }
    }
    cases
}
