//! One search's view: the verdict first, and the econometrics one click away.

use std::fmt::Write;

use super::audience::Audience;
use super::audits::AuditAccount;
use super::basis::basis;
use super::details::Details;
use super::html::{Medium, View, escape, explained_table, formula, paragraph, prose, table};
use super::model_table::{AllModels, model_table};
use super::units::{Units, percent};
use super::verdict::Verdict;
use super::words::{SHOWN, TESTS, breadth, capitalised, moment, optional, size};
use crate::base::names::shorten;
use crate::base::numbers::grouped;
use crate::bootstrap::EdgeStatus;
use crate::results::{Edge, PvaluePoint, Report};

pub struct SearchView<'a> {
    pub report: &'a Report,
    /// Where the rows came from.
    pub input: &'a str,
    pub pvalue_history: &'a [PvaluePoint],
    pub replicate_maxima: &'a [f64],
    pub audits: &'a [AuditAccount],
    /// `None` in a merger, and for a reader who has not shown the token.
    pub details: Option<(&'a Details, AllModels<'a>)>,
    /// Newest first. `None` outside the daemon.
    pub rejections: Option<&'a [Rejection]>,
}

/// Input that the daemon refused.
#[derive(Clone)]
pub struct Rejection {
    pub time: String,
    pub cause: String,
}

#[derive(Clone, Copy)]
pub(super) struct Test {
    /// Its place in `Pvalues::named`.
    pub index: usize,
    pub key: &'static str,
    pub name: &'static str,
    pub purpose: &'static str,
    pub pvalue: Option<f64>,
}

fn tests(report: &Report) -> [Test; 6] {
    std::array::from_fn(|index| {
        let (key, pvalue) = report.pvalues.named()[index];
        let (name, purpose) = TESTS[index];
        Test { index, key, name, purpose, pvalue }
    })
}

/// The Reality Check, unless skew misleads it.
pub(super) fn one_look(report: &Report) -> Test {
    let [reality_check, _, _, spa, _, _] = tests(report);
    if report.is_skewed { spa } else { reality_check }
}

pub(super) fn watching(report: &Report) -> Test {
    let [.., anytime] = tests(report);
    anytime
}

pub(super) fn tile(class: &str, title: &str, value: &str, note: &str) -> String {
    format!(r#"<div class="{class}"><dt>{title}</dt><dd>{value}</dd><dd class="purpose">{note}</dd></div>"#)
}

/// The style sheet dims the figures of a search that is in doubt.
pub(super) fn section_class(report: &Report) -> &'static str {
    if report.doubts.is_empty() { "" } else { "doubted" }
}

