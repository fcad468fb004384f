//! The pieces that every view is made of.

use std::fmt::Write;

use serde::Deserialize;

use crate::base::names::shorten;

pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;").replace('\'', "&#39;")
}

/// A model's id or a formula. A line may break in it, but not after a minus sign, which would then pass for a hyphen.
pub fn formula(text: &str) -> String {
    let mut html = String::new();
    let mut letters = text.chars();
    while let Some(letter) = letters.next() {
        match (letter == '-').then(|| letters.next()).flatten() {
            Some(next) => _ = write!(html, r#"<span class="whole">-{}</span>"#, escape(&next.to_string())),
            None => html += &escape(&letter.to_string()),
        }
    }
    html
}

/// A message, in which backticks mark names and code.
pub fn prose(text: &str) -> String {
    let mut html = String::new();
    let mut rest = text;
    while let Some((before, (code, after))) =
        rest.split_once('`').and_then(|(before, opened)| Some((before, opened.split_once('`')?)))
    {
        _ = write!(html, "{}<code>{}</code>", escape(before), formula(code));
        rest = after;
    }
    html + &escape(rest)
}

pub fn paragraph(class: &str, text: &str) -> String {
    format!(r#"<p class="{class}">{}</p>"#, prose(text))
}

/// The cells of `rows` are HTML.
pub fn table(class: &str, head: &[impl AsRef<str>], rows: impl Iterator<Item = Vec<String>>) -> String {
    explained_table(class, &Vec::from_iter(head.iter().map(|name| (name.as_ref(), ""))), rows)
}

/// A table whose `head` has each column's name, and a few words on what it holds.
pub fn explained_table(class: &str, head: &[(&str, &str)], rows: impl Iterator<Item = Vec<String>>) -> String {
    let mut html = format!(r#"<div class="scroll"><table class="{class}"><thead><tr>"#);
    for (name, meaning) in head {
        _ = write!(html, "<th>{}<small>{}</small></th>", escape(name), escape(meaning));
    }
    html += "</tr></thead><tbody>";
    for row in rows {
        _ = write!(html, "<tr><td>{}</td></tr>", row.join("</td><td>"));
    }
    html + "</tbody></table></div>"
}

/// A search's view, a model's, the overview or a notice.
pub struct View {
    /// For the browser's tab.
    pub title: String,
    pub html: String,
    /// Says how old the rows are, if newer ones should have come.
    pub overdue: Option<String>,
}

impl View {
    pub fn new(subject: &str, html: String) -> Self {
        Self { title: format!("{subject} · realitycheck"), html, overdue: None }
    }
}

/// Where a page is read.
#[derive(Clone, Copy, PartialEq)]
pub enum Medium {
    /// A server gives one view at a time.
    Live,
    /// One file holds all the views.
    File,
}

/// Which view is meant: the first page, a search's, or a model's.
#[derive(Default, Deserialize)]
pub struct Place {
    pub search: Option<String>,
    pub model: Option<String>,
}

impl Medium {
    pub fn home(self) -> &'static str {
        match self {
            Self::Live => "?",
            Self::File => "#",
        }
    }

    /// A search's name is safe in an address.
    pub fn search_address(self, search: &str) -> String {
        format!("{}search={search}", self.home())
    }

    pub fn search_link(self, search: &str) -> String {
        format!(r#"<a href="{}">{}</a>"#, escape(&self.search_address(search)), escape(search))
    }

    pub fn model_link(self, search: &str, id: &str) -> String {
        let model = String::from_iter(form_urlencoded::byte_serialize(id.as_bytes()));
        let address = format!("{}&model={model}", self.search_address(search));
        format!(r#"<a href="{}">{}</a>"#, escape(&address), formula(&shorten(id, 200)))
    }
}
