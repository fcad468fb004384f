//! Columns of text that tell groups of assets apart, such as a sector. They are stored as numbers, under names of their own.

use super::panel::PanelName;
use crate::base::random::hash_text;

const ENDING: &str = ":group";

/// The name under which the text of a field, or of a column `field[asset]`, is stored.
pub fn stored_name(name: &str) -> String {
    match PanelName::parse(name) {
        Some(PanelName { field, asset }) => format!("{field}{ENDING}[{asset}]"),
        None => format!("{name}{ENDING}"),
    }
}

/// The field as the data names it, if `name` is a [stored one](stored_name).
pub fn source_of(name: &str) -> Option<&str> {
    PanelName::parse(name).map_or(name, |name| name.field).strip_suffix(ENDING)
}

pub fn is_label(name: &str) -> bool {
    source_of(name).is_some()
}

/// The number that stands for a text, in any file and any release. It has 44 bits, so that no two pass for one value.
pub fn code(text: &str) -> f64 {
    (hash_text(text) >> 20) as f64
}
