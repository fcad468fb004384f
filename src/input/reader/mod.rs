//! What reading needs to know of one search: its settings, its stored columns, and what it will make of new ones.

mod assets;
mod globs;
mod groups;
mod lookalikes;
pub mod notes;
mod periods;
mod roles;

use std::sync::{Arc, OnceLock};

use crate::base::memory::Claim;
use crate::base::names::{Names, Spellings};
use crate::base::time::Axis;
use crate::history::History;
use crate::search::Search;
use crate::spec::{InputSettings, Kind, Limits, ModelSpec, SearchSpec};

/// What one request says of how to read it.
#[derive(Clone, Default)]
pub struct ReadOptions {
    /// Settings that take the place of the search's own.
    pub settings: InputSettings,
    /// The time column, in the place of the config's.
    pub time: Option<String>,
    /// The kind of model that every column is to become.
    pub kind: Option<Kind>,
    /// Whether these are only the lines so far of a longer text.
    pub expects_more: bool,
}

#[derive(Clone)]
pub struct Reader {
    pub spec: Arc<SearchSpec>,
    pub limits: Limits,
    pub history: History,
    pub settings: InputSettings,
    pub(in crate::input) time: Option<String>,
    pub(in crate::input) kind: Option<Kind>,
    pub(in crate::input) expects_more: bool,
    pub(in crate::input) axis: Option<Axis>,
    pub(in crate::input) known: Arc<Names>,
    /// The stored columns and fields that are models of returns.
    stored_returns: Arc<Names>,
    spellings: Arc<OnceLock<Spellings>>,
    /// The declarations beside the config's that may yet take a column.
    pub declarations: Vec<ModelSpec>,
    /// Whether a table without a time column may be taken in the order of its rows.
    pub numbers_rows: bool,
}

impl Reader {
    pub fn new(search: &Search) -> Self {
        Self {
            spec: search.spec().clone(),
            limits: search.spec().limits.clone(),
            history: search.contents().history.clone(),
            settings: search.spec().input.clone(),
            time: search.spec().time.clone(),
            kind: None,
            expects_more: false,
            axis: search.contents().axis(),
            known: search.contents().catalog.columns.clone(),
            stored_returns: search.contents().catalog.columns_of_returns.clone(),
            spellings: Arc::default(),
            declarations: search.contents().catalog.open_declarations.iter().map(|open| open.spec.clone()).collect(),
            numbers_rows: false,
        }
    }

    pub fn for_request(&self, options: &ReadOptions, claim: &Arc<Claim>) -> Self {
        let mut settings = self.settings.overridden_by(&options.settings);
        // Columns that are to be models are no more assets of the config's field.
        if options.kind.is_some() {
            settings.field.clone_from(&options.settings.field);
        }
        Self {
            limits: self.limits.charged_to(claim),
            settings,
            time: options.time.clone().or_else(|| self.time.clone()),
            kind: options.kind,
            expects_more: options.expects_more,
            ..self.clone()
        }
    }

    /// Whether a column is stored, in whichever letter case.
    pub(in crate::input) fn is_stored(&self, name: &str) -> bool {
        self.known.contains(name) || self.stored_spelling(name).is_some()
    }

    fn stored_spelling(&self, name: &str) -> Option<&String> {
        self.spellings.get_or_init(|| Spellings::of(&*self.known)).find(name)
    }

    pub(in crate::input) fn skips_last(&self) -> bool {
        self.settings.skip_last == Some(true)
    }
}