/// An edge that is in doubt is not shown as one that holds.
pub(super) fn badge(status: EdgeStatus, report: &Report) -> String {
    let class = if report.doubts.is_empty() { status.name() } else { "waiting" };
    format!(r#"<span class="badge {class}">{}</span>"#, status.name())
}

impl<'a> SearchView<'a> {
    /// The view of a search that has nothing but its report.
    pub fn of(report: &'a Report) -> Self {
        Self {
            report,
            input: "",
            pvalue_history: &[],
            replicate_maxima: &[],
            audits: &[],
            details: None,
            rejections: None,
        }
    }

    pub fn render(&self, medium: Medium, audience: &Audience) -> View {
        let verdict = Verdict::of(self.report);
        // Each part has an element of its own, so that one which appears does not shift the others in a refresh.
        let parts = [
            verdict.render(self.report, audience),
            self.findings(),
            self.basis(),
            self.pvalues(),
            self.edges(medium),
            verdict.other_warnings(self.report).map(|warning| paragraph("warning", warning)).collect(),
            self.models(medium),
            self.audits(),
            self.rejected(),
        ];
        let name = escape(&self.report.search);
        let class = section_class(self.report);
        let parts = parts.join("</div><div>");
        let html =
            format!(r#"<section id="search-{name}" class="{class}"><h2>{name}</h2><div>{parts}</div></section>"#);
        View::new(&format!("{}: {}", self.report.search, verdict.tone.brief()), html)
    }

    /// What was read, and on what terms it was tested.
    fn basis(&self) -> String {
        let report = self.report;
        let input = (!self.input.is_empty()).then(|| ("input", self.input.to_string()));
        let last_scored = report.axis.zip(report.span).map(|(axis, span)| axis.format(span.last));
        let last_row =
            report.last_time.clone().filter(|_| report.last_time != last_scored).map(|time| ("last row", time));
        let facts = input.into_iter().chain([("size", size(report).join(", "))]).chain(last_row).chain(basis(report));
        let fact = |(name, fact): (&str, String)| {
            format!("<div><dt>{}</dt><dd>{}</dd></div>", capitalised(name), prose(&fact))
        };
        format!(r#"<dl class="basis">{}</dl>"#, String::from_iter(facts.map(fact)))
    }

    fn pvalues(&self) -> String {
        if self.report.reason.is_some() {
            return String::new();
        }
        let leading = [("For one look", one_look(self.report)), ("For watching", watching(self.report))];
        let lead = |(title, test): (&str, Test)| {
            tile(
                test.key,
                title,
                &format!("p = {}", optional(test.pvalue)),
                &format!("{}: {}", test.name, test.purpose),
            )
        };
        let others = tests(self.report).into_iter().filter(|test| leading.iter().all(|(_, lead)| lead.key != test.key));
        let others =
            String::from_iter(others.map(|test| tile(test.key, test.name, &optional(test.pvalue), test.purpose)));
        format!(
            r#"<dl class="pvalues lead">{}</dl><div class="charts">{}</div><details><summary>The other four p-values, and what luck alone would give</summary><dl class="pvalues">{others}</dl><div class="charts">{}</div></details>"#,
            leading.map(lead).concat(),
            self.leading_charts(),
            self.further_charts(),
        )
    }

    fn model_name(&self, id: &str, medium: Medium) -> String {
        if self.details.is_some() { medium.model_link(&self.report.search, id) } else { formula(&shorten(id, 200)) }
    }

    fn edges(&self, medium: Medium) -> String {
        let report = self.report;
        if report.edges.is_empty() {
            return String::new();
        }
        let units = Units::of(report);
        let row = |edge: &Edge| {
            let name = self.model_name(&edge.id, medium);
            let [since, found] = [edge.state.since, edge.state.found].map(|time| moment(report, time));
            vec![
                name,
                badge(edge.status, report),
                since,
                found,
                units.show(edge.record.advantage()),
                units.show(edge.recent_advantage),
            ]
        };
        let shown = EdgeStatus::ALL.map(|status| report.edges_that_are(status).into_iter().take(SHOWN / 2));
        let shown = Vec::from_iter(shown.into_iter().flatten());
        let head = [
            ("Model", ""),
            ("Status", "whether it has faded or stopped"),
            ("Since", "when it took that status"),
            ("Found", "when it became an edge"),
            (&capitalised(&units.advantage_name()), "over the benchmark"),
            ("Lately", "the same in its last year, or 36 rows"),
        ];
        let is_cut = shown.len() < report.edges.len();
        let note = if is_cut {
            format!("the largest {} of {}", shown.len(), grouped(report.edges.len()))
        } else {
            String::new()
        };
        format!("<h3>Edges <small>{note}</small></h3>{}", explained_table("models", &head, shown.into_iter().map(row)))
    }

    fn models(&self, medium: Medium) -> String {
        let listed = self.details.filter(|(details, _)| !details.top.is_empty());
        listed.map(|(details, all)| model_table(self.report, details, all, medium)).unwrap_or_default()
    }

    /// The counts of what was found. Each filters the table of models, if the reader has one.
    fn findings(&self) -> String {
        let report = self.report;
        if report.reason.is_some() {
            return String::new();
        }
        let holding = report.edges_that_are(EdgeStatus::Holding).len();
        let of_edges = match report.edges.len() {
            edges if edges > holding => {
                format!("allows for repeated looks; {} faded or stopped", grouped(edges - holding))
            }
            _ => "allows for repeated looks".into(),
        };
        let is_unknown = report.superior.is_empty() && report.pvalues.spa_upper <= Some(report.level);
        let level = percent(report.level);
        let counts = [
            ("edges", Some(report.edges.len()), of_edges),
            (
                "superior",
                (!is_unknown).then_some(report.superior.len()),
                format!("for one look; a {level} risk that any is false"),
            ),
            ("discoveries", report.discoveries, format!("for one look; about {level} may be false")),
        ];
        let count = |(name, count, note): (&str, Option<usize>, String)| {
            let label = match (name, count) {
                ("edges", Some(1)) => "Edge".into(),
                ("discoveries", Some(1)) => "Discovery".into(),
                _ => capitalised(name),
            };
            let figure = count.map_or("–".into(), grouped);
            let content = format!("<span><b>{figure}</b> {label}</span><small>{note}</small>");
            match self.details.is_some() && count > Some(0) {
                true => format!(r#"<button type="button" class="count" data-show="{name}">{content}</button>"#),
                false => format!(r#"<div class="count">{content}</div>"#),
            }
        };
        let breadth = breadth(report).map(|breadth| paragraph("size", &breadth)).unwrap_or_default();
        format!(r#"<div class="counts">{}</div>{breadth}"#, counts.map(count).concat())
    }

    fn audits(&self) -> String {
        let mut html = String::new();
        for audit in self.audits {
            let AuditAccount { kind, scored, text, .. } = audit;
            let note = format!("the {kind} audit, as of {} scored rows", grouped(scored));
            _ = write!(html, "<h3>{} <small>{note}</small></h3>{}", audit.question(), paragraph("audit", text));
            if let Some((head, rows)) = audit.table.split_first() {
                html += &table("models", head, rows.iter().map(|row| row.iter().map(|cell| escape(cell)).collect()));
            }
            html.extend(audit.chart.iter().map(|chart| format!(r#"<div class="charts">{chart}</div>"#)));
        }
        html
    }

    fn rejected(&self) -> String {
        let row = |Rejection { time, cause }: &Rejection| vec![time.clone(), escape(cause)];
        let list = match self.rejections {
            None => return String::new(),
            Some([]) => paragraph("facts", "None since the daemon started."),
            Some(rejections) => table("notes", &[""; 0], rejections.iter().map(row)),
        };
        format!("<h3>Rejected input</h3>{list}")
    }
}
