//! What a search remembers of its entries, beyond their rows and models.

use serde::{Deserialize, Serialize};

use super::EntryNumber;

#[derive(Default, Serialize, Deserialize)]
pub struct Ledger {
    /// Zero before the first.
    pub last_entry: EntryNumber,
}

impl Ledger {
    pub fn next_entry(&self) -> EntryNumber {
        self.last_entry + 1
    }
}
