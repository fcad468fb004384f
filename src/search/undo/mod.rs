//! Undoing an entry: the rows are as if it had never come, and the models that it brought are retired.

mod survivors;

use serde::{Deserialize, Serialize};
use survivors::Survivors;

use super::change::{CatalogChange, Draft};
use super::history::Patch;
use super::trial::Undone;
use super::{Admitted, Catalog, Entry, EntryNumber, Log, Phase, Retirement, Search, Settled, Trial};
use crate::base::error::{Result, refuse};
use crate::base::names::Names;
use crate::base::time::Axis;
use crate::expr::Dependents;
use crate::forecast::Protocol;

/// It holds all that was looked up in the log, so a replay need not look back.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Undo {
    pub entry: EntryNumber,
    /// As in a [`Retirement`].
    pub drops: bool,
    /// `None` if the entry had no values.
    pub restoration: Option<Restoration>,
}

/// What the other entries say of all that the undone one had written.
#[derive(Clone, Serialize, Deserialize)]
pub struct Restoration {
    pub patches: Vec<Patch>,
    /// The columns that no other entry has.
    vanished: Names,
    /// `None` if no other entry has any times.
    axis: Option<Axis>,
    pub last_row_entry: Option<EntryNumber>,
    misdated: Option<Misdated>,
}

/// The undone entry had rows that are dated after the clock. Nobody can have seen those, so they hold no
/// model's registration back.
#[derive(Clone, Serialize, Deserialize)]
struct Misdated {
    first_time: i64,
    /// How far the other rows reached, from each entry on that took them further.
    reaches: Vec<Reach>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Reach {
    entry: EntryNumber,
    time: i64,
}

impl Misdated {
    fn register(&self, trial: &mut Trial) {
        if trial.registered_after >= Some(self.first_time) {
            let known = &self.reaches[..self.reaches.partition_point(|reach| reach.entry <= trial.joined_in)];
            trial.registered_after = known.last().map(|reach| reach.time);
        }
    }
}

impl Search {
    /// This reads the whole `log`.
    pub(crate) fn admit_undo(&self, entry: EntryNumber, log: &dyn Log) -> Result<Admitted> {
        let mut undo = Undo { entry, drops: !self.ledger.has_scored, restoration: None };
        if self.ledger.undone.contains_key(&entry) {
            return Ok(Entry::Undo(undo).into());
        }
        let mut found = None;
        log.visit(entry..=entry, &mut |_, record| {
            found = Some(record.entry.clone());
            Ok(())
        })?;
        match found {
            None => refuse!("there is no entry {entry}: the log has 1 to {}", self.ledger.last_entry),
            Some(Entry::Settings) => refuse!("entry {entry} is the search's settings, which only --rebuild changes"),
            Some(Entry::Undo(Undo { entry: undone, .. }) | Entry::Abandonment(undone)) => {
                refuse!("entry {entry} is itself an undo; send the input of entry {undone} again")
            }
            Some(Entry::Retirement(Retirement { drops: true, .. })) => {
                refuse!("entry {entry} dropped models that had never been scored; send them again")
            }
            Some(Entry::Retirement(_)) => {}
            Some(Entry::Delivery(delivery)) if delivery.frames().next().is_none() => {}
            Some(Entry::Delivery(delivery)) => {
                let mut survivors = Survivors::of(entry, &delivery, self.latest_plausible_time());
                log.visit(1..=self.ledger.last_entry, &mut |number, record| {
                    if let Entry::Delivery(other) = &record.entry
                        && !self.ledger.undone.contains_key(&number)
                    {
                        survivors.take(number, other);
                    }
                    Ok(())
                })?;
                undo.restoration = Some(survivors.restoration());
            }
        }
        Ok(Entry::Undo(undo).into())
    }

