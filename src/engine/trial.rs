//! A model as one of a search's trials.

use std::sync::Arc;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use crate::history::EntryNumber;
use crate::spec::Model;

/// A search's trials by id, in the order of arrival.
pub type Trials = IndexMap<Arc<str>, Trial>;

#[derive(Clone, Serialize, Deserialize)]
pub struct Trial {
    pub model: Arc<Model>,
    /// The model in its author's words.
    pub definition: Box<str>,
    /// Whether new rows must have the columns that it reads, while it is active.
    pub requires_columns: bool,
    /// The time of the last row that its author can have seen. Only later rows are evidence in the anytime test.
    pub registered_after: Option<i64>,
    /// Its declaration's entry, and the one that made it a model. A column may come after its declaration.
    pub declared_in: EntryNumber,
    pub joined_in: EntryNumber,
    pub retired_by: Vec<EntryNumber>,
    /// Set if the entry that brought the model was undone. Its id is then free for another model.
    pub undone: Option<Undone>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Undone {
    Alone,
    /// The entry had values that it reads, so the trial is lost to the maxima.
    WithValues,
}

impl Trial {
    /// A trial that this `entry` declares before any row.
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

    /// The entry whose undoing takes the trial back.
    pub fn entry(&self) -> EntryNumber {
        if self.requires_columns { self.declared_in } else { self.joined_in }
    }

    pub fn was_undone_with(&self, entry: EntryNumber) -> bool {
        self.undone.is_some() && (self.declared_in == entry || self.entry() == entry)
    }

    /// A retired model is no result, and still counts in every maximum.
    pub fn is_retired(&self) -> bool {
        !self.retired_by.is_empty() || self.undone.is_some()
    }
}

/// How many trials are in each state, kept so that a report need not go through them.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct TrialCounts {
    pub retired: usize,
    /// The trials that were undone with their values.
    pub lost: usize,
    /// Other models that read an undone column.
    pub stranded: usize,
    /// The retired and lost trials that are no longer in the catalog.
    pub abandoned: usize,
}
