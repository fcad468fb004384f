//! Reads the symptoms off some scored models, and turns those of a whole search into its findings.

use super::cases::{Case, Cases};
use super::cash;
use super::finding::{Condition, Finding, MOST_MODELS, Standard, Suspect};
use super::messages::{Context, Subject};
use crate::base::time::Axis;
use crate::diagnostics::{Criteria, Symptom};
use crate::engine::Engine;
use crate::forecast::Protocol;
use crate::results::{Part, SearchFacts};

#[derive(Default)]
pub struct Symptoms {
    /// The findings that every part has alike.
    shared: Vec<Finding>,
    cases: Cases,
}

fn condition(symptom: &Symptom, advantage: f64, has_alarmed: bool) -> Condition {
    let leads = if has_alarmed { Condition::Always } else { Condition::Leads };
    match symptom {
        Symptom::Outlier(_) => Condition::BeyondChance,
        Symptom::Persistent { .. } if advantage <= 0.0 => leads,
        Symptom::Sparse { .. } | Symptom::Deposits { .. } | Symptom::ErasedByCash { .. } | Symptom::Bounces { .. } => {
            leads
        }
        Symptom::NeverLoses { .. } | Symptom::HighSortino { .. } | Symptom::HighSharpe { .. } => leads,
        _ => Condition::Always,
    }
}

fn context<'a>(facts: &SearchFacts<'a>) -> Context<'a> {
    Context { axis: facts.axis.unwrap_or(Axis::Integer), definition: &facts.spec.definition }
}

fn describe(context: &Context, subject: Subject, symptom: Symptom) -> Finding {
    Finding { fix: context.fix(subject, symptom), ..Finding::new(symptom, context.message(subject, symptom)) }
}

/// The findings about the times, the settings, the prices, the target, the benchmark, cash and the factors.
fn shared_findings(part: &Part, protocol: &Protocol, engine: &Engine, criteria: Criteria) -> Vec<Finding> {
    let context = context(&part.facts);
    let finding = |(subject, symptom): (Subject, Symptom)| describe(&context, subject, symptom);
    let future = part.facts.future_time.map(|time| (Subject::Rows, Symptom::Future { time }));
    let span = protocol.target_span;
    let overlap = (protocol.horizon < span).then_some((Subject::Target(None), Symptom::Overlap { span }));
    let bad_price = engine.prices.symptom(protocol);
    let price = bad_price
        .as_ref()
        .map(|(symptom, column)| (column.as_deref().map_or(Subject::Target(None), Subject::Column), *symptom));
    let rate = engine.profile.rate_symptom(part.scored(), part.rows_per_year()).map(|symptom| (Subject::Cash, symptom));
    let asset_name = |asset: usize| protocol.features.panel().map(|panel| &*panel.assets()[asset]);
    let target =
        engine.profile.target_symptom(criteria).map(|(symptom, asset)| (Subject::Target(asset_name(asset)), symptom));
    let mut findings = Vec::from_iter([future, overlap, price, rate, target].into_iter().flatten().map(finding));

    let of_factors = engine.profile.factor_symptoms(part.scored(), criteria);
    findings.extend(
        of_factors.map(|(factor, symptom)| finding((Subject::Factor(&context.definition.factors[factor]), symptom))),
    );

    let by_name = cash::benchmark_symptom(part, protocol);
    // The rate of cash drifts, as prices do.
    let is_cash = matches!(by_name, Some((_, Symptom::CashBenchmark)));
    let of_benchmark = engine.profile.benchmark_symptoms(part.scored(), criteria).filter(|_| !is_cash);
    findings.extend(of_benchmark.map(|symptom| finding((Subject::Benchmark, symptom))));
    // An excess return that cash is taken off again is wrong whatever the verdict.
    let needs_positive_verdict = !is_cash && protocol.cash.is_none();
    findings.extend(by_name.map(|by_name| Finding { needs_positive_verdict, ..finding(by_name) }));
    findings
}

impl Symptoms {
    pub fn of(part: &Part) -> Self {
        let (Some(protocol), Some(engine)) = (part.facts.protocol, part.engine) else { return Self::default() };
        let criteria = engine.criteria(protocol).at_pace(part.periods_per_year());
        Self {
            shared: shared_findings(part, protocol, engine, criteria),
            cases: part.testable().map(|engine| Cases::of(part, protocol, engine, criteria)).unwrap_or_default(),
        }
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
                is_accepted: case.is_accepted,
            };
            Finding { suspect: Some(suspect), ..describe(&context, Subject::Model(&case.id), case.symptom) }
        };
        for cases in cases.groups() {
            let (weightiest, others) = cases.split_at(cases.len().min(MOST_MODELS));
            let leading = others.iter().filter(|case| is_best(case));
            let alarmed = others.iter().filter(|case| !is_best(case) && has_alarmed(case));
            findings.extend(weightiest.iter().chain(leading).chain(alarmed.take(MOST_MODELS)).map(finding));
        }
        findings.retain(|finding| finding.stands(standard));
        findings
    }
}
