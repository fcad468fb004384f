//! The status page and the HTML report: one self-contained view.

mod chart;
mod verdict;
pub mod words;

use std::fmt::Write;

use chart::{Chart, Curve};
pub use verdict::{Verdict, further_doubts};
use words::{TESTS, audit_lines, optional};

use crate::base::names::shorten;
use crate::base::numbers::grouped;
use crate::search::{ModelResult, Report, RunningTest};
use crate::store::PvaluePoint;

/// About how many points a chart has.
pub const POINTS: usize = 200;

/// What a search's part of the page shows beyond its report.
#[derive(Clone, Default)]
pub struct Details {
    pub running_tests: Vec<RunningTest>,
    pub cumulative: Vec<(f64, f64)>,
    pub top: Vec<ModelResult>,
}

pub struct Section<'a> {
    pub report: &'a Report,
    pub pvalue_history: &'a [PvaluePoint],
    pub replicate_maxima: &'a [f64],
    /// `None` for a reader who has not shown the token.
    pub details: Option<&'a Details>,
    /// Newest first. `None` outside the daemon.
    pub rejections: Option<&'a [Rejection]>,
}

/// Input that the daemon refused.
#[derive(Clone)]
pub struct Rejection {
    pub time: String,
    pub cause: String,
}

pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;").replace('\'', "&#39;")
}

