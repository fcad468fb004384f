//! What was read, and on what terms it was tested, for the page and the terminal alike.

use super::units::{Units, percent};
use super::words::moment;
use crate::base::numbers::figure;
use crate::results::Report;
use crate::spec::{BenchmarkName, Cash, Comparison, Terms};

pub fn benchmark_name(comparison: &Comparison) -> String {
    match &comparison.benchmark {
        BenchmarkName::Zero if comparison.is_over_cash => "cash".into(),
        BenchmarkName::Zero => "zero".into(),
        BenchmarkName::BuyAndHold => "buy and hold".into(),
        BenchmarkName::RunningMean => "the running mean".into(),
        BenchmarkName::Other(name) => format!("`{name}`"),
    }
}

fn describe_cash(cash: &Cash) -> String {
    match cash {
        Cash::Unstated => "not taken off".into(),
        Cash::TakenOff => "the returns are over cash already".into(),
        Cash::Yearly(rate) => format!("{} a year is taken off", percent(*rate)),
        Cash::Rates(rates) => format!("`{rates}` is taken off"),
    }
}

fn describe_cost(Terms { cost, .. }: &Terms) -> String {
    if *cost == 0.0 { "none are charged".into() } else { format!("{} bp of what is traded", figure(1e4 * cost)) }
}

/// Each fact that is known, with its name.
pub fn basis(report: &Report) -> Vec<(&'static str, String)> {
    let comparison = report.comparison.as_ref();
    let terms = comparison.and_then(|comparison| comparison.terms.as_ref());
    let of_returns = terms.filter(|_| comparison.is_some_and(|comparison| comparison.score.is_of_returns()));
    let span = report.span.map(|span| format!("{} to {}", moment(report, span.first), moment(report, span.last)));
    let facts = [
        ("scored", span),
        ("rows a year", Units::of(report).periods_per_year().map(figure)),
        ("target", terms.and_then(|terms| Some(format!("`{}`", terms.target.as_ref()?)))),
        ("benchmark", comparison.map(benchmark_name)),
        ("cash", of_returns.map(|terms| describe_cash(&terms.cash))),
        ("costs", of_returns.map(describe_cost)),
        ("level", comparison.map(|_| percent(report.level))),
    ];
    facts.into_iter().filter_map(|(name, fact)| Some((name, fact?))).collect()
}
