//! Notes on keys and columns that are probably one, spelt in two ways.

use indexmap::{IndexMap, IndexSet};
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::Reader;
use crate::base::names::{Names, excerpt};
use crate::expr::PanelName;

const MOST_SHOWN: usize = 10;

/// A name without its letter case, accents, width and invisible characters.
fn skeleton(name: &str) -> String {
    if name.is_ascii() {
        return name.to_ascii_lowercase();
    }
    let is_invisible = |c: char| matches!(c, '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}');
    name.nfkd().filter(|&c| !is_combining_mark(c) && !is_invisible(c)).flat_map(char::to_lowercase).collect()
}

/// What tells a column's series from the others: its key if it has one.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Label<'a> {
    is_key: bool,
    text: &'a str,
}

impl<'a> Label<'a> {
    fn of(column: &'a str) -> Self {
        let key = PanelName::parse(column).map(|name| name.asset);
        Self { is_key: key.is_some(), text: key.unwrap_or(column) }
    }
}

impl Reader {
    /// A note on the new names among those `sent` that look like others.
    pub(in crate::input) fn note_on_lookalikes(&self, sent: &Names) -> Option<String> {
        // A stored column that is sent in another case only is that column.
        let is_respelt = |name: &String| self.stored_spelling(name).is_some_and(|stored| !sent.contains(stored));
        let new = Vec::from_iter(sent.iter().filter(|name| !self.known.contains(*name) && !is_respelt(name)));
        if new.is_empty() {
            return None;
        }
        let known = IndexSet::<_>::from_iter(self.known.iter().map(|name| Label::of(name)));
        let mut first_spellings = IndexMap::new();
        let mut pairs = IndexSet::new();
        for label in known.iter().copied().chain(new.into_iter().map(|name| Label::of(name))) {
            let first = *first_spellings.entry((label.is_key, skeleton(label.text))).or_insert(label.text);
            if first != label.text && !known.contains(&label) {
                pairs.insert(format!("`{}` and `{}`", excerpt(first), excerpt(label.text)));
            }
        }
        let more =
            if pairs.len() > MOST_SHOWN { format!("; and {} more", pairs.len() - MOST_SHOWN) } else { String::new() };
        let shown = Vec::from_iter(pairs.into_iter().take(MOST_SHOWN)).join("; ");
        (!shown.is_empty()).then(|| format!(
            "Some names differ only in letter case, accents or width, and each was taken as a series of its own: {shown}{more}. If they are one, spell them alike."
        ))
    }
}
