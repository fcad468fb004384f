//! The rows in which a model has values.

use serde::{Deserialize, Serialize};

use super::{ScoredRow, Symptom};

/// From its first value to its last, before a model can be called sparse.
const SHORTEST_SPAN: u64 = 20;
/// More rows than any exchange closes for while another trades.
const LONGEST_PAUSE: u64 = 10;
/// Two countries' holidays differ in about 3% of rows, and six days from five in 17%.
const MOST_DROPPED_SHARE: f64 = 0.1;
const FEWEST_DROPPED: u64 = 10;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Presence {
    /// The scored rows with a value: how many, and the numbers of the first and the last.
    present: u64,
    first: u64,
    last: u64,
    last_time: i64,
    /// The rows with a value that were not scored for want of a benchmark.
    dropped: u64,
}

impl Presence {
    /// Notes a row with a value.
    #[inline(always)]
    pub fn push(&mut self, row: &ScoredRow) {
        if self.present == 0 {
            self.first = row.number;
        }
        self.present += 1;
        self.last = row.number;
        self.last_time = row.time;
    }

    pub fn add_dropped(&mut self, rows: u64) {
        self.dropped += rows;
    }

    pub fn present(&self) -> u64 {
        self.present
    }

    /// Whether the model is sparse, or else has stopped, after this many scored rows.
    pub fn absence(&self, rows: u64) -> Option<Symptom> {
        let span = self.last - self.first + 1;
        let pause = rows - self.last;
        if span >= SHORTEST_SPAN && 2 * self.present < span {
            return Some(Symptom::Sparse { present: self.present, span });
        }
        (self.present > 0 && pause >= LONGEST_PAUSE)
            .then_some(Symptom::Stopped { rows: pause, last_time: self.last_time })
    }

    pub fn gaps(&self) -> Option<Symptom> {
        let is_many = self.dropped >= FEWEST_DROPPED
            && self.dropped as f64 >= MOST_DROPPED_SHARE * (self.dropped + self.present) as f64;
        is_many.then_some(Symptom::Dropped { dropped: self.dropped, scored: self.present })
    }
}
