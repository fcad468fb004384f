//! A model as one of a search's trials.

use std::sync::Arc;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use crate::spec::Model;

/// By id, in the order of arrival.
pub type Trials = IndexMap<Arc<str>, Trial>;

#[derive(Clone, Serialize, Deserialize)]
pub struct Trial {
    pub model: Arc<Model>,
    /// In its author's words.
    pub definition: Box<str>,
    /// The time of the last row that its author can have seen. Only later rows are evidence in the anytime test.
    pub registered_after: Option<i64>,
}
