//! The bytes that a search will grow to.

use std::collections::{HashMap, HashSet};

use crate::history::EntryNumber;
use crate::spec::Window;

/// An engine's state, without the replicate sums, is there live and in the savepoint, and once more during a rewind.
const STATE_COPIES: f64 = 3.0;
const RESTING_STATE_COPIES: f64 = 2.0;

/// A hash that stands for an expression. Equal ones are one node of the graph.
pub(super) type Key = usize;

#[derive(Clone, Default)]
pub struct Footprint {
    /// The bytes that are there once.
    pub(super) single: f64,
    /// The bytes of one copy of the engine's state.
    pub state: f64,
    pub(super) assets: usize,
    /// The staggered books that each position is held in.
    pub(super) books: usize,
    /// What each further asset adds to those two.
    pub(super) single_per_asset: f64,
    pub(super) state_per_asset: f64,
    pub(super) nodes: HashSet<Key>,
    /// How far back each buffered node is read.
    pub(super) reaches: HashMap<Key, usize>,
    /// The regressions that the last model shares its rows with.
    pub(super) sharers: Option<WindowSharers>,
}

impl Footprint {
    pub fn bytes(&self) -> f64 {
        self.single + STATE_COPIES * self.state
    }

    /// The bytes while no rewind is in progress.
    pub fn resting_bytes(&self) -> f64 {
        self.single + RESTING_STATE_COPIES * self.state
    }

    /// Takes in what a [`Meter`](super::Meter) has added to it.
    pub fn absorb(&mut self, added: Self) {
        self.single += added.single;
        self.state += added.state;
        self.assets += added.assets;
        self.books = self.books.max(added.books);
        self.single_per_asset += added.single_per_asset;
        self.state_per_asset += added.state_per_asset;
        self.nodes.extend(added.nodes);
        self.reaches.extend(added.reaches);
        self.sharers = added.sharers.or(self.sharers.take());
    }
}

/// Regressions in one partition, on the same assets, that share the rows which they keep.
#[derive(Clone, Default)]
pub(super) struct WindowSharers {
    pub(super) partition: usize,
    pub(super) asset: Option<usize>,
    /// The entry of the latest model, and whether an earlier one came in another.
    pub(super) entry: EntryNumber,
    pub(super) spans_entries: bool,
    pub(super) terms: HashMap<Window, HashSet<Key>>,
}
