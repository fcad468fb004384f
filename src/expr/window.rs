//! Sliding-window statistics in amortised constant time and without drift.
//!
//! Nothing is ever subtracted. The window is the tail of one block of rows, whose suffix
//! aggregates were computed when it filled, plus the head of the next. An outlier or a gap
//! therefore leaves no trace once it is out of the window. Sums carry 31 digits, so two averages
//! that tie on paper tie here too.
//!
//! The values lie in a buffer that all windows over one input share. A window keeps only every so many
//! suffix aggregates, and computes those between them again as they are needed.

use serde::{Deserialize, Serialize};

use super::Statistic;
use crate::base::double::Double;

/// A sum or an extreme, and the sum of squares or of position × value where that is needed.
type Aggregate = [Double; 2];

/// A window up to this long keeps all its suffix aggregates, and so computes each once.
const SHORTEST_STRIDE: usize = 128;

#[derive(Clone, Serialize, Deserialize)]
pub struct RollingWindow {
    statistic: Statistic,
    length: usize,
    /// Of the last full block: the suffixes whose lengths are multiples of the stride, the longest last.
    marks: Vec<Aggregate>,
    /// Those that are needed before the next mark is, the longest last.
    suffixes: Vec<Aggregate>,
    has_full_block: bool,
    /// The rows since the last full block.
    newer: usize,
    running: Aggregate,
    /// Rows since the last value that was missing or infinite.
    clean: usize,
}

fn stride(length: usize) -> usize {
    length.isqrt().max(SHORTEST_STRIDE)
}

impl RollingWindow {
    pub fn new(statistic: Statistic, length: usize) -> Self {
        Self {
            statistic,
            length,
            marks: Vec::new(),
            suffixes: Vec::new(),
            has_full_block: false,
            newer: 0,
            running: [Double::ZERO; 2],
            clean: 0,
        }
    }

    /// The aggregates that it holds.
    pub fn len(&self) -> usize {
        self.marks.len() + self.suffixes.len()
    }

    /// The most memory that one of this `length` takes.
    pub fn most_bytes(length: usize) -> usize {
        size_of::<Self>() + size_of::<Aggregate>() * (length / stride(length) + stride(length).min(length))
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

    /// The statistic of the window that ends with the last of `values`; missing unless it is complete.
    /// `values` has the whole window, or else every value so far.
    #[inline(always)]
    pub fn push(&mut self, values: &[f64]) -> f64 {
        let (&value, earlier) = values.split_last().expect("a row has a value");
        if self.newer == self.length {
            self.turn_over(earlier);
        }
        self.clean = if value.is_finite() { self.length.min(self.clean + 1) } else { 0 };
        let position = self.newer as f64;
        let single = self.single(value, position);
        self.running = if self.newer == 0 { single } else { self.join(self.running, single) };
        self.newer += 1;
        if self.suffixes.is_empty() && self.has_full_block && self.newer < self.length {
            self.refill(&values[..values.len() - self.newer]);
        }
        let older = self.suffixes.pop();
        if self.clean < self.length {
            return f64::NAN;
        }
        let [sum, second] = match older {
            Some(older) => self.join(older, self.running),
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

    /// The aggregate of the last `back` values of `block`, given that of one fewer.
    #[inline(always)]
    fn suffix(&self, block: &[f64], back: usize, shorter: Option<Aggregate>) -> Aggregate {
        let single = self.single(block[block.len() - back], -(back as f64));
        match shorter {
            Some(shorter) => self.join(single, shorter),
            None => single,
        }
    }

    /// `block` ends where the newer block has just filled.
    #[inline(always)]
    fn turn_over(&mut self, block: &[f64]) {
        let stride = stride(self.length);
        let marks = self.length.saturating_sub(2) / stride;
        self.marks.reserve_exact(marks);
        let mut suffix = None;
        for mark in 0..marks {
            for back in mark * stride + 1..=(mark + 1) * stride {
                suffix = Some(self.suffix(block, back, suffix));
            }
            self.marks.extend(suffix);
        }
        self.has_full_block = true;
        self.newer = 0;
    }

    /// Computes the suffixes from the last mark up to the one that is in the window now.
    #[inline(always)]
    fn refill(&mut self, block: &[f64]) {
        let lengths = self.marks.len() * stride(self.length) + 1..=self.length - self.newer;
        let mut suffix = self.marks.pop();
        self.suffixes.reserve_exact(lengths.clone().count());
        for back in lengths {
            suffix = Some(self.suffix(block, back, suffix));
            self.suffixes.extend(suffix);
        }
    }
}
