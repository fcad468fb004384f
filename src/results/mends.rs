//! How much of a search has been mended, so that no mend is hidden.

use serde::{Deserialize, Serialize};

use crate::engine::TrialCounts;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Mends {
    pub(super) revised_rows: usize,
    pub(super) undone_entries: usize,
    pub(super) discarded_values: usize,
    pub models: TrialCounts,
    /// Whether shards that were merged have had different mends.
    pub(super) are_uneven: bool,
}

impl Mends {
    /// The mends of one search, which is no merger of shards.
    pub fn new(revised_rows: usize, undone_entries: usize, discarded_values: usize, models: TrialCounts) -> Self {
        Self { revised_rows, undone_entries, discarded_values, models, are_uneven: false }
    }

    /// Takes in the mends of other models on the same rows. `are_shards` if both are given the same input.
    pub(super) fn merge(&mut self, other: &Self, are_shards: bool) {
        let differ = self.revised_rows != other.revised_rows || self.undone_entries != other.undone_entries;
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
