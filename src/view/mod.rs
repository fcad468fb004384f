//! The status page and the HTML report: one self-contained view.

mod chart;
mod verdict;
pub mod words;

use std::fmt::Write;

use chart::{Chart, Curve};
pub use verdict::{Verdict, further_doubts};
use words::{TESTS, audit_lines, mends, optional};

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
        let parts =
            [self.headline(), self.pvalues(), self.warnings(), self.top_models(), self.audits(), self.rejected()];
        format!(r#"<section id="search-{0}"><h2>{0}</h2>{1}</section>"#, escape(&self.report.search), parts.concat())
    }

    /// The verdict, the search's size and any further doubts.
    fn headline(&self) -> String {
        let report = self.report;
        let Verdict { tone, text } = Verdict::of(report);
        let mut html = format!(r#"<p class="verdict {}">{}</p>"#, tone.class(), escape(&text));
        let through = report.last_time.as_ref().map(|time| format!(" · through {}", escape(time))).unwrap_or_default();
        let mends: String = mends(report).map(|mend| format!(" · {mend}")).collect();
        let [models, scored, rows] = [report.models, report.scored, report.rows].map(grouped);
        _ = write!(html, r#"<p class="facts">{models} models · {scored} scored rows of {rows}{through}{mends}</p>"#);
        for doubt in further_doubts(report) {
            _ = write!(html, r#"<p class="warning doubt">{}</p>"#, escape(&doubt));
        }
        html
    }

    fn pvalues(&self) -> String {
        if self.report.reason.is_some() {
            return String::new();
        }
        let mut tiles = String::new();
        for ((name, purpose), (test, p)) in TESTS.iter().zip(self.report.pvalues.named()) {
            let p = optional(p);
            _ = write!(
                tiles,
                r#"<div class="{test}"><dt>{name}</dt><dd>{p}</dd><dd class="purpose">{purpose}</dd></div>"#
            );
        }
        format!(r#"<dl class="pvalues">{tiles}</dl><div class="charts">{}</div>"#, self.charts())
    }

    fn warnings(&self) -> String {
        self.report.warnings.iter().map(|warning| format!(r#"<p class="warning">{}</p>"#, escape(warning))).collect()
    }

    fn top_models(&self) -> String {
        let Some(details) = self.details.filter(|details| !details.top.is_empty()) else { return String::new() };
        let row = |model: &ModelResult| {
            let mut cells = vec![shorten(&model.id, 200)];
            cells.extend([model.advantage, model.t, model.corrected_t, model.naive_pvalue].map(optional));
            cells.push(if self.report.superior.contains(&model.id) { "yes" } else { "no" }.into());
            cells.push(grouped(model.missing));
            cells
        };
        let head = ["Model", "Advantage", "t", "Corrected t", "Naive p", "Superior", "Missing"];
        format!("<h3>Top models</h3>{}", table("models", &head, details.top.iter().map(row)))
    }

    fn audits(&self) -> String {
        let mut html = String::new();
        for (kind, result) in &self.report.audits {
            let run = self.report.audit_runs.get(kind);
            let as_of = run.map(|run| format!("as of {} scored rows", grouped(run.scored))).unwrap_or_default();
            let lines = audit_lines(result).into_iter().map(|(label, text)| vec![label, text]);
            _ = write!(html, "<h3>Audit: {kind} <small>{as_of}</small></h3>{}", table("notes", &[], lines));
        }
        html
    }

    fn rejected(&self) -> String {
        let row = |Rejection { time, cause }: &Rejection| vec![time.clone(), cause.clone()];
        let list = match self.rejections {
            None => return String::new(),
            Some([]) => r#"<p class="facts">None since the daemon started.</p>"#.into(),
            Some(rejections) => table("notes", &[], rejections.iter().map(row)),
        };
        format!("<h3>Rejected input</h3>{list}")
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
