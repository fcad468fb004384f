//! Applies an [`Entry`] in two steps: staging may fail and changes nothing; committing cannot fail.
//! A durable owner writes its journal between the two.

use std::sync::Arc;

use super::Search;
use crate::base::error::Result;
use crate::base::frame::Frame;
use crate::engine::Progress;
use crate::memory::Footprint;
use crate::search::contents::Contents;
use crate::search::draft::{CatalogChange, Draft};
use crate::search::plan::{EngineChange, Planner};
use crate::search::screen::Rescreening;
use crate::search::{Admitted, Entry, Receipt, delivery, retirement, undo};
use crate::spec::Limits;

pub struct Staged {
    pub entry: Entry,
    receipt: Receipt,
    draft: Draft,
    rescreening: Option<Rescreening>,
    engine: EngineChange,
}

impl Staged {
    /// Whether committing would change nothing, so that there is nothing to record.
    pub fn is_void(&self) -> bool {
        self.draft.is_void
    }

    /// The receipt of a void entry, which is not to be committed.
    pub fn into_receipt(self) -> Receipt {
        self.receipt
    }
}

impl Search {
    /// Checks an entry and does all of its work that can fail.
    pub(crate) fn stage(&self, admitted: Admitted, limits: &Limits, progress: Progress) -> Result<Staged> {
        let Admitted { entry, mut receipt } = admitted;
        let draft = self.draft(&entry, limits)?;
        self.count_models(&draft.catalog, &mut receipt);
        receipt.removed_rows = self.contents.history.len().saturating_sub(draft.history.len());
        let rescreening = self.rescreening(&entry, &draft, limits)?;
        let planner = self.planner(rescreening.as_ref());
        let engine = planner.plan(&entry, &draft, progress)?;
        let engine = planner.prepare(engine, &draft, self.footprint.bytes(), limits, progress)?;
        Ok(Staged { entry, receipt, draft, rescreening, engine })
    }

    pub(super) fn planner<'a>(&'a self, rescreening: Option<&'a Rescreening>) -> Planner<'a> {
        Planner {
            contents: &self.contents,
            engine: self.engine.as_deref(),
            screening: self.screening.as_ref(),
            rescreening,
        }
    }

    fn rescreening(&self, entry: &Entry, draft: &Draft, limits: &Limits) -> Result<Option<Rescreening>> {
        let before = self.screening.as_ref();
        let Some(mut rescreening) = Rescreening::plan(&self.contents, before, entry, draft)? else { return Ok(None) };
        rescreening.charge(&self.contents, before, draft, &self.footprint, limits)?;
        Ok(Some(rescreening))
    }

    fn count_models(&self, change: &CatalogChange, receipt: &mut Receipt) {
        let models = self.contents.catalog.models.len();
        match change {
            CatalogChange::None => {}
            CatalogChange::Grow(growth) => {
                let rebound = if growth.settles { models } else { 0 };
                receipt.accepted_models = growth.additions.models.len().saturating_sub(rebound);
                receipt.restored_models = growth.additions.restored.len();
                receipt.duplicate_models = growth.additions.repeated;
            }
            CatalogChange::Replace(catalog) => {
                receipt.retired_models = catalog.counts.retired.saturating_sub(self.contents.catalog.counts.retired);
                receipt.dropped_models = models - catalog.models.len();
            }
        }
    }

    fn draft(&self, entry: &Entry, limits: &Limits) -> Result<Draft> {
        let mut draft = self.draft_contents(entry, limits)?;
        if self.spec().definition.shard.is_some() {
            let Contents { ledger, history, catalog, .. } = &self.contents;
            draft.values_digest = Some(ledger.values_digest.after(entry, history, &draft.history, &catalog.columns)?);
        }
        Ok(draft)
    }

