//! What the owner of a search needs beyond the library's API: to admit input before staging it, and to keep the
//! search in files.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Search;
use crate::base::error::Result;
use crate::base::frame::Frame;
use crate::base::names::Names;
use crate::engine::{Progress, RewindableEngine, Training};
use crate::history::{EntryNumber, History};
use crate::search::catalog::Catalog;
use crate::search::contents::Contents;
use crate::search::ledger::Ledger;
use crate::search::phase::Phase;
use crate::search::screen::screening_of;
use crate::search::{Admitted, Delivery, Log, Receipt, Record, Selection, intake, retirement, returning, undo};
use crate::spec::{Kind, Revisions, SearchSpec};

/// What a checkpoint holds of a search: everything except its config, its rows and its replicate sums.
#[derive(Deserialize)]
pub struct SavedSearch {
    catalog: Catalog,
    phase: Phase,
    ledger: Ledger,
    pub engine: Option<Box<RewindableEngine>>,
    training: Option<Vec<Training>>,
}

impl Search {
    pub(crate) fn admit_first_config(&self) -> Result<Delivery> {
        intake::admit_first_config(&self.contents)
    }

    pub(crate) fn admit_config(&self, config: &SearchSpec) -> Result<Delivery> {
        intake::admit_config(&self.contents, config)
    }

    pub(crate) fn admit_observations(&self, frame: Frame, revisions: Revisions) -> Result<Admitted> {
        intake::admit_observations(&self.contents, frame, revisions)
    }

    pub(crate) fn admit_series(&self, frame: Frame, kind: Option<Kind>, revisions: Revisions) -> Result<Admitted> {
        intake::admit_series(&self.contents, frame, kind, revisions)
    }

    pub(crate) fn admit_retirement(&self, selection: Selection) -> Result<Admitted> {
        retirement::admit(&self.contents, selection)
    }

    pub(crate) fn admit_undo(&self, entry: EntryNumber, log: &dyn Log) -> Result<Admitted> {
        undo::admit(&self.contents, entry, log)
    }

    /// See [`returning::recognise`].
    pub(crate) fn recognise_returns(&self, admitted: Admitted, log: &dyn Log) -> Result<Admitted> {
        returning::recognise(&self.contents, admitted, log)
    }

    /// See [`intake::only_appends`].
    pub(crate) fn only_appends(&self, frame: &Frame) -> bool {
        intake::only_appends(&self.contents, frame)
    }

    /// Applies an entry without a record of it, in a search that is never corrected.
    pub(crate) fn apply(&mut self, admitted: impl Into<Admitted>, progress: Progress) -> Result<Receipt> {
        let staged = self.stage(admitted.into(), &self.contents.spec.limits, progress)?;
        Ok(self.commit(staged, progress))
    }

    /// Counts so many entries whose rows are joined to those of the next entry, and applied with it.
    pub(crate) fn count_joined_entries(&mut self, count: usize) {
        self.contents.ledger.last_entry += count as u64;
    }

    /// Makes every later batch of rows need these `columns`, as it would if the models that read them were there.
    pub(crate) fn require_columns(&mut self, columns: &Names) {
        self.contents.catalog.required.extend(columns.iter().cloned());
    }

    /// For a search that is replayed without scoring: takes every model for a trial, so that none is forgotten.
    pub(crate) fn assume_scored(&mut self) {
        self.contents.ledger.has_scored |= self.contents.phase.settled().is_some();
    }

    /// The history, so that its pieces can be moved between memory and files. Its rows must stay as they are.
    pub(crate) fn history_mut(&mut self) -> &mut History {
        &mut self.contents.history
    }

    pub(crate) fn records(&self) -> &Vec<Record> {
        &self.records
    }

    pub(crate) fn records_mut(&mut self) -> &mut Vec<Record> {
        &mut self.records
    }

    /// Frees the engine's memory, until the search is [rescored](Self::rescore).
    pub(crate) fn drop_engine(&mut self) {
        self.engine = None;
    }

    /// The search that a checkpoint held, with what is not stored derived again. Under another level it may
    /// have to be [rescored](Self::rescore).
    pub(crate) fn restore(spec: Arc<SearchSpec>, saved: SavedSearch, history: History) -> Self {
        let SavedSearch { catalog, phase, ledger, mut engine, training } = saved;
        engine = engine.filter(|engine| engine.fits_edge_threshold(spec.edge_threshold()));
        if let Some(engine) = &mut engine {
            engine.set_edge_threshold(spec.edge_threshold());
            engine.set_correction(spec.definition.bootstrap.correction);
        }
        let mut search = Self { engine, ..Self::of(Contents { spec, catalog, history, phase, ledger, clock: None }) };
        search.screening = training.and_then(|training| screening_of(&search.contents, Some(training)).ok().flatten());
        search.remeasure();
        search
    }

    /// What a checkpoint holds, in the layout of [`SavedSearch`].
    pub(crate) fn saved(&self) -> impl Serialize {
        let training = self.screening.as_ref().map(|screening| &screening.training);
        (&self.contents.catalog, &self.contents.phase, &self.contents.ledger, &self.engine, training)
    }
}
