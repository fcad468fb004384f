//! The rows in which a model has values.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::times::Times;
use super::{ScoredRow, Symptom};
use crate::base::lanes::Lanes;

/// From its first value to its last, before a model can be called sparse.
const SHORTEST_SPAN: u64 = 20;
/// More rows than any exchange closes for while another trades.
const LONGEST_PAUSE: u64 = 10;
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
    last_time: Times,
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
        self.last_time.set_if_above(has_value, Lanes::ZERO, row.time);
    }

    pub fn add_dropped(&mut self, lane: usize, rows: u64) {
        self.dropped.0[lane] += rows as f64;
    }

    pub fn present(&self, lane: usize) -> u64 {
        self.present.0[lane] as u64
    }

    /// Whether the model is sparse, or else has stopped, after this many scored rows.
    #[inline(always)]
    pub fn absence(&self, lane: usize, rows: u64) -> Option<Symptom> {
        if self.present.0[lane] == rows as f64 {
            return None;
        }
        let present = self.present(lane);
        let last = self.last.0[lane] as u64;
        let span = last - self.first.0[lane] as u64 + 1;
        let pause = rows - last;
        if span >= SHORTEST_SPAN && 2 * present < span {
            return Some(Symptom::Sparse { present, span });
        }
        (present > 0 && pause >= LONGEST_PAUSE)
            .then(|| Symptom::Stopped { rows: pause, last_time: self.last_time.get(lane) })
    }

    #[inline(always)]
    pub fn gaps(&self, lane: usize) -> Option<Symptom> {
        let dropped = self.dropped.0[lane];
        let is_many = dropped >= FEWEST_DROPPED && dropped >= MOST_DROPPED_SHARE * (dropped + self.present.0[lane]);
        is_many.then(|| Symptom::Dropped { dropped: dropped as u64, scored: self.present(lane) })
    }
}
