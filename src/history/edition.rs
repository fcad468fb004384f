//! Which version of the rows a result was computed on.

use serde::{Deserialize, Serialize};

/// Entries are numbered from 1, as their records in the journal are.
pub type EntryNumber = u64;

/// Tells whether a result that was computed earlier is still true of the rows that it was computed on.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Edition {
    /// The last entry that changed stored rows, or what became of a model.
    pub corrected: EntryNumber,
    /// The last entry that changed more than the newest row, which may well be still forming.
    pub rewritten: EntryNumber,
}
