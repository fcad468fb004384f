//! Sliding-window statistics in amortised constant time and without drift.
//!
//! Nothing is ever subtracted. The window is the tail of one block of rows, whose suffix
//! aggregates were computed when it filled, plus the head of the next. An outlier or a gap
//! therefore leaves no trace once it is out of the window. Sums carry 31 digits, so two averages
//! that tie on paper tie here too.

use serde::{Deserialize, Serialize};

use super::Statistic;
use crate::base::double::Double;

/// A sum or an extreme, and the sum of squares or of position × value where that is needed.
type Aggregate = [Double; 2];

#[derive(Clone, Serialize, Deserialize)]
pub struct RollingWindow {
    statistic: Statistic,
    length: usize,
    /// Suffix aggregates of the last full block, the longest last.
    older: Vec<Aggregate>,
    newer: Vec<f64>,
    running: Aggregate,
    /// Rows since the last value that was missing or infinite.
    clean: usize,
}

impl RollingWindow {
    pub fn new(statistic: Statistic, length: usize) -> Self {
        Self { statistic, length, older: Vec::new(), newer: Vec::new(), running: [Double::ZERO; 2], clean: 0 }
    }

    /// The values that it holds.
    pub fn len(&self) -> usize {
        self.older.len() + self.newer.len()
    }

    /// Positions count from the start of the newer block, so the older block's are negative.
    #[inline(always)]
    fn single(&self, value: f64, position: f64) -> Aggregate {
        let second = match self.statistic {
            Statistic::Std => Double::product(value, value),
            Statistic::Slope => Double::product(value, position),
            _ => Double::ZERO,
        };
        [value.into(), second]
    }

    #[inline(always)]
    fn join(&self, a: Aggregate, b: Aggregate) -> Aggregate {
        match self.statistic {
            Statistic::Min => [a[0].high.min(b[0].high).into(), Double::ZERO],
            Statistic::Max => [a[0].high.max(b[0].high).into(), Double::ZERO],
            Statistic::Sum | Statistic::Mean => [a[0] + b[0], Double::ZERO],
            Statistic::Std | Statistic::Slope => [a[0] + b[0], a[1] + b[1]],
        }
    }

    /// The statistic of the window that ends with `value`; missing unless the window is complete.
    #[inline(always)]
    pub fn push(&mut self, value: f64) -> f64 {
        if self.newer.len() == self.length {
            self.turn_over();
        }
        self.clean = if value.is_finite() { self.length.min(self.clean + 1) } else { 0 };
        let position = self.newer.len() as f64;
        let single = self.single(value, position);
        self.running = if self.newer.is_empty() { single } else { self.join(self.running, single) };
        self.newer.push(value);
        self.older.pop();
        if self.clean < self.length {
            return f64::NAN;
        }
        let [sum, second] = match self.older.last() {
            Some(&older) => self.join(older, self.running),
            None => self.running,
        };
        let n = self.length as f64;
        // What is left of a constant window is rounding, and must be exactly zero.
        let significant =
            |net: Double, gross: f64| if net.high.abs() <= 1e-30 * n * gross.abs() { 0.0 } else { net.high };
        match self.statistic {
            Statistic::Sum | Statistic::Min | Statistic::Max => sum.high,
            Statistic::Mean => (sum / n.into()).high,
            Statistic::Std => (significant(second - sum * sum / n.into(), second.high) / (n - 1.0)).sqrt(),
            Statistic::Slope => {
                let middle = position - (n - 1.0) / 2.0;
                significant(second - sum * middle.into(), sum.high * n) / (n * (n * n - 1.0) / 12.0)
            }
        }
    }

    #[inline(always)]
    fn turn_over(&mut self) {
        self.older.clear();
        for back in 1..=self.length {
            let single = self.single(self.newer[self.length - back], -(back as f64));
            let suffix = match self.older.last() {
                Some(&later) => self.join(single, later),
                None => single,
            };
            self.older.push(suffix);
        }
        self.newer.clear();
    }
}
