//! The status page and the HTML report: the same self-contained views, served one at a time or all in one file.

mod answer;
mod audience;
mod audits;
mod basis;
mod chart;
mod details;
mod html;
mod judgement;
mod model;
mod model_charts;
mod model_table;
mod one_look;
mod overview;
mod search;
mod search_charts;
mod series_file;
mod signal_charts;
mod support;
pub mod units;
mod verdict;
pub mod words;

pub use audience::{Audience, Instruction};
pub use audits::{AuditAccount, Narrator};
pub use basis::basis;
use chart::POINTS;
pub use details::{Details, DetailsDraft};
pub use html::{Medium, Place};
use html::{escape, paragraph};
pub use model::ModelView;
pub use model_table::AllModels;
pub use overview::overview;
pub use search::{Rejection, SearchView};
pub use search_charts::audit_chart;
pub use series_file::SeriesFormat;
pub use verdict::{Objection, Verdict};

const TABLE_SCRIPT: &str =
    concat!(include_str!("dom.js"), include_str!("columns.js"), include_str!("csv.js"), include_str!("table.js"));

fn document(medium: Medium, controls: &str, body: &str, script: &str) -> String {
    format!(
        r#"<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,"><title>realitycheck</title><style>{}</style></head>
<body><header><a class="home" href="{}">realitycheck</a>{controls}</header>
<main>{body}</main><script>{TABLE_SCRIPT}{script}</script></body></html>
"#,
        include_str!("style.css"),
        medium.home(),
    )
}

/// One view, in a page that refetches itself. A locked one asks for the token.
pub fn live_page(view: &str, is_locked: bool) -> String {
    let form = r#"<form id="unlock"><input type="password" aria-label="Token" placeholder="Token, to see model details" autocomplete="off"><button>Unlock</button></form>"#;
    let controls = format!(r#"{}<span id="status" role="status">live</span>"#, if is_locked { form } else { "" });
    document(Medium::Live, &controls, view, include_str!("live.js"))
}

/// A notice in the place of a view that cannot be shown.
pub fn notice(text: &str) -> String {
    format!("<section>{}</section>", paragraph("verdict waiting", &words::capitalised(text)))
}

impl Place {
    /// The search that is meant: the one named, or the only one. `None` means the overview.
    pub fn search_among<'a>(&'a self, names: &[&'a str]) -> Option<&'a str> {
        self.search.as_deref().or(if let [only] = names { Some(only) } else { None })
    }
}

/// All the views in one file, of which a script shows the one that the address names.
pub fn file(searches: &[SearchView], models: &[ModelView], audience: &Audience) -> String {
    let mut body = String::new();
    if searches.len() > 1 {
        let reports = Vec::from_iter(searches.iter().map(|search| search.report));
        body += &format!(r#"<div class="view">{}</div>"#, overview(&reports, Medium::File));
    }
    for view in searches {
        let search = escape(&view.report.search);
        body += &format!(r#"<div class="view" data-search="{search}">{}</div>"#, view.render(Medium::File, audience));
    }
    for view in models {
        let place =
            format!(r#"data-search="{}" data-model="{}""#, escape(&view.report.search), escape(&view.result.id));
        body += &format!(r#"<div class="view" {place} hidden>{}</div>"#, view.render(Medium::File, audience));
    }
    document(Medium::File, "", &body, include_str!("file.js"))
}
