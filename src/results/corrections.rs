//! How much of a search has been corrected, so that no correction is hidden.

use serde::{Deserialize, Serialize};

use crate::engine::TrialCounts;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Corrections {
    pub(super) revised_rows: usize,
    pub(super) undone_entries: usize,
    pub(super) discarded_values: usize,
    pub models: TrialCounts,
    /// Summaries of earlier releases, and of searches that are no shards, have none.
    #[serde(skip_serializing_if = "Option::is_none")]
    holdings: Option<Holdings>,
    /// Whether shards that were merged have had different corrections.
    pub(super) are_uneven: bool,
}

/// What a shard holds, however it came by that. The hashes have 32 bits, which any reader of JSON keeps.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Holdings {
    rows: usize,
    values: u32,
    /// A hash of what is retired or undone among the models of all shards.
    taken_back: u32,
}

impl Holdings {
    pub fn new(rows: usize, values: u64, taken_back: u64) -> Self {
        Self { rows, values: values as u32, taken_back: taken_back as u32 }
    }

    /// One shard may be ahead by rows that are not scored yet, and then the values cannot be compared.
    fn differ_from(self, other: Self) -> bool {
        self.taken_back != other.taken_back || (self.rows == other.rows && self.values != other.values)
    }
}

impl Corrections {
    /// The corrections of one search, which is no merger of shards.
    pub fn new(
        revised_rows: usize,
        undone_entries: usize,
        discarded_values: usize,
        models: TrialCounts,
        holdings: Option<Holdings>,
    ) -> Self {
        Self { revised_rows, undone_entries, discarded_values, models, holdings, are_uneven: false }
    }

    /// Takes in the corrections of other models on the same rows. `are_shards` if both are given the same input.
    pub(super) fn merge(&mut self, other: &Self, are_shards: bool) {
        let differ = match self.holdings.zip(other.holdings) {
            Some((own, others)) => own.differ_from(others),
            None => self.revised_rows != other.revised_rows || self.undone_entries != other.undone_entries,
        };
        self.are_uneven |= other.are_uneven || (are_shards && differ);
        self.revised_rows = self.revised_rows.max(other.revised_rows);
        self.undone_entries = self.undone_entries.max(other.undone_entries);
        self.discarded_values = self.discarded_values.max(other.discarded_values);
        self.models.retired = self.models.retired.saturating_add(other.models.retired);
        self.models.lost = self.models.lost.saturating_add(other.models.lost);
        self.models.abandoned = self.models.abandoned.saturating_add(other.models.abandoned);
        self.models.stranded = self.models.stranded.saturating_add(other.models.stranded);
    }
}
