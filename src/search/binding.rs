//! Binds a search's definition to the columns of its data.

use std::sync::Arc;

use indexmap::IndexMap;

use crate::base::error::{At, Error, Result, refuse};
use crate::base::names::{Names, listed};
use crate::base::time::Axis;
use crate::expr::{Expr, Features, Panel, PanelName, Scope};
use crate::forecast::{Cash, Factors, Protocol};
use crate::spec::{Definition, Expanded, Expansion, Kind, Limits, Model, Score};

/// The panel `before`, with the assets and fields among `columns`. `None` unless the search is a panel.
pub fn panel_of(definition: &Definition, before: &Panel, columns: Option<&Names>) -> Option<Panel> {
    definition.is_panel().then(|| before.extended(&definition.universe(), columns.unwrap_or(&Names::new())))
}

fn require_assets(panel: &Panel, columns: &Names) -> Result<()> {
    if !panel.assets().is_empty() {
        return Ok(());
    }
    let keys = Names::from_iter(columns.iter().filter_map(|column| Some(PanelName::parse(column)?.asset.into())));
    if !keys.is_empty() {
        refuse!("assets: none of the data's keys matches; it has {}", listed(&keys));
    }
    refuse!(
        "assets: no column has a name like `close[AAPL]`; the data has {}. For a table with a column for each asset, say what they hold with input.field (--field); for a long table, name its key with input.key (--key)",
        listed(columns)
    )
}

fn bind_cash(definition: &Definition, scope: &Scope, axis: Option<Axis>) -> Result<Option<Cash>> {
    let Some(text) = definition.risk_free.as_ref().filter(|_| definition.has_cash()) else { return Ok(None) };
    let cash = match (definition.yearly_rate(), axis, definition.periods_per_year) {
        (None, ..) => Cash::PerRow(scope.bind(text)?),
        (Some(rate), Some(Axis::Integer), Some(rows)) => Cash::PerRow(Expr::number(rate / rows)),
        (Some(_), Some(Axis::Integer), None) => refuse!(
            "a number is a rate for a year, and the data's times are plain integers: say how many rows make a year \
             with periods_per_year (--periods-per-year)"
        ),
        (Some(rate), ..) => Cash::Yearly(rate),
    };
    Ok(Some(cash))
}

/// Binds a definition to columns. The protocol is complete only if there is no problem.
pub fn bind_protocol(
    definition: &Definition,
    features: &IndexMap<String, String>,
    columns: Option<&Names>,
    axis: Option<Axis>,
    limits: &Limits,
    problems: &mut Vec<Error>,
) -> Protocol {
    let panel = panel_of(definition, &Panel::default(), columns);
    problems.extend(panel.as_ref().zip(columns).and_then(|(panel, columns)| require_assets(panel, columns).err()));
    let mut shared = Features::default().with_panel(panel);
    shared.dialect = definition.syntax;
    shared.lacks_dates = axis == Some(Axis::Integer);
    let (features, found) = shared.extended(features.iter(), columns, limits.sizes());
    problems.extend(found);
    let scope = Scope::new(&features, columns, limits.sizes());
    let mut note = |problem: Error| problems.push(problem);
    let target = definition.target.as_ref().and_then(|text| scope.bind(text).at("target").map_err(&mut note).ok());
    let cash = bind_cash(definition, &scope, axis).at("risk_free").map_err(&mut note).ok().flatten();
    let mut bind_factor = |text: &String| Some((text.clone(), scope.bind(text).at("factors").map_err(&mut note).ok()?));
    let factors = (definition.score == Score::Alpha).then(|| Factors {
        named: definition.factors.iter().filter_map(&mut bind_factor).collect(),
        has_benchmark: !definition.benchmark.earns_nothing(),
    });
    let mut benchmark = Model::of_kind(definition.benchmark.kind(), Expr::number(f64::NAN), None);
    let mut take = |expanded: Expanded| {
        benchmark = expanded.model;
        Ok(())
    };
    if definition.score.is_correlation() && definition.benchmark.earns_nothing() {
        // A constant has no correlation, so this stands for the score 0 itself.
        benchmark = Model::Expression(Kind::Returns, Expr::number(0.0));
    } else {
        let bound =
            Expansion::new(&definition.benchmark, scope, definition).and_then(|expansion| expansion.each(&mut take));
        bound.at("benchmark").unwrap_or_else(&mut note);
    }
    let span = axis.and_then(|axis| definition.span(axis).map_err(&mut note).ok()).unwrap_or((i64::MIN, i64::MAX));
    let Definition { horizon, warmup, score, cost, worst_loss, combine, max_gap, .. } = *definition;
    Protocol {
        target_span: target.as_ref().filter(|_| score.is_of_markets()).map_or(1, |target| features.span_of(target)),
        max_gap,
        cash,
        excess: definition.excess.clone(),
        features,
        target,
        benchmark: Arc::new(benchmark),
        factors,
        horizon,
        span,
        holdout: axis.and_then(|axis| definition.first_held_out(axis).ok().flatten()),
        is_dated: axis.is_some_and(Axis::is_calendar),
        warmup,
        score,
        cost,
        worst_loss,
        combine,
    }
}
