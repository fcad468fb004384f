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
    pub retired_by: Vec<EntryNumber>,
}

impl Trial {
    /// A retired model is no result, and still counts in every maximum.
    pub fn is_retired(&self) -> bool {
        !self.retired_by.is_empty()
    }
}
