//! Reads the symptoms off some scored models, and turns those of a whole search into its findings.

use super::cases::{Case, Cases};
use super::finding::{Condition, Finding, MOST_MODELS, Standard, Suspect};
use super::messages::{Context, Subject};
use crate::base::time::Axis;
use crate::diagnostics::Symptom;
use crate::results::{Part, SearchFacts};

#[derive(Default)]
pub struct Symptoms {
    /// The findings about the times, the target and the benchmark, which every part has alike.
    shared: Vec<Finding>,
    cases: Cases,
}

fn condition(symptom: &Symptom, advantage: f64, has_alarmed: bool) -> Condition {
    let leads = if has_alarmed { Condition::Always } else { Condition::Leads };
    match symptom {
        Symptom::Outlier(_) => Condition::BeyondChance,
        Symptom::Persistent { .. } if advantage <= 0.0 => leads,
        Symptom::Sparse { .. } => leads,
        Symptom::NeverLoses { .. } | Symptom::HighSortino { .. } | Symptom::HighSharpe { .. } => leads,
        _ => Condition::Always,
    }
}

fn context<'a>(facts: &SearchFacts<'a>) -> Context<'a> {
    Context { axis: facts.axis.unwrap_or(Axis::Integer), definition: &facts.spec.definition }
}

impl Symptoms {
    pub fn of(part: &Part) -> Self {
        let (Some(protocol), Some(engine)) = (part.facts.protocol, part.engine) else { return Self::default() };
        let criteria = engine.criteria(protocol);
        let context = context(&part.facts);
        let finding = |subject: Subject, symptom: Symptom| Finding {
            kind: symptom.kind(),
            message: context.message(subject, symptom),
            suspect: None,
        };
        let mut shared =
            Vec::from_iter(part.facts.future_time.map(|time| finding(Subject::Rows, Symptom::Future { time })));
        shared.extend(engine.profile.target_symptom(criteria).map(|(symptom, asset)| {
            finding(Subject::Target(protocol.features.panel().map(|panel| &*panel.assets()[asset])), symptom)
        }));
        let of_benchmark = engine.profile.benchmark_symptoms(part.scored(), criteria);
        shared.extend(of_benchmark.map(|symptom| finding(Subject::Benchmark, symptom)));
        Self { shared, cases: part.testable().map(|engine| Cases::of(part, engine, criteria)).unwrap_or_default() }
    }

    /// Takes in the symptoms of later models. `best` is the id of the best model so far.
    pub fn extend(&mut self, later: Self, best: Option<&str>) {
        self.cases.extend(later.cases, best);
    }

    /// The findings that stand by the search's `standard`: the shared ones, the weightiest few of each kind, and
    /// those of the models that a verdict may rest on. `is_rejected` says whether the anytime test has alarmed.
    pub fn findings(self, facts: &SearchFacts, standard: &Standard, is_rejected: bool) -> Vec<Finding> {
        let Self { shared: mut findings, cases } = self;
        let context = context(facts);
        let has_alarmed = |case: &Case| case.is_holding || (is_rejected && cases.is_strongest(case));
        let is_best = |case: &Case| standard.best_id == Some(&case.id);
        let finding = |case: &Case| {
            let suspect = Suspect {
                id: case.id.to_string(),
                weight: case.extremity().unwrap_or(case.t).clamp(f64::MIN, f64::MAX),
                condition: condition(&case.symptom, case.advantage, has_alarmed(case)),
            };
            let message = context.message(Subject::Model(&case.id), case.symptom);
            Finding { kind: case.symptom.kind(), message, suspect: Some(suspect) }
        };
        for cases in cases.of_each_kind() {
            let (weightiest, others) = cases.split_at(cases.len().min(MOST_MODELS));
            let leading = others.iter().filter(|case| is_best(case));
            let alarmed = others.iter().filter(|case| !is_best(case) && has_alarmed(case));
            findings.extend(weightiest.iter().chain(leading).chain(alarmed.take(MOST_MODELS)).map(finding));
        }
        findings.retain(|finding| finding.stands(standard));
        findings
    }
}
