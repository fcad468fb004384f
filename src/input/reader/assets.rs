//! Gives the columns of many assets their names, `field[asset]`.

use std::collections::HashSet;

use super::Reader;
use crate::expr::{PanelName, labels};
use crate::input::table::Table;
use crate::input::table::headers::plain;

/// What vendors call fields.
const FIELD_NAMES: [&str; 8] = ["open", "high", "low", "close", "adjclose", "volume", "price", "return"];

/// The labels of a column that pandas has written from two levels, as in `('Close', 'AAPL')`.
fn tuple(name: &str) -> Option<[&str; 2]> {
    let (first, second) = name.strip_prefix('(')?.strip_suffix(')')?.split_once(", ")?;
    Some([first, second].map(|label| label.trim_matches(['\'', '"'])))
}

impl Reader {
    pub(in crate::input) fn field(&self) -> Option<&str> {
        self.settings.field.as_deref().filter(|field| !field.is_empty())
    }

    /// Whether a column will hold a field of one of the search's assets.
    pub(in crate::input) fn is_of_asset(&self, name: &str) -> bool {
        self.spec.definition.universe().locate(name).is_some()
    }

    /// The names under which the columns of a wide table are stored.
    pub(in crate::input) fn stored_names(&self, table: &Table) -> Vec<String> {
        let levels = |name| table.levels.get(name).map(|labels| labels.each_ref().map(String::as_str)).or(tuple(name));
        let is_panel = self.spec.definition.is_panel();
        let labels =
            Vec::from_iter(table.columns.iter().map(|column| is_panel.then(|| levels(&column.name)).flatten()));
        let likeness = |level: usize| {
            let distinct = HashSet::<&str>::from_iter(labels.iter().flatten().map(|labels| labels[level]));
            distinct.into_iter().filter(|label| FIELD_NAMES.contains(&&*plain(label)) || self.is_named(label)).count()
        };
        let of_fields = usize::from(likeness(1) > likeness(0));
        // Beside columns that spell the field out, the others are plain.
        let mut spelt_out = table.columns.iter().filter_map(|column| PanelName::parse(&column.name));
        let field = self.field().filter(|field| !spelt_out.any(|name| name.field.eq_ignore_ascii_case(field)));
        let stored_name = |name: &String, labels: Option<[&str; 2]>| match (labels, field) {
            (Some([plain, ""]), _) => plain.into(),
            (Some(labels), _) => PanelName { field: labels[of_fields], asset: labels[1 - of_fields] }.to_string(),
            (None, Some(field))
                if !name.is_empty() && PanelName::parse(name).is_none() && !self.known.contains(name) =>
            {
                PanelName { field, asset: name }.to_string()
            }
            (None, _) => name.clone(),
        };
        table.columns.iter().zip(&labels).map(|(column, &labels)| stored_name(&column.name, labels)).collect()
    }

    /// The names of a long table's `fields` for each of its `keys`, a field at a time.
    pub(in crate::input) fn widened_names(&self, fields: &[&str], keys: &[String]) -> Vec<String> {
        let only = match &Vec::from_iter(fields.iter().filter(|field| !labels::is_label(field)))[..] {
            &[only] => Some(*only),
            _ => None,
        };
        let stored_field = |field| match self.field() {
            Some(name) if only == Some(field) && !self.is_named(field) => name,
            _ => field,
        };
        if only.is_some() && self.field().is_none() && !self.spec.definition.is_panel() {
            return keys.to_vec();
        }
        let fields = fields.iter().map(|&field| stored_field(field));
        fields.flat_map(|field| keys.iter().map(move |asset| PanelName { field, asset }.to_string())).collect()
    }
}
