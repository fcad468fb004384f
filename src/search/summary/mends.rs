//! How much of a search has been mended, so that no mend is hidden.

use serde::{Deserialize, Serialize};

use crate::base::numbers::{counted, grouped};
use crate::search::catalog::Counts;
use crate::search::{Report, Search};

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Mends {
    revised_rows: usize,
    undone_entries: usize,
    discarded_values: usize,
    pub models: Counts,
    /// Whether shards that were merged have had different mends.
    are_uneven: bool,
}

impl Mends {
    pub fn of(Search { ledger, catalog, .. }: &Search) -> Self {
        Self {
            revised_rows: ledger.revised_rows,
            undone_entries: ledger.undone.len(),
            discarded_values: ledger.discarded_values,
            models: catalog.counts,
            are_uneven: false,
        }
    }

    /// Takes in those of other models on the same rows. `are_shards` if both are given the same input.
    pub fn merge(&mut self, other: &Self, are_shards: bool) {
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

    pub fn show(&self, report: &mut Report) {
        let Counts { retired, lost, stranded, .. } = self.models;
        report.revised_rows = self.revised_rows;
        report.undone_entries = self.undone_entries;
        report.retired_models = retired;
        report.lost_trials = lost;
        report.discarded_values = self.discarded_values;
        if self.are_uneven {
            report
                .warnings
                .push("The shards have had different mends. Compare their logs, and send each mend to all.".into());
        }
        if lost > 0 {
            report.warnings.push(format!(
                "Undoing has lost the values of {}. Such a trial still counts in `models`, but no longer raises the maxima as it did, so the p-values may be too small.",
                counted(lost, "trial")
            ));
        }
        if stranded > 0 {
            report.warnings.push(format!(
                "Models that read a column which was undone: {}. Until it is sent again they do not raise the maxima, so the p-values may be too small.",
                grouped(stranded)
            ));
        }
        if self.discarded_values > 0 {
            report.warnings.push(format!(
                "Under revisions = \"keep_first\", {} differed from the stored ones and went unused. That suits figures that must stay as they were first published. If these are corrections, or prices adjusted for a dividend or a split, the results are wrong: send them again with --revise.",
                counted(self.discarded_values, "value")
            ));
        }
    }
}
