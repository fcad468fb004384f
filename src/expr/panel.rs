//! A search's assets, and the column that holds each field of each.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use crate::base::glob::{Case, Glob};
use crate::base::names::{self, Names};

/// The parts of a column's name, `field[asset]`.
#[derive(Clone, Copy)]
pub struct PanelName<'a> {
    pub field: &'a str,
    pub asset: &'a str,
}

impl<'a> PanelName<'a> {
    pub fn parse(column: &'a str) -> Option<Self> {
        let (field, asset) = column.strip_suffix(']')?.split_once('[')?;
        (!field.is_empty() && !asset.is_empty()).then_some(Self { field, asset })
    }
}

impl std::fmt::Display for PanelName<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}[{}]", self.field, self.asset)
    }
}

/// The keys that are assets. It is empty unless the search is a panel.
pub struct Universe {
    included: Vec<Glob>,
    excluded: Vec<Glob>,
}

impl Universe {
    /// A glob that starts with `!` leaves keys out.
    pub fn new(globs: &[String]) -> Self {
        let compile = |glob: &str| Glob::new(glob, Case::Ignored);
        Self {
            included: globs.iter().filter(|glob| !glob.starts_with('!')).map(|glob| compile(glob)).collect(),
            excluded: globs.iter().filter_map(|glob| glob.strip_prefix('!')).map(compile).collect(),
        }
    }

    /// `None` for a column that is the same for all assets.
    pub fn locate<'a>(&self, column: &'a str) -> Option<PanelName<'a>> {
        let name = PanelName::parse(column)?;
        let matches = |globs: &[Glob]| globs.iter().any(|glob| glob.matches(name.asset));
        (matches(&self.included) && !matches(&self.excluded)).then_some(name)
    }
}

/// A panel only grows, so an asset keeps its number.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Panel {
    assets: Names,
    /// By field, the column of each asset's number that has one.
    fields: IndexMap<String, IndexMap<String, usize>>,
}

impl Panel {
    /// This panel, with those of `columns` that belong to the `universe`.
    pub fn extended(&self, universe: &Universe, columns: &Names) -> Self {
        let mut panel = self.clone();
        for column in columns {
            let Some(PanelName { field, asset }) = universe.locate(column) else { continue };
            let (asset, _) = panel.assets.insert_full(asset.into());
            // Vendors differ in letter case, but two columns of one asset are two fields.
            let is_free = |known: &&String| {
                let columns = &panel.fields[*known];
                columns.contains_key(column) || columns.values().all(|&other| other != asset)
            };
            let spelling = match panel.fields.contains_key(field) {
                true => field,
                false => names::find(field, panel.fields.keys()).filter(is_free).map_or(field, String::as_str),
            };
            panel.fields.entry(spelling.into()).or_default().insert(column.clone(), asset);
        }
        panel
    }

    pub fn assets(&self) -> &Names {
        &self.assets
    }

    pub fn fields(&self) -> impl Iterator<Item = &String> + Clone {
        self.fields.keys()
    }

    /// One field's columns, each with its asset's number.
    pub fn columns_of(&self, field: &str) -> impl Iterator<Item = (&String, usize)> {
        self.fields.get(field).into_iter().flatten().map(|(column, &asset)| (column, asset))
    }

    /// Every field's columns, each with its asset's number.
    pub fn columns(&self) -> impl Iterator<Item = (&String, usize)> {
        self.fields().flat_map(|field| self.columns_of(field))
    }

    pub fn has_column(&self, column: &str) -> bool {
        self.fields.values().any(|columns| columns.contains_key(column))
    }

    /// Whether `field` is one, and all its columns are among `columns`.
    pub fn lies_within(&self, field: &str, columns: &Names) -> bool {
        self.fields.get(field).is_some_and(|own| own.keys().all(|column| columns.contains(column)))
    }

    /// By asset, whether it has any of `columns`.
    pub fn assets_among(&self, columns: &Names) -> Vec<bool> {
        let mut has_any = vec![false; self.assets.len()];
        for (column, asset) in self.columns() {
            has_any[asset] |= columns.contains(column);
        }
        has_any
    }
}
