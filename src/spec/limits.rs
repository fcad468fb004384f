//! The `[limits]` table.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::base::error::{Result, fault};
use crate::base::memory::{Budget, Claim, too_large};
use crate::base::numbers::bytes;
use crate::expr::Sizes;

/// How many times over data is in memory between its decoding and the journal, at most.
const DATA_COPIES: f64 = 6.0;
/// The same for `check`, which writes no journal and keeps no second history.
const BATCH_COPIES: f64 = 3.0;
/// How many times over the bytes of a request are in memory, at most.
const BODY_COPIES: f64 = 5.0;

/// A model has about this many numbers of other state, however few its sums.
const LEAST_CELLS: usize = 100;

/// What work is charged to. That is no setting, so it makes no difference between two limits.
#[derive(Clone, Debug, Default)]
struct Payer {
    claim: Option<Arc<Claim>>,
    data_copies: f64,
}

impl PartialEq for Payer {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

/// Bounds on what one input may ask for, set well above real use.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    pub body_bytes: usize,
    pub decoded_bytes: usize,
    pub columns: usize,
    pub expression_depth: usize,
    pub window: usize,
    /// Models × replicates.
    pub cells: usize,
    /// Requests that may wait for one search.
    pub queue: usize,
    /// Left out, a daemon, or the reading of a batch, takes most of the machine's. Nothing else has a limit.
    pub memory_bytes: Option<usize>,
    #[serde(skip)]
    payer: Payer,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            body_bytes: 1 << 30,
            decoded_bytes: 4 << 30,
            columns: 250_000,
            expression_depth: 500,
            window: 1_000_000,
            cells: 1_000_000_000,
            queue: 256,
            memory_bytes: None,
            payer: Payer::default(),
        }
    }
}

impl Limits {
    /// The most that `expression_depth` may be: deeper recursion could overflow a thread's stack.
    pub(super) const DEEPEST: usize = 1000;

    /// For input that was accepted once, and must load again whatever the limits are now.
    pub const NONE: Self = Self {
        body_bytes: usize::MAX,
        decoded_bytes: usize::MAX,
        columns: usize::MAX,
        expression_depth: Self::DEEPEST,
        window: usize::MAX,
        cells: usize::MAX,
        queue: usize::MAX,
        memory_bytes: None,
        payer: Payer { claim: None, data_copies: 0.0 },
    };

    /// These limits, with every size that is checked also claimed.
    pub fn charged_to(&self, claim: &Arc<Claim>) -> Self {
        Self { payer: Payer { claim: Some(claim.clone()), data_copies: DATA_COPIES }, ..self.clone() }
    }

    /// These limits, for reading a batch's data in a process that can use so many `bytes`.
    pub fn for_batch(&self, bytes: f64) -> Self {
        let budget = Budget::unlimited();
        budget.set_limit(self.memory_bytes.map_or(bytes, |limit| bytes.max(limit as f64)));
        Self { payer: Payer { claim: Some(budget.claim()), data_copies: BATCH_COPIES }, ..self.clone() }
    }

    /// Checks that there is room for a frame of `size` bytes, which is made from `parts` that are in memory already.
    pub fn check_joined(&self, parts: f64, size: f64) -> Result<()> {
        self.check_work(parts + (self.payer.data_copies - 1.0) * size)
    }

    /// Checks that there is room for work that takes this many bytes at once.
    pub fn check_work(&self, size: f64) -> Result<()> {
        self.payer.claim.as_ref().map_or(Ok(()), |claim| claim.need(size))
    }

    pub fn check_body(&self, size: usize) -> Result<()> {
        self.check_work(BODY_COPIES * size as f64)
    }

    /// Whether this many bytes can be taken on top of the work so far.
    pub fn has_room_for(&self, size: f64) -> bool {
        self.payer.claim.as_ref().is_none_or(|claim| claim.need_more(size).is_ok())
    }

    /// Checks that a search's footprint may go from `before` to `after`.
    pub fn check_growth(&self, before: f64, after: f64) -> Result<()> {
        match (&self.payer.claim, self.memory_bytes.map(|limit| limit as f64)) {
            (Some(claim), _) => claim.grow_by(after - before),
            (None, Some(limit)) if after > before.max(limit) => Err(too_large("the search", after, limit, limit)),
            (None, _) => Ok(()),
        }
    }

    pub fn sizes(&self) -> Sizes {
        Sizes { depth: self.expression_depth, window: self.window }
    }

    pub fn check_columns(&self, columns: usize) -> Result<()> {
        if columns > self.columns {
            return Err(fault!(TooLarge, "{columns} columns are above limits.columns ({})", self.columns));
        }
        Ok(())
    }

    pub fn check_decoded(&self, size: f64) -> Result<()> {
        if size > self.decoded_bytes as f64 {
            let size = bytes(size);
            let limit = bytes(self.decoded_bytes as f64);
            return Err(fault!(TooLarge, "the data would take {size} of memory, above limits.decoded_bytes ({limit})"));
        }
        self.check_work(self.payer.data_copies * size)
    }

    /// Checks the memory that `count` things (models, rows) take at `replicates` numbers each.
    pub fn check_cells(&self, count: f64, things: &str, replicates: usize) -> Result<()> {
        self.check_numbers(count, replicates.max(LEAST_CELLS), format_args!("{things} × {replicates} replicates"))
    }

    /// Checks the memory of models whose sums are not kept.
    pub fn check_trials(&self, models: f64) -> Result<()> {
        self.check_numbers(models, LEAST_CELLS, format_args!("models, even without their sums,"))
    }

    fn check_numbers(&self, count: f64, each: usize, things: std::fmt::Arguments) -> Result<()> {
        let cells = count * each as f64;
        if cells > self.cells as f64 {
            let count = if count < 1e18 { crate::base::numbers::grouped(count as u64) } else { format!("{count:.2e}") };
            let size = bytes(cells * 8.0);
            let limit = bytes(self.cells as f64 * 8.0);
            return Err(fault!(TooLarge, "{count} {things} would take {size} of memory; limits.cells allows {limit}"));
        }
        Ok(())
    }
}
