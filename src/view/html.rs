//! The pieces that every view is made of.

use std::fmt::Write;

use serde::Deserialize;

use crate::base::names::shorten;

pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;").replace('\'', "&#39;")
}

pub fn paragraph(class: &str, text: &str) -> String {
    format!(r#"<p class="{class}">{}</p>"#, escape(text))
}

/// The cells of `rows` are HTML.
pub fn table(class: &str, head: &[impl AsRef<str>], rows: impl Iterator<Item = Vec<String>>) -> String {
    let mut html = format!(r#"<div class="scroll"><table class="{class}"><thead><tr>"#);
    for name in head {
        _ = write!(html, "<th>{}</th>", escape(name.as_ref()));
    }
    html += "</tr></thead><tbody>";
    for row in rows {
        _ = write!(html, "<tr><td>{}</td></tr>", row.join("</td><td>"));
    }
    html + "</tbody></table></div>"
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
        format!(r#"<a href="{}">{}</a>"#, escape(&address), escape(&shorten(id, 200)))
    }
}
