//! A model as one of a search's trials.

use std::sync::Arc;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::EntryNumber;
use crate::spec::Model;

/// By id, in the order of arrival.
pub type Trials = IndexMap<Arc<str>, Trial>;

#[derive(Clone, Serialize, Deserialize)]
pub struct Trial {
    pub model: Arc<Model>,
    /// In its author's words.
    pub definition: Box<str>,
    /// Whether new rows must have the columns that it reads, while it is active.
    pub requires_columns: bool,
    /// The time of the last row that its author can have seen. Only later rows are evidence in the anytime test.
    pub registered_after: Option<i64>,
    /// Its declaration's entry, and the one that made it a model. A column may come after its declaration.
    pub declared_in: EntryNumber,
    pub joined_in: EntryNumber,
    pub retired_by: Vec<EntryNumber>,
    /// If the entry that brought it was undone. Its id is then free for another model.
    pub undone: Option<Undone>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Undone {
    Alone,
    /// The entry had values that it reads, so the trial is lost to the maxima.
    WithValues,
}

impl Trial {
    /// One that this `entry` declares before any row.
    pub fn new(model: Model, definition: String, entry: EntryNumber) -> Self {
        Self {
            model: Arc::new(model),
            definition: definition.into(),
            requires_columns: true,
            registered_after: None,
            declared_in: entry,
            joined_in: entry,
            retired_by: Vec::new(),
            undone: None,
        }
    }

    /// The entry to undo, to be rid of it.
    pub fn entry(&self) -> EntryNumber {
        if self.requires_columns { self.declared_in } else { self.joined_in }
    }

    /// A retired model is no result, and still counts in every maximum.
    pub fn is_retired(&self) -> bool {
        !self.retired_by.is_empty() || self.undone.is_some()
    }
}
