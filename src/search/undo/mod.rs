//! Undoing an entry: the rows are as if it had never come, and the models that it brought are retired.

mod survivors;

use survivors::Survivors;

use super::catalog::Catalog;
use super::contents::Contents;
use super::draft::{CatalogChange, Draft};
use super::phase::{Phase, Settled};
use super::restoration::Undo;
use super::{Admitted, Entry, Log, Retirement};
use crate::base::error::{Result, refuse};
use crate::base::names::Names;
use crate::engine::Undone;
use crate::expr::Dependents;
use crate::forecast::Protocol;
use crate::history::EntryNumber;

/// Works out what undoing an entry restores, from a pass over the whole `log`.
pub fn admit(contents: &Contents, entry: EntryNumber, log: &dyn Log) -> Result<Admitted> {
    let mut undo = Undo { entry, drops: !contents.ledger.has_scored, restoration: None };
    if contents.ledger.undone.contains_key(&entry) {
        return Ok(Entry::Undo(undo).into());
    }
    let mut found = None;
    log.visit(entry..=entry, &mut |_, record| {
        found = Some(record.entry.clone());
        Ok(())
    })?;
    match found {
        None => refuse!("there is no entry {entry}: the log has 1 to {}", contents.ledger.last_entry),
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
            let mut survivors = Survivors::of(entry, &delivery, contents.latest_plausible_time());
            log.visit(1..=contents.ledger.last_entry, &mut |number, record| {
                if let Entry::Delivery(other) = &record.entry
                    && !contents.ledger.undone.contains_key(&number)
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

pub fn draft(contents: &Contents, undo: &Undo) -> Result<Draft> {
    let mut draft = Draft::unchanged(contents);
    if contents.ledger.undone.contains_key(&undo.entry) {
        return Ok(Draft { is_void: true, ..draft });
    }
    let mut catalog = contents.catalog.clone();
    catalog.forget_declarations(undo.entry);
    if let (Some(restoration), Phase::Settled(Settled { axis, .. })) = (&undo.restoration, &mut draft.phase) {
        for patch in &restoration.patches {
            draft.history.patch(patch)?;
        }
        catalog.forget_columns(&restoration.vanished);
        draft.history.series.retain(|piece| !piece.names.is_subset(&catalog.undone_columns));
        *axis = restoration.axis.unwrap_or(*axis);
    }
    let protocol = contents.protocol();
    take_back_models(contents, &mut catalog, undo, &protocol);
    if contents.phase.settled().is_some() {
        catalog.take_stock(&protocol);
    }
    Ok(Draft { catalog: CatalogChange::Replace(Box::new(catalog)), ..draft })
}

pub fn draft_abandonment(contents: &Contents, entry: EntryNumber) -> Draft {
    let mut catalog = contents.catalog.clone();
    catalog.models.retain(|_, trial| !trial.was_undone_with(entry));
    catalog.counts.abandoned += contents.catalog.models.len() - catalog.models.len();
    catalog.count(&contents.protocol());
    Draft { catalog: CatalogChange::Replace(Box::new(catalog)), ..Draft::unchanged(contents) }
}

fn take_back_models(contents: &Contents, catalog: &mut Catalog, undo: &Undo, protocol: &Protocol) {
    let patches = undo.restoration.iter().flat_map(|restoration| &restoration.patches);
    let written = Names::from_iter(patches.flat_map(|patch| patch.cells.names.iter().cloned()));
    let readers_of_written = Dependents::of(&written, &protocol.features);
    let readers_of_undone = Dependents::of(&catalog.undone_columns, &protocol.features);
    let is_undone = |entry: EntryNumber| entry == undo.entry || contents.ledger.undone.contains_key(&entry);
    let misdated = undo.restoration.as_ref().and_then(|restoration| restoration.misdated.as_ref());
    let has_columns = protocol.features.panel().map(|panel| panel.assets_among(&catalog.columns)).unwrap_or_default();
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

impl Catalog {
    fn forget_declarations(&mut self, entry: EntryNumber) {
        self.withdrawn.extend(self.declared.extract_if(.., |_, first| *first == entry).map(|(hash, _)| hash));
        self.open_declarations.retain(|declaration| declaration.entry != entry);
        self.closed_declarations.retain(|declaration| declaration.entry != entry);
    }

    /// Takes out undone columns. They may come again, and the declarations of `columns` must then take them again.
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
