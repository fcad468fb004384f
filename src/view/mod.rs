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
mod overdue;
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
pub use details::{Details, DetailsDraft};
pub use html::{Medium, Place, View};
use html::{escape, paragraph};
pub use model::ModelView;
pub use model_table::AllModels;
pub use overdue::Recency;
pub use overview::overview;
pub use search::{Rejection, SearchView};
pub use search_charts::audit_chart;
pub use series_file::SeriesFormat;
pub use verdict::{Objection, Verdict};

use crate::results::Report;

const TABLE_SCRIPT: &str =
    concat!(include_str!("dom.js"), include_str!("columns.js"), include_str!("csv.js"), include_str!("table.js"));

fn document(medium: Medium, title: &str, controls: &str, body: &str, script: &str) -> String {
    format!(
        r#"<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,"><title>{}</title><style>{}</style></head>
<body><header><a class="home" href="{}">realitycheck</a>{controls}</header>
<main>{body}</main><script>{TABLE_SCRIPT}{script}</script></body></html>
"#,
        escape(title),
        include_str!("style.css"),
        medium.home(),
    )
}

/// One view, in a page that refetches itself. A locked one asks for the token.
pub fn live_page(view: &View, is_locked: bool) -> String {
    let hidden = if is_locked { "" } else { " hidden" };
    let (class, status) = view.overdue.as_deref().map_or(("", "live"), |overdue| ("overdue", overdue));
    let controls = [
        r#"<span id="refusal" role="alert"></span>"#.into(),
        format!(r#"<form id="unlock"{hidden}>"#),
        r#"<input type="password" aria-label="Token" placeholder="Token, to see the models" autocomplete="off">"#
            .into(),
        r#"<button>Unlock</button></form><button id="lock" hidden>Lock</button>"#.into(),
        format!(r#"<span id="status" role="status" class="{class}">{}</span>"#, escape(status)),
    ];
    document(Medium::Live, &view.title, &controls.concat(), &view.html, include_str!("live.js"))
}

/// A notice in the place of a view that cannot be shown.
pub fn notice(text: &str) -> View {
    let text = words::capitalised(text);
    View::new(&text, format!("<section>{}</section>", paragraph("verdict waiting", &text)))
}

impl Place {
    /// The search that is meant: the one named, or the only one. `None` means the overview.
    pub fn search_among<'a>(&'a self, names: &[&'a str]) -> Option<&'a str> {
        self.search.as_deref().or(if let [only] = names { Some(only) } else { None })
    }
}

/// All the views in one file, of which a script shows the one that the address names.
pub fn file(searches: &[SearchView], models: &[ModelView], audience: &Audience) -> String {
    let reports = Vec::from_iter(searches.iter().map(|search| search.report));
    let of_search = |report: &Report| format!(r#" data-search="{}""#, escape(&report.search));
    let mut views = Vec::from_iter((searches.len() > 1).then(|| (String::new(), overview(&reports, Medium::File))));
    views.extend(searches.iter().map(|search| (of_search(search.report), search.render(Medium::File, audience))));
    views.extend(models.iter().map(|model| {
        let place = format!(r#"{} data-model="{}" hidden"#, of_search(model.report), escape(&model.result.id));
        (place, model.render(Medium::File, audience))
    }));
    let wrap = |(place, View { title, html, .. }): &(String, View)| {
        format!(r#"<div class="view" data-title="{}"{place}>{html}</div>"#, escape(title))
    };
    let title = views.first().map_or("", |(_, view)| &view.title);
    document(Medium::File, title, "", &String::from_iter(views.iter().map(wrap)), include_str!("file.js"))
}
