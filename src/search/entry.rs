//! What can happen to a search, and what became of it.
//!
//! Applying the same entries in order always gives the same search. The journal holds them, so
//! their layout is part of the state format.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::restoration::Undo;
use crate::base::error::Result;
use crate::base::frame::Frame;
use crate::base::names::Names;
use crate::base::random::{hash_text, mix};
use crate::history::{EntryNumber, History, Patch, Piece};
use crate::spec::ModelSpec;
use crate::spec::decode::as_json;

#[derive(Clone, Serialize, Deserialize)]
pub enum Entry {
    Delivery(Delivery),
    /// The search's settings were fixed, or changed by a rebuild. They are stored apart.
    Settings,
    Retirement(Retirement),
    Undo(Undo),
    /// The models of this undone entry are given up with their sums, because the search cannot start with them.
    Abandonment(EntryNumber),
}

impl Entry {
    /// The patches of an undo. Other entries have none.
    pub fn patches(&self) -> &[Patch] {
        match self {
            Self::Undo(Undo { restoration: Some(restoration), .. }) => &restoration.patches,
            _ => &[],
        }
    }
}

/// Some models, named so that every shard can find its own among them.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Selection {
    pub models: Names,
    /// Globs over the ids.
    pub matching: Vec<String>,
    /// Columns: every model that reads one is meant.
    pub reading: Names,
}

impl Selection {
    /// A hash of each id, glob and column.
    pub fn hashes(&self) -> Vec<u64> {
        let ids = self.models.iter().map(|id| mix(1, hash_text(id)));
        let globs = self.matching.iter().map(|glob| mix(2, hash_text(glob)));
        ids.chain(globs).chain(self.reading.iter().map(|column| mix(3, hash_text(column)))).collect()
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Retirement {
    pub selection: Selection,
    /// Whether no row had been scored, so that the models were no trials yet. A replay could not tell.
    pub drops: bool,
}

/// Accepted input, with all that was already stored taken out.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Delivery {
    pub features: Vec<(String, String)>,
    /// New columns for stored rows.
    pub series: Option<Arc<Frame>>,
    /// Late rows, and the cells of stored rows that change. All other cells are absent, so that undoing one
    /// revision is never masked by another.
    pub revised: Option<Arc<Frame>>,
    /// Rows after the last stored one.
    pub rows: Option<Arc<Frame>>,
    #[serde(with = "as_json")]
    pub models: Vec<ModelSpec>,
    /// The discarded values that the search did not know of yet.
    pub discards: Vec<Discard>,
    /// The undone columns that come back with the values that they had. Version 2 of the journal has this struct
    /// without them, so later ones hold them apart.
    #[serde(skip)]
    pub returned: Names,
}

/// Values of one row that differed from the stored ones, and were ignored under `keep_first`.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Discard {
    pub time: i64,
    pub values: usize,
}

impl Delivery {
    pub fn frames(&self) -> impl Iterator<Item = &Arc<Frame>> {
        self.revised.iter().chain(&self.series).chain(&self.rows)
    }

    /// The times of the rows that it brings or revises, in order.
    pub fn row_times(&self) -> impl DoubleEndedIterator<Item = i64> {
        self.revised.iter().chain(&self.rows).flat_map(|frame| frame.times.iter().copied())
    }

    /// The history once it has this delivery's values.
    pub fn applied_to(&self, history: &History) -> Result<History> {
        let mut history = history.clone();
        if let Some(revised) = &self.revised {
            history.patch(&Patch::of(revised.clone()))?;
        }
        history.series.extend(self.series.iter().flat_map(Piece::cut));
        if let Some(rows) = &self.rows {
            history.patch_series(rows)?;
            history.append(rows);
        }
        Ok(history)
    }

    /// The delivery's new rows, if it has nothing else.
    pub fn plain_rows(&self) -> Option<&Arc<Frame>> {
        let has_more = !self.features.is_empty() || !self.models.is_empty() || !self.discards.is_empty();
        self.rows.as_ref().filter(|_| !has_more && self.frames().count() == 1)
    }
}

/// An entry that has been compared with what is stored, and its receipt so far.
pub struct Admitted {
    pub entry: Entry,
    pub receipt: Receipt,
}

impl From<Entry> for Admitted {
    fn from(entry: Entry) -> Self {
        Self { entry, receipt: Receipt::default() }
    }
}

impl From<Delivery> for Admitted {
    fn from(delivery: Delivery) -> Self {
        Entry::Delivery(delivery).into()
    }
}

/// What became of one input.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Receipt {
    /// Its number in the [log](super::Search::log). `None` if it changed nothing, and so was not recorded.
    pub entry: Option<u64>,
    /// Rows that were new.
    pub accepted_rows: usize,
    /// Rows that were already stored.
    pub duplicate_rows: usize,
    /// Rows that differed from the stored ones, or were late. In a revision they replaced or joined
    /// those, and under `revisions = "keep_first"` they were ignored.
    pub revised_rows: usize,
    /// The late ones among them, which count as new too.
    pub late_rows: usize,
    /// Cells of stored rows that a revision gave another number.
    pub changed_values: usize,
    /// Stored numbers that a revision made missing, by sending an empty cell for them.
    pub blanked_values: usize,
    /// The differing values that were ignored.
    pub discarded_values: usize,
    /// Rows that an undo took out.
    pub removed_rows: usize,
    /// Models that joined the test.
    pub accepted_models: usize,
    /// Models that were already in it.
    pub duplicate_models: usize,
    /// Trials that had been lost with an undone entry, and came back with their values and their registration.
    pub restored_models: usize,
    /// Models that were retired.
    pub retired_models: usize,
    /// Models that were dropped instead, since no row had been scored.
    pub dropped_models: usize,
    /// The globs of a retirement that match no model of this shard. Any other search refuses such a glob.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub unmatched: Vec<String>,
}

impl Receipt {
    /// Counts a `later` input too.
    pub(crate) fn add(&mut self, later: &Self) {
        self.entry = later.entry.or(self.entry);
        self.accepted_rows += later.accepted_rows;
        self.duplicate_rows += later.duplicate_rows;
        self.revised_rows += later.revised_rows;
        self.late_rows += later.late_rows;
        self.changed_values += later.changed_values;
        self.blanked_values += later.blanked_values;
        self.discarded_values += later.discarded_values;
        self.accepted_models += later.accepted_models;
        self.duplicate_models += later.duplicate_models;
        self.restored_models += later.restored_models;
    }
}
