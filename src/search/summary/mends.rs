//! How much of a search has been mended, so that no mend is hidden.

use serde::{Deserialize, Serialize};

use crate::base::numbers::counted;
use crate::search::{Report, Search};

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Mends {
    revised_rows: usize,
    discarded_values: usize,
    pub retired_models: usize,
    /// Whether shards that were merged have had different mends.
    are_uneven: bool,
}

impl Mends {
    pub fn of(search: &Search) -> Self {
        let ledger = &search.ledger;
        Self {
            revised_rows: ledger.revised_rows,
            discarded_values: ledger.discarded_values,
            retired_models: search.catalog.retired,
            are_uneven: false,
        }
    }

    /// Takes in those of other models on the same rows. `are_shards` if both are given the same input.
    pub fn merge(&mut self, other: &Self, are_shards: bool) {
        self.are_uneven |= other.are_uneven || (are_shards && self.revised_rows != other.revised_rows);
        self.revised_rows = self.revised_rows.max(other.revised_rows);
        self.discarded_values = self.discarded_values.max(other.discarded_values);
        self.retired_models = self.retired_models.saturating_add(other.retired_models);
    }

    pub fn show(&self, report: &mut Report) {
        report.revised_rows = self.revised_rows;
        report.retired_models = self.retired_models;
        report.discarded_values = self.discarded_values;
        if self.are_uneven {
            report
                .warnings
                .push("The shards have had different mends. Compare their logs, and send each mend to all.".into());
        }
        if self.discarded_values > 0 {
            report.warnings.push(format!(
                "Under revisions = \"keep_first\", {} differed from the stored ones and went unused. That suits figures that must stay as they were first published. If these are corrections, or prices adjusted for a dividend or a split, the results are wrong: send them again with --revise.",
                counted(self.discarded_values, "value")
            ));
        }
    }
}
