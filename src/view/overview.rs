//! Several searches, one line each.

use super::html::{Medium, View, escape, table};
use super::search::one_look;
use super::units::Units;
use super::verdict::Verdict;
use super::words::optional;
use crate::base::names::shorten;
use crate::base::numbers::grouped;
use crate::results::Report;

pub fn overview(reports: &[&Report], medium: Medium) -> View {
    let head = ["Search", "Verdict", "Model", "Advantage", "One look", "Watching", "Models", "Through"];
    let lines = reports.iter().map(|report| line(report, medium));
    View::new("Searches", format!("<section><h2>Searches</h2>{}</section>", table("overview", &head, lines)))
}

fn line(report: &Report, medium: Medium) -> Vec<String> {
    let Verdict { tone, text, .. } = Verdict::of(report);
    let best = report.best.as_ref().map(|best| (&best.id, best.record.advantage()));
    let model = report.leading_edge().map(|edge| (&edge.id, edge.record.advantage())).or(best);
    let units = Units::of(report);
    vec![
        medium.search_link(&report.search),
        format!(
            r#"<span class="badge {}" title="{}">{}</span>"#,
            tone.class(),
            escape(&text.replace('`', "")),
            tone.brief()
        ),
        model.map(|(id, _)| escape(&shorten(id, 40))).unwrap_or_default(),
        model
            .map(|(_, advantage)| format!("{} <small>{}</small>", units.show(advantage), units.score_name()))
            .unwrap_or_default(),
        optional(one_look(report).pvalue),
        optional(report.pvalues.anytime),
        grouped(report.models),
        escape(report.last_time.as_deref().unwrap_or_default()),
    ]
}
