//! Whether a search's result hangs on what cash earns.

use super::messages::Subject;
use crate::diagnostics::Symptom;
use crate::engine::Engine;
use crate::forecast::Protocol;
use crate::results::Part;
use crate::scores::Measure;
use crate::spec::{Kind, is_named_like_excess, is_named_like_rate};

/// Cash has often paid up to this much in a year.
const PLAUSIBLE_RATE: f64 = 0.06;
/// The rows that are taken for a year if the times do not tell.
const ASSUMED_PERIODS: f64 = 250.0;
/// No positive verdict rests on a model with a lower corrected `t`, unless it is an edge.
const LEAST_T: f64 = 1.0;

/// What the name of the benchmark's column gives away, and that column.
pub fn benchmark_symptom<'a>(part: &Part, protocol: &'a Protocol) -> Option<(Subject<'a>, Symptom)> {
    let column = protocol.benchmark.column().filter(|_| protocol.includes_cash(&protocol.benchmark))?;
    let is_unset = part.facts.spec.definition.risk_free.is_none();
    let has_rate = || part.facts.columns.iter().any(|name| is_named_like_rate(name));
    let symptom = if is_named_like_excess(column) && (protocol.cash.is_some() || (is_unset && has_rate())) {
        Symptom::ExcessBenchmark
    } else if is_unset && is_named_like_rate(column) && Measure::of(protocol.score) == Measure::Ratio {
        Symptom::CashBenchmark
    } else {
        return None;
    };
    Some((Subject::Column(column), symptom))
}

/// The models whose lead in the Sharpe ratio a plausible rate would erase, by their numbers. Mixing a benchmark with cash
/// raises its ratio unless cash is taken off.
pub fn erased_leads(part: &Part, protocol: &Protocol, engine: &Engine) -> Vec<(usize, Symptom)> {
    let definition = &part.facts.spec.definition;
    if definition.risk_free.is_some()
        || definition.benchmark.earns_nothing()
        || Measure::of(protocol.score) == Measure::Mean
    {
        return Vec::new();
    }
    let benchmark_includes_cash = match protocol.benchmark.kind() {
        Kind::Returns => protocol.includes_cash(&protocol.benchmark),
        _ => protocol.target.as_ref().is_some_and(|target| !protocol.is_excess(target)),
    };
    let periods = part.periods_per_year().unwrap_or(ASSUMED_PERIODS);
    let returns = part
        .trials
        .values()
        .enumerate()
        .filter(|(_, trial)| trial.model.kind() == Kind::Returns && !trial.is_retired());
    let erased = returns.filter_map(|(number, trial)| {
        let model = engine.model(number);
        let estimate = model.estimate();
        let may_lead = estimate.own_advantage > 0.0 && (estimate.adjusted.t >= LEAST_T || model.edge().is_some());
        let slopes = (may_lead && protocol.includes_cash(&trial.model)).then(|| model.cash_slopes())?;
        let slope = slopes.own - if benchmark_includes_cash { slopes.benchmark } else { 0.0 };
        let rate = periods * estimate.own_advantage / slope;
        (slope > 0.0 && rate < PLAUSIBLE_RATE).then_some((number, Symptom::ErasedByCash { rate }))
    });
    erased.collect()
}
