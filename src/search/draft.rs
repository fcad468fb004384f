//! What an entry would leave of a search, before anything is changed.

use super::catalog::Catalog;
use super::contents::Contents;
use super::growth::Growth;
use super::phase::Phase;
use super::values_digest::ValuesDigest;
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
