//! What an entry would leave of a search, before anything is changed.

use super::catalog::Catalog;
use super::contents::Contents;
use super::growth::Growth;
use super::phase::Phase;
use super::values_digest::ValuesDigest;
use crate::engine::Trial;
use crate::history::History;

/// A search's names, models and rows as an entry leaves them. The engine follows from these.
pub struct Draft {
    pub is_void: bool,
    pub catalog: CatalogChange,
    pub phase: Phase,
    pub history: History,
    /// Only a shard keeps one.
    pub values_digest: Option<ValuesDigest>,
}

pub enum CatalogChange {
    None,
    Grow(Box<Growth>),
    Replace(Box<Catalog>),
}

impl Draft {
    /// The trials that the entry leaves, in order, from the one with the number `first` on.
    pub fn trials_from<'a>(&'a self, contents: &'a Contents, first: usize) -> impl Iterator<Item = &'a Trial> {
        let (earlier, additions) = match &self.catalog {
            CatalogChange::None => (&contents.catalog.models, None),
            CatalogChange::Grow(growth) if growth.settles => (&growth.additions.models, None),
            CatalogChange::Grow(growth) => (&contents.catalog.models, Some(&growth.additions)),
            CatalogChange::Replace(catalog) => (&catalog.models, None),
        };
        let restored = move |number: usize| additions?.restored.get(&number);
        let added = additions.into_iter().flat_map(|additions| additions.models.values());
        (first..earlier.len()).map(move |number| restored(number).unwrap_or(&earlier[number])).chain(added)
    }

    pub fn unchanged(contents: &Contents) -> Self {
        let Contents { phase, history, .. } = contents;
        Self {
            is_void: false,
            catalog: CatalogChange::None,
            phase: phase.clone(),
            history: history.clone(),
            values_digest: None,
        }
    }
}
