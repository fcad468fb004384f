//! The rows in which a model has values.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::{ScoredRow, Symptom};
use crate::base::lanes::Lanes;

/// From its first value to its last, before a model can be called sparse.
const SHORTEST_SPAN: u64 = 20;
/// Two countries' holidays differ in about 3% of rows, and six days from five in 17%.
const MOST_DROPPED_SHARE: f64 = 0.1;
const FEWEST_DROPPED: f64 = 10.0;

#[derive(Clone, Copy, Default, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
pub struct Presence {
    /// The scored rows with a value: how many, and the numbers of the first and the last.
    present: Lanes,
    first: Lanes,
    last: Lanes,
    /// The rows with a value that were not scored for want of a benchmark.
    dropped: Lanes,
}

impl Presence {
    /// `has_value` is one or zero.
    #[inline(always)]
    pub fn push(&mut self, has_value: Lanes, row: &ScoredRow) {
        let number = has_value * row.number as f64;
        self.first = self.present.if_above(Lanes::ZERO, self.first, number);
        self.present = self.present + has_value;
        self.last = self.last.max(number);
    }

    pub fn add_dropped(&mut self, lane: usize, rows: u64) {
        self.dropped.0[lane] += rows as f64;
    }

    pub fn present(&self, lane: usize) -> u64 {
        self.present.0[lane] as u64
    }

    #[inline(always)]
    pub fn sparsity(&self, lane: usize) -> Option<Symptom> {
        let present = self.present(lane);
        let span = (self.last.0[lane] - self.first.0[lane]) as u64 + 1;
        (span >= SHORTEST_SPAN && 2 * present < span).then_some(Symptom::Sparse { present, span })
    }

    #[inline(always)]
    pub fn gaps(&self, lane: usize) -> Option<Symptom> {
        let dropped = self.dropped.0[lane];
        let is_many = dropped >= FEWEST_DROPPED && dropped >= MOST_DROPPED_SHARE * (dropped + self.present.0[lane]);
        is_many.then(|| Symptom::Dropped { dropped: dropped as u64, scored: self.present(lane) })
    }
}
