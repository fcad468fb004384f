//! Applies an [`Entry`] in two steps: staging may fail and changes nothing; committing cannot fail.
//! A durable owner writes its journal between the two.

use std::sync::Arc;

use super::delivery::Growth;
use super::scoring::EngineChange;
use super::{Admitted, Catalog, Entry, Footprint, History, Phase, Progress, Receipt, Search};
use crate::base::error::Result;
use crate::base::frame::Frame;
use crate::spec::Limits;

pub struct Staged {
    pub entry: Entry,
    receipt: Receipt,
    draft: Draft,
    engine: EngineChange,
}

/// A search's names, models and rows as an entry leaves them. The engine follows from these.
pub(super) struct Draft {
    pub is_void: bool,
    pub catalog: CatalogChange,
    pub phase: Phase,
    pub history: History,
}

pub(super) enum CatalogChange {
    None,
    Grow(Box<Growth>),
    Replace(Box<Catalog>),
}

impl Staged {
    /// Whether committing would change nothing, so that there is nothing to record.
    pub fn is_void(&self) -> bool {
        self.draft.is_void
    }

    /// For a void entry that is not to be committed.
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
        receipt.removed_rows = self.history.len().saturating_sub(draft.history.len());
        let engine = self.plan_scoring(&entry, &draft, progress)?;
        let engine = self.prepare(engine, &draft, limits, progress)?;
        Ok(Staged { entry, receipt, draft, engine })
    }

    fn count_models(&self, change: &CatalogChange, receipt: &mut Receipt) {
        let models = self.catalog.models.len();
        match change {
            CatalogChange::None => {}
            CatalogChange::Grow(growth) => {
                let rebound = if growth.settles { models } else { 0 };
                receipt.accepted_models = growth.additions.models.len().saturating_sub(rebound);
                receipt.duplicate_models = growth.additions.repeated;
            }
            CatalogChange::Replace(catalog) => {
                receipt.retired_models = catalog.counts.retired.saturating_sub(self.catalog.counts.retired);
                receipt.dropped_models = models - catalog.models.len();
            }
        }
    }

    fn draft(&self, entry: &Entry, limits: &Limits) -> Result<Draft> {
        match entry {
            Entry::Delivery(delivery) => self.draft_delivery(delivery, limits),
            Entry::Retirement(retirement) => Ok(self.draft_retirement(retirement)),
            Entry::Undo(undo) => self.draft_undo(undo),
            Entry::Abandonment(entry) => Ok(self.draft_abandonment(*entry)),
            Entry::Settings => Ok(self.unchanged()),
        }
    }

    pub(super) fn unchanged(&self) -> Draft {
        Draft { is_void: false, catalog: CatalogChange::None, phase: self.phase.clone(), history: self.history.clone() }
    }

    /// Makes it the next entry.
    pub(crate) fn commit(&mut self, staged: Staged, progress: Progress) -> Receipt {
        let Staged { entry, receipt, draft, engine } = staged;
        self.enter(&entry, draft);
        self.change_engine(engine, progress);
        self.ledger.has_scored |= self.scored() > 0;
        Receipt { entry: Some(self.ledger.last_entry), ..receipt }
    }

    fn enter(&mut self, entry: &Entry, draft: Draft) {
        self.ledger.enter(entry, &self.history);
        let models = self.catalog.models.len();
        match (draft.catalog, entry) {
            (CatalogChange::Grow(mut growth), Entry::Delivery(delivery)) => {
                // A new field may make an asset present in rows in which it was not.
                let changes_the_past = |series: &Arc<Frame>| {
                    self.spec.definition.is_panel() || !series.names.is_disjoint(&self.catalog.undone_columns)
                };
                if delivery.series.as_ref().is_some_and(changes_the_past) {
                    self.ledger.rewrite();
                }
                if growth.settles {
                    self.footprint = Footprint::default();
                }
                self.footprint.absorb(std::mem::take(&mut growth.footprint));
                self.catalog.grow(*growth, delivery, self.ledger.last_entry, &draft.phase);
            }
            (CatalogChange::Replace(catalog), _) => self.catalog = *catalog,
            _ => {}
        }
        self.phase = draft.phase;
        self.history = draft.history;
        if self.catalog.models.len() < models {
            self.remeasure();
        }
    }

    /// Applies an entry that was accepted before. The engine is given up if it would have to start afresh, or
    /// might outgrow `room`. A search without one stays so, until [`Self::rescore`] has scored all its rows in one pass.
    pub(crate) fn replay(&mut self, entry: Entry, room: f64) -> Result<()> {
        let draft = self.draft(&entry, &Limits::NONE)?;
        let growth = if let CatalogChange::Grow(growth) = &draft.catalog { growth.footprint.bytes() } else { 0.0 };
        let change = match self.engine.is_some() && self.footprint.bytes() + growth <= room {
            true => self.plan_scoring(&entry, &draft, &|_| ())?,
            false => EngineChange::Rescore,
        };
        self.enter(&entry, draft);
        match change {
            EngineChange::Rescore => self.engine = None,
            change => self.change_engine(change, &|_| ()),
        }
        self.ledger.has_scored |= self.scored() > 0;
        Ok(())
    }
}