    fn draft_contents(&self, entry: &Entry, limits: &Limits) -> Result<Draft> {
        match entry {
            Entry::Delivery(delivery) => {
                delivery::draft(&self.contents, delivery, &self.footprint, !self.records.is_empty(), limits)
            }
            Entry::Retirement(retirement) => Ok(retirement::draft(&self.contents, retirement)),
            Entry::Undo(undo) => undo::draft(&self.contents, undo),
            Entry::Abandonment(entry) => Ok(undo::draft_abandonment(&self.contents, *entry)),
            Entry::Settings => Ok(Draft::unchanged(&self.contents)),
        }
    }

    /// Makes a staged entry the next one.
    pub(crate) fn commit(&mut self, staged: Staged, progress: Progress) -> Receipt {
        let Staged { entry, receipt, draft, rescreening, engine } = staged;
        self.enter(&entry, draft, rescreening);
        self.change_engine(engine, progress);
        self.contents.ledger.has_scored |= self.scored() > 0;
        Receipt { entry: Some(self.contents.ledger.last_entry), ..receipt }
    }

    fn enter(&mut self, entry: &Entry, draft: Draft, rescreening: Option<Rescreening>) {
        self.contents.ledger.enter(entry, &self.contents.history);
        let models = self.contents.catalog.models.len();
        match (draft.catalog, entry) {
            (CatalogChange::Grow(mut growth), Entry::Delivery(delivery)) => {
                // A new field may make an asset present in rows in which it was not.
                let changes_the_past = |series: &Arc<Frame>| {
                    self.contents.spec.definition.is_panel()
                        || !series.names.is_disjoint(&self.contents.catalog.undone_columns)
                };
                if delivery.series.as_ref().is_some_and(changes_the_past) || !growth.additions.restored.is_empty() {
                    self.contents.ledger.rewrite();
                }
                if growth.settles {
                    self.footprint = Footprint::default();
                }
                self.footprint.absorb(std::mem::take(&mut growth.footprint));
                self.contents.catalog.grow(*growth, delivery, self.contents.ledger.last_entry, &draft.phase);
            }
            (CatalogChange::Replace(catalog), _) => self.contents.catalog = *catalog,
            _ => {}
        }
        self.contents.ledger.values_digest = draft.values_digest.unwrap_or_default();
        self.contents.phase = draft.phase;
        self.contents.history = draft.history;
        let mut needs_measuring = self.contents.catalog.models.len() < models;
        if let Some((mut rescreening, holdout)) = rescreening.zip(self.contents.spec.definition.holdout.as_ref()) {
            if !rescreening.keeps_tested {
                needs_measuring = true;
                self.contents.ledger.rewrite();
            }
            self.footprint.absorb(std::mem::take(&mut rescreening.footprint));
            self.screening = Some(rescreening.apply(self.screening.take(), &self.contents, holdout));
        }
        if needs_measuring {
            self.remeasure();
        }
    }

    /// Applies an entry that was accepted before. The engine is given up if it would have to start afresh, or
    /// might outgrow `room`. A search without one stays so, until [`Self::rescore`] has scored all its rows in one pass.
    pub(crate) fn replay(&mut self, entry: Entry, room: f64) -> Result<()> {
        let draft = self.draft(&entry, &Limits::NONE)?;
        let growth = if let CatalogChange::Grow(growth) = &draft.catalog { growth.footprint.bytes() } else { 0.0 };
        let rescreening = if self.engine.is_some() {
            self.rescreening(&entry, &draft, &Limits::NONE)?
        } else {
            self.screening = None;
            None
        };
        let growth = growth + rescreening.as_ref().map_or(0.0, |rescreening| rescreening.footprint.bytes());
        let change = match self.engine.is_some() && self.footprint.bytes() + growth <= room {
            true => self.planner(rescreening.as_ref()).plan(&entry, &draft, &|_| ())?,
            false => EngineChange::Rescore,
        };
        self.enter(&entry, draft, rescreening);
        match change {
            EngineChange::Rescore => self.engine = None,
            change => self.change_engine(change, &|_| ()),
        }
        self.contents.ledger.has_scored |= self.scored() > 0;
        Ok(())
    }
}
