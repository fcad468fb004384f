//! An undo as the journal holds it.

use serde::{Deserialize, Serialize};

use crate::base::names::Names;
use crate::base::time::Axis;
use crate::engine::Trial;
use crate::history::{EntryNumber, Patch};

/// The undoing of an entry. It holds all that was looked up in the log, so a replay need not look back.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Undo {
    pub entry: EntryNumber,
    /// Whether no row had been scored, so that the entry's models were no trials yet.
    pub drops: bool,
    /// `None` if the entry had no values.
    pub restoration: Option<Restoration>,
}

/// What the other entries say of all that the undone one had written.
#[derive(Clone, Serialize, Deserialize)]
pub struct Restoration {
    pub patches: Vec<Patch>,
    /// The columns that no other entry has.
    pub vanished: Names,
    /// `None` if no other entry has any times.
    pub axis: Option<Axis>,
    pub last_row_entry: Option<EntryNumber>,
    pub misdated: Option<Misdated>,
}

/// The undone entry had rows that are dated after the clock. Nobody can have seen those, so they hold no
/// model's registration back.
#[derive(Clone, Serialize, Deserialize)]
pub struct Misdated {
    pub first_time: i64,
    /// How far the other rows reached, from each entry on that took them further.
    pub reaches: Vec<Reach>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Reach {
    pub entry: EntryNumber,
    pub time: i64,
}

impl Misdated {
    pub fn register(&self, trial: &mut Trial) {
        if trial.registered_after >= Some(self.first_time) {
            let known = &self.reaches[..self.reaches.partition_point(|reach| reach.entry <= trial.joined_in)];
            trial.registered_after = known.last().map(|reach| reach.time);
        }
    }
}
