//! Which columns of text are read as groups of assets.

use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array};

use super::Reader;
use crate::base::names::Names;
use crate::expr::{PanelName, groups_in, labels};
use crate::input::table::numbers::is_missing;
use crate::input::table::{Column, Table};

impl Reader {
    /// In lower case, the fields that a formula uses as groups, that the settings list, or that are stored as groups.
    fn group_fields(&self) -> Names {
        let depth = self.limits.sizes().depth;
        let used = Vec::from_iter(self.texts().flat_map(|text| groups_in(text, depth)));
        let grids =
            self.all_declarations().flat_map(|model| &model.grid).filter(|(name, _)| used.contains(&name.as_str()));
        let of_grids = grids.flat_map(|(_, values)| values.iter().filter_map(|value| value.name()));
        let bare =
            |name| crate::expr::Dialect::ALL.into_iter().find_map(|dialect| dialect.bare_name(name)).unwrap_or(name);
        let stored = self.known.iter().filter_map(|name| labels::source_of(name));
        let listed = self.settings.groups.iter().map(String::as_str);
        used.iter().copied().chain(of_grids.map(bare)).chain(stored).chain(listed).map(str::to_lowercase).collect()
    }

    /// Turns the text of groups into the numbers that stand for it. A group that is stored as numbers stays so.
    pub(in crate::input) fn encode_groups(&self, table: &mut Table, is_long: bool) {
        let is_candidate =
            |column: &Column| column.cells().is_some() && (is_long || PanelName::parse(&column.name).is_some());
        if !self.spec.definition.is_panel() || self.kind.is_some() || !table.columns.iter().any(is_candidate) {
            return;
        }
        let fields = self.group_fields();
        let field_of = |name: &str| PanelName::parse(name).map_or(name, |name| name.field).to_lowercase();
        for column in table.columns.iter_mut().filter(|column| is_candidate(column)) {
            let field = field_of(&column.name);
            if !fields.contains(&field) {
                continue;
            }
            let is_stored = |field: &str| self.known.iter().any(|name| field_of(name) == field);
            let cells = || column.cells().into_iter().flatten().map(|cell| Some(cell).filter(|cell| !is_missing(cell)));
            let has_words = || cells().flatten().any(|cell| cell.parse::<f64>().is_err());
            let is_blank = || cells().all(|cell| cell.is_none());
            if is_stored(&labels::stored_name(&field)) || (!is_stored(&field) && (has_words() || is_blank())) {
                let codes: ArrayRef = Arc::new(Float64Array::from_iter(cells().map(|cell| cell.map(labels::code))));
                *column = Column {
                    name: labels::stored_name(&column.name),
                    chunks: vec![codes],
                    is_index: false,
                    period: None,
                };
            }
        }
    }
}
