//! The place of the table of all models. It has the top few, until table.js puts all in their place.

use super::details::Details;
use super::html::{Medium, escape, table};
use super::units::Units;
use super::words::{capitalised, optional};
use crate::base::numbers::grouped;
use crate::results::{ModelResult, Report};
use serde_json::json;

/// Where the script finds the table of all models.
#[derive(Clone, Copy)]
pub enum AllModels<'a> {
    Served,
    Embedded(&'a [ModelResult]),
}

pub fn model_table(report: &Report, details: &Details, all: AllModels, medium: Medium) -> String {
    let units = Units::of(report);
    let returns = units.of_mean_returns();
    let advantage = capitalised(&units.advantage_name());
    let row = |model: &ModelResult| {
        vec![
            medium.model_link(&report.search, &model.id),
            units.show(model.own_advantage()),
            grouped(model.rows),
            optional(model.corrected_t),
            optional(model.naive_pvalue),
        ]
    };
    let top =
        table("models", &["Top models", &advantage, "Own rows", "Corrected t", "Naive p"], details.top.iter().map(row));
    let scale =
        |units: Units, name: &str| json!({ "name": name, "factor": units.factor(), "isPercent": units.is_percent() });
    let settings = json!({
        "search": report.search,
        "address": medium.search_address(&report.search),
        "source": format!("v1/searches/{}/models", report.search),
        "models": report.models,
        "level": report.level,
        "edgeThreshold": details.edge_threshold,
        "isDoubted": !report.doubts.is_empty(),
        "isAnnual": units.periods_per_year().is_some(),
        "advantage": scale(units, &advantage),
        "meanReturn": scale(returns, &capitalised(&returns.score_name())),
        "lately": details.lately,
    });
    let data = match all {
        AllModels::Served => String::new(),
        AllModels::Embedded(models) => {
            let json = serde_json::to_string(models).expect("results are plain data");
            format!(r#"<script type="application/json">{}</script>"#, json.replace('<', r"\u003c"))
        }
    };
    let settings = escape(&settings.to_string());
    format!(r#"<h3>Models</h3><div class="all-models" data-settings="{settings}">{top}{data}</div>"#)
}
