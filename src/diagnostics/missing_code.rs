//! Whether a series' lowest value is a vendor's code for "missing".

use serde::{Deserialize, Serialize};

use super::Symptom;

/// The first is −99.99 after a conversion from percent.
const CODES: [f64; 12] =
    [-0.9999, -99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0];

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Lowest {
    value: f64,
    rows: u64,
    first_time: i64,
    /// The lowest of the other values, or zero if that is lower.
    next: f64,
}

impl Lowest {
    #[inline(always)]
    pub fn push(&mut self, value: f64, time: i64) {
        if value >= self.next {
            return;
        }
        if value < self.value {
            *self = Self { value, rows: 1, first_time: time, next: self.value };
        } else if value == self.value {
            self.rows += 1;
        } else {
            self.next = value;
        }
    }

    pub fn value(&self) -> f64 {
        self.value
    }

    /// A real loss may equal a code by chance, but hardly twice, or with no other loss near it.
    pub fn missing_code(&self) -> Option<Symptom> {
        if self.rows < 2 && self.next <= self.value / 2.0 {
            return None;
        }
        // Single precision keeps seven digits.
        let code = CODES.into_iter().find(|code| (self.value - code).abs() <= -1e-7 * code)?;
        Some(Symptom::MissingCode { code, rows: self.rows, first_time: self.first_time })
    }
}