    pub(super) fn draft_undo(&self, undo: &Undo) -> Result<Draft> {
        let mut draft = self.unchanged();
        if self.ledger.undone.contains_key(&undo.entry) {
            return Ok(Draft { is_void: true, ..draft });
        }
        let mut catalog = self.catalog.clone();
        catalog.forget_declarations(undo.entry);
        if let (Some(restoration), Phase::Settled(Settled { axis, .. })) = (&undo.restoration, &mut draft.phase) {
            for patch in &restoration.patches {
                draft.history.patch(patch)?;
            }
            catalog.forget_columns(&restoration.vanished);
            draft.history.series.retain(|piece| !piece.names.is_subset(&catalog.undone_columns));
            *axis = restoration.axis.unwrap_or(*axis);
        }
        let protocol = self.protocol();
        self.take_back_models(&mut catalog, undo, &protocol);
        if self.phase.settled().is_some() {
            catalog.take_stock(&protocol);
        }
        Ok(Draft { catalog: CatalogChange::Replace(Box::new(catalog)), ..draft })
    }

    /// Whether an undone entry has left trials that still take memory.
    pub(crate) fn has_trials_of(&self, entry: EntryNumber) -> bool {
        self.catalog.models.values().any(|trial| trial.was_undone_with(entry))
    }

    pub(super) fn draft_abandonment(&self, entry: EntryNumber) -> Draft {
        let mut catalog = self.catalog.clone();
        catalog.models.retain(|_, trial| !trial.was_undone_with(entry));
        catalog.counts.abandoned += self.catalog.models.len() - catalog.models.len();
        catalog.count(&self.protocol());
        Draft { catalog: CatalogChange::Replace(Box::new(catalog)), ..self.unchanged() }
    }

    fn take_back_models(&self, catalog: &mut Catalog, undo: &Undo, protocol: &Protocol) {
        let patches = undo.restoration.iter().flat_map(|restoration| &restoration.patches);
        let written = Names::from_iter(patches.flat_map(|patch| patch.cells.names.iter().cloned()));
        let readers_of_written = Dependents::of(&written, &protocol.features);
        let readers_of_undone = Dependents::of(&catalog.undone_columns, &protocol.features);
        let is_undone = |entry: EntryNumber| entry == undo.entry || self.ledger.undone.contains_key(&entry);
        let misdated = undo.restoration.as_ref().and_then(|restoration| restoration.misdated.as_ref());
        let has_columns =
            protocol.features.panel().map(|panel| panel.assets_among(&catalog.columns)).unwrap_or_default();
        catalog.models.retain(|_, trial| {
            trial.retired_by.retain(|&entry| entry != undo.entry);
            if let Some(misdated) = misdated.filter(|_| trial.joined_in >= undo.entry) {
                misdated.register(trial);
            }
            // A column that is a model of itself, by an earlier declaration, came with its entry too.
            let was_its_column =
                !trial.requires_columns && is_undone(trial.joined_in) && trial.model.is_among(&readers_of_undone);
            // So did the models on an asset that no other entry has. Those of the first rows only wait for others.
            let was_its_asset = trial.registered_after.is_some()
                && is_undone(trial.joined_in)
                && trial.model.asset().is_some_and(|asset| !has_columns[asset]);
            if trial.undone.is_some() || !(trial.declared_in == undo.entry || was_its_column || was_its_asset) {
                return true;
            }
            let has_lost_values = was_its_asset || trial.model.is_among(&readers_of_written);
            trial.undone = Some(if has_lost_values { Undone::WithValues } else { Undone::Alone });
            !undo.drops
        });
    }
}

impl Trial {
    fn was_undone_with(&self, entry: EntryNumber) -> bool {
        self.undone.is_some() && (self.declared_in == entry || self.entry() == entry)
    }
}

impl Catalog {
    fn forget_declarations(&mut self, entry: EntryNumber) {
        self.declared.retain(|_, first| *first != entry);
        self.open_declarations.retain(|declaration| declaration.entry != entry);
        self.closed_declarations.retain(|declaration| declaration.entry != entry);
    }

    /// They may come again, and the declarations of `columns` must then take them again.
    fn forget_columns(&mut self, columns: &Names) {
        if !columns.is_empty() {
            self.columns = Names::from_iter(self.columns.difference(columns).cloned()).into();
            self.undone_columns.extend(columns.iter().cloned());
            self.open_declarations.append(&mut self.closed_declarations);
            self.open_declarations.sort_by_key(|declaration| declaration.entry);
            self.close_declarations();
        }
    }
}
