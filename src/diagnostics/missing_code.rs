//! Whether a series' lowest value is a vendor's code for "missing".

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::Symptom;
use super::times::Times;
use crate::base::lanes::Lanes;

/// The first is −99.99 after a conversion from percent.
const CODES: [f64; 12] =
    [-0.9999, -99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0];

#[derive(Clone, Copy, Default, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
pub struct Lowest {
    value: Lanes,
    rows: Lanes,
    first_time: Times,
    /// The lowest of the other values, or zero if that is lower.
    next: Lanes,
}

impl Lowest {
    #[inline(always)]
    pub fn push(&mut self, value: Lanes, time: i64) {
        if value.is_all_above(self.next) {
            return;
        }
        let next_unless_lower = value.if_above(self.value, self.next.min(value), self.next);
        let rows_unless_lower = value.if_above(self.value, self.rows, self.rows + 1.0);
        self.next = self.value.if_above(value, self.value, next_unless_lower);
        self.rows = self.value.if_above(value, Lanes::splat(1.0), rows_unless_lower);
        self.first_time.set_if_above(self.value, value, time);
        self.value = self.value.min(value);
    }

    pub fn value(&self, lane: usize) -> f64 {
        self.value.0[lane]
    }

    /// A real loss may equal a code by chance, but hardly twice, or with no other loss near it.
    #[inline(always)]
    pub fn missing_code(&self, lane: usize) -> Option<Symptom> {
        let value = self.value(lane);
        let rows = self.rows.0[lane];
        if rows < 2.0 && self.next.0[lane] <= value / 2.0 {
            return None;
        }
        // Single precision keeps seven digits.
        let code = CODES.into_iter().find(|code| (value - code).abs() <= -1e-7 * code)?;
        Some(Symptom::MissingCode { code, rows: rows as u64, first_time: self.first_time.get(lane) })
    }
}
