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
    stride: usize,
    /// Of the last full block: the suffixes whose lengths are multiples of the stride, the longest last.
    marks: Vec<Aggregate>,
    /// The suffixes that are needed before the next mark is, the longest last.
    suffixes: Vec<Aggregate>,
    has_full_block: bool,
    /// The rows since the last full block.
    newer: usize,
    running: Aggregate,
    /// Rows since the last value that was missing or infinite.
    clean: usize,
}

fn stride(length: usize, shortest: usize) -> usize {
    length.isqrt().max(shortest)
}

fn most_bytes(length: usize, stride: usize) -> usize {
    size_of::<RollingWindow>() + size_of::<Aggregate>() * (length / stride + stride.min(length))
}

impl RollingWindow {
    /// A window that takes the least memory, for when every asset has its own.
    pub fn compact(statistic: Statistic, length: usize) -> Self {
        Self { stride: stride(length, 1), ..Self::new(statistic, length) }
    }

    pub fn new(statistic: Statistic, length: usize) -> Self {
        Self {
            statistic,
            length,
            stride: stride(length, SHORTEST_STRIDE),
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
        most_bytes(length, stride(length, SHORTEST_STRIDE))
    }

    pub fn most_compact_bytes(length: usize) -> usize {
        most_bytes(length, stride(length, 1))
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

    /// The statistic of the window that ends with a new row; missing unless it is complete. `value_at` gives the
    /// value so many rows before that one, within the window.
    #[inline(always)]
    pub fn push(&mut self, value_at: impl Fn(usize) -> f64) -> f64 {
        let value = value_at(0);
        if self.newer == self.length {
            self.turn_over(&value_at);
        }
        self.clean = if value.is_finite() { self.length.min(self.clean + 1) } else { 0 };
        let position = self.newer as f64;
        let single = self.single(value, position);
        self.running = if self.newer == 0 { single } else { self.join(self.running, single) };
        self.newer += 1;
        if self.suffixes.is_empty() && self.has_full_block && self.newer < self.length {
            let newer = self.newer;
            self.refill(&|back| value_at(newer - 1 + back));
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

    /// The aggregate of the last `back` values of a block, given that of one fewer. `block` counts back from 1.
    #[inline(always)]
    fn suffix(&self, block: &impl Fn(usize) -> f64, back: usize, shorter: Option<Aggregate>) -> Aggregate {
        let single = self.single(block(back), -(back as f64));
        match shorter {
            Some(shorter) => self.join(single, shorter),
            None => single,
        }
    }

    /// `block` ends where the newer block has just filled.
    #[inline(always)]
    fn turn_over(&mut self, block: &impl Fn(usize) -> f64) {
        let stride = self.stride;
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
    fn refill(&mut self, block: &impl Fn(usize) -> f64) {
        let lengths = self.marks.len() * self.stride + 1..=self.length - self.newer;
        let mut suffix = self.marks.pop();
        self.suffixes.reserve_exact(lengths.clone().count());
        for back in lengths {
            suffix = Some(self.suffix(block, back, suffix));
            self.suffixes.extend(suffix);
        }
    }
}
