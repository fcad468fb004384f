//! What a search remembers of its entries, beyond their rows and models.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::restoration::Undo;
use super::values_digest::ValuesDigest;
use super::{Delivery, Discard, Entry};
use crate::history::{Edition, EntryNumber, History};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Ledger {
    /// The number of the last entry, or zero before the first.
    pub last_entry: EntryNumber,
    /// Each entry that was undone, with the entry that undid it.
    pub undone: BTreeMap<EntryNumber, EntryNumber>,
    /// The last entry that brought or revised the newest row.
    pub last_row_entry: Option<EntryNumber>,
    pub edition: Edition,
    /// Whether any row has ever been scored. From then on every model counts as a trial.
    pub has_scored: bool,
    /// A row counts each time that it is revised.
    pub revised_rows: usize,
    /// By the time of a row, the most of its values that one delivery has had discarded.
    discards: BTreeMap<i64, usize>,
    pub discarded_values: usize,
    /// Zero unless the search is a shard.
    pub values_digest: ValuesDigest,
    /// By its entry, a hash of each id, glob and column that a standing retirement names.
    retirements: BTreeMap<EntryNumber, Vec<u64>>,
}

impl Ledger {
    pub fn next_entry(&self) -> EntryNumber {
        self.last_entry + 1
    }

    /// The hashes of all that the standing retirements name.
    pub fn retired(&self) -> impl Iterator<Item = u64> {
        self.retirements.values().flatten().copied()
    }

    pub fn knows_of(&self, discard: Discard) -> bool {
        self.discards.get(&discard.time).is_some_and(|&known| known >= discard.values)
    }

    /// Notes the next entry, which finds this `history`.
    pub fn enter(&mut self, entry: &Entry, history: &History) {
        self.last_entry += 1;
        match entry {
            Entry::Settings => {}
            Entry::Delivery(delivery) => self.deliver(delivery, history),
            Entry::Retirement(retirement) => {
                self.retirements.insert(self.last_entry, retirement.selection.hashes());
                self.has_scored |= !retirement.drops;
                self.rewrite();
            }
            Entry::Undo(undo) => self.undo(undo),
            Entry::Abandonment(_) => self.rewrite(),
        }
    }

    fn undo(&mut self, undo: &Undo) {
        self.undone.insert(undo.entry, self.last_entry);
        self.retirements.remove(&undo.entry);
        self.has_scored |= !undo.drops;
        self.rewrite();
        if let Some(restoration) = &undo.restoration {
            self.last_row_entry = restoration.last_row_entry;
            self.forget_discards(restoration.patches.iter().flat_map(|patch| &patch.absent));
        }
    }

    /// Notes that the last entry has changed results that were known.
    pub fn rewrite(&mut self) {
        self.edition = Edition { corrected: self.last_entry, rewritten: self.last_entry };
    }

    fn deliver(&mut self, delivery: &Delivery, history: &History) {
        if delivery.row_times().next_back().is_some_and(|time| Some(time) >= history.last_time()) {
            self.last_row_entry = Some(self.last_entry);
        }
        self.forget_discards(delivery.discards.iter().map(|discard| &discard.time));
        for &Discard { time, values } in &delivery.discards {
            self.discards.insert(time, values);
            self.discarded_values += values;
        }
        if let Some(revised) = &delivery.revised {
            self.revised_rows += revised.len();
            self.forget_discards(&revised.times);
            self.edition.corrected = self.last_entry;
            if revised.times.first().copied() < history.last_time() {
                self.rewrite();
            }
        }
    }

    fn forget_discards<'a>(&mut self, times: impl IntoIterator<Item = &'a i64>) {
        for time in times {
            self.discarded_values -= self.discards.remove(time).unwrap_or(0);
        }
    }
}