/// The whole page. A live one refetches itself.
pub fn page(sections: &[Section], is_live: bool) -> String {
    let body: String = sections.iter().map(Section::render).collect();
    let link = |section: &Section| format!(r##"<a href="#search-{0}">{0}</a>"##, escape(&section.report.search));
    let links: String = sections.iter().filter(|_| sections.len() > 1).map(link).collect();
    let form = r#"<form id="unlock"><input type="password" aria-label="Token" placeholder="Token, to see model details" autocomplete="off"><button>Unlock</button></form>"#;
    let form = if sections.iter().any(|section| section.details.is_none()) { form } else { "" };
    let (status, script) = match is_live {
        true => (
            r#"<span id="status" role="status">live</span>"#,
            concat!("<script>", include_str!("live.js"), "</script>"),
        ),
        false => ("", ""),
    };
    format!(
        r#"<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,"><title>realitycheck</title><style>{}</style></head>
<body><header><strong>realitycheck</strong><nav>{links}</nav>{form}{status}</header>
<main>{body}</main>{script}</body></html>
"#,
        include_str!("style.css")
    )
}

fn table(class: &str, head: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let cells = |tag: &str, cells: &[String]| {
        cells.iter().map(|cell| format!("<{tag}>{}</{tag}>", escape(cell))).collect::<String>()
    };
    let head = cells("th", &Vec::from_iter(head.iter().map(|name| name.to_string())));
    let rows: String = rows.map(|row| format!("<tr>{}</tr>", cells("td", &row))).collect();
    format!(
        r#"<div class="scroll"><table class="{class}"><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table></div>"#
    )
}

impl Section<'_> {
    fn render(&self) -> String {
        let report = self.report;
        let verdict = Verdict::of(report);
        let tone = verdict.tone.class();
        let through = report.last_time.as_ref().map(|time| format!(" · through {}", escape(time))).unwrap_or_default();
        let [models, scored, rows] = [report.models, report.scored, report.rows].map(grouped);
        let mut html = format!(
            r#"<section id="search-{0}"><h2>{0}</h2><p class="verdict {tone}">{1}</p><p class="facts">{models} models · {scored} scored rows of {rows}{through}</p>"#,
            escape(&report.search),
            escape(&verdict.text),
        );
        for doubt in further_doubts(report) {
            _ = write!(html, r#"<p class="warning doubt">{}</p>"#, escape(&doubt));
        }
        if report.reason.is_none() {
            html.push_str(r#"<dl class="pvalues">"#);
            for ((name, purpose), (test, p)) in TESTS.iter().zip(report.pvalues.named()) {
                _ = write!(
                    html,
                    r#"<div class="{test}"><dt>{name}</dt><dd>{}</dd><dd class="purpose">{purpose}</dd></div>"#,
                    optional(p)
                );
            }
            _ = write!(html, r#"</dl><div class="charts">{}</div>"#, self.charts());
        }
        for warning in &report.warnings {
            _ = write!(html, r#"<p class="warning">{}</p>"#, escape(warning));
        }
        if let Some(details) = self.details.filter(|details| !details.top.is_empty()) {
            let row = |model: &ModelResult| {
                let superior = if report.superior.contains(&model.id) { "yes" } else { "no" };
                let figures = [model.advantage, model.t, model.corrected_t, model.naive_pvalue].map(optional);
                [shorten(&model.id, 200)]
                    .into_iter()
                    .chain(figures)
                    .chain([superior.into(), grouped(model.missing)])
                    .collect()
            };
            _ = write!(
                html,
                "<h3>Top models</h3>{}",
                table(
                    "models",
                    &["Model", "Advantage", "t", "Corrected t", "Naive p", "Superior", "Missing"],
                    details.top.iter().map(row)
                )
            );
        }
        for (name, result) in &report.audits {
            let rows = report.audit_runs.get(name).map(|run| format!("as of {} scored rows", grouped(run.scored)));
            let lines = audit_lines(result).into_iter().map(|(label, text)| vec![label, text]);
            _ = write!(
                html,
                "<h3>Audit: {name} <small>{}</small></h3>{}",
                rows.unwrap_or_default(),
                table("notes", &[], lines)
            );
        }
        match self.rejections {
            Some([]) => html.push_str(r#"<h3>Rejected input</h3><p class="facts">None since the daemon started.</p>"#),
            Some(rejections) => {
                _ = write!(
                    html,
                    "<h3>Rejected input</h3>{}",
                    table(
                        "notes",
                        &[],
                        rejections.iter().map(|Rejection { time, cause }| vec![time.clone(), cause.clone()])
                    )
                )
            }
            None => {}
        }
        html + "</section>"
    }

    fn charts(&self) -> String {
        let mut html = String::new();
        let level = self.report.level;
        let level_line =
            |from: f64, to: f64| Curve { label: "Level", class: "level", points: vec![(from, level), (to, level)] };
        if let (Some(first), Some(last)) = (self.pvalue_history.first(), self.pvalue_history.last()) {
            let line = |test: usize| Curve {
                label: TESTS[test].0,
                class: self.report.pvalues.named()[test].0,
                points: self.pvalue_history.iter().map(|point| (point.scored as f64, point.pvalues[test])).collect(),
            };
            let from = first.scored as f64;
            let to = last.scored as f64;
            let chart = Chart::new("scored rows", [from, to].into_iter(), false);
            html += &chart
                .lines(&[line(1), line(3), line(0), line(5), level_line(from, to)], &[0.0, 1.0], false)
                .render("P-values over time");
        }
        if let Some(Details { running_tests, .. }) = self.details.filter(|details| !details.running_tests.is_empty()) {
            let line = |label, class, value: fn(&RunningTest) -> f64| Curve {
                label,
                class,
                points: running_tests.iter().map(|test| (test.models as f64, value(test))).collect(),
            };
            let chart =
                Chart::new("models tried", running_tests.iter().map(|test| test.models as f64).chain([0.0]), true);
            let chart =
                chart.lines(&[line("Reality Check p (left)", "reality_check", |test| test.pvalue)], &[0.0, 1.0], false);
            html += &chart
                .lines(&[line("Best advantage (right)", "best", |test| test.advantage)], &[0.0], true)
                .render("As models were added");
        }
        if let Some(best) = &self.report.best {
            let chart =
                Chart::new("best advantage", self.replicate_maxima.iter().copied().chain([best.advantage]), false);
            html += &chart
                .histogram(self.replicate_maxima, "Replicates' maxima", best.advantage, "Observed")
                .render("What luck alone would give");
        }
        if let Some(Details { cumulative, .. }) = self.details.filter(|details| !details.cumulative.is_empty()) {
            let chart = Chart::new("scored rows", cumulative.iter().map(|point| point.0), false);
            let line = Curve { label: "Sum of advantages", class: "best", points: cumulative.clone() };
            html += &chart.lines(&[line], &[0.0], false).render("The best model's cumulative advantage");
        }
        html
    }
}
