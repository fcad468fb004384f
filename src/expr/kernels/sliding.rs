//! Slides a [`Summary`] along a series, in amortised constant time and without drift.
//!
//! Nothing is ever subtracted. A window is the tail of one block of rows, whose suffixes were summarised when it filled,
//! plus the head of the next. An outlier or a gap therefore leaves no trace once it is out of the window. Positions count
//! from the first row of the newer block, which is also the origin.

use serde::{Deserialize, Serialize};

use super::summaries::{Row, Summary, flaw};
use crate::base::double::{Double, Real};
use crate::base::lanes::Lanes;

/// A statistic that has overflowed or divided by zero is missing.
#[inline(always)]
fn finish<S: Summary<K>, const K: usize, T: Real>(sums: [Double<T>; K], newest: Row<T>, length: usize) -> T {
    let statistic = S::finish(sums, newest, length as f64);
    statistic + flaw(statistic)
}

/// Fills `out` for eight series at once, and keeps no state. The operands start a window's length less one before it.
#[inline(always)]
pub fn in_lanes<S: Summary<K>, const K: usize>(length: usize, [xs, ys]: [&[Lanes]; 2], out: &mut [Lanes]) {
    let mut suffixes = Vec::with_capacity(length.min(out.len()));
    for (first, out) in (length - 1..).step_by(length).zip(out.chunks_mut(length)) {
        let origin = xs[first];
        let row = |index: usize| Row { x: xs[index], y: ys[index], origin, position: index as f64 - first as f64 };
        if length > 1 {
            let mut suffix = S::single(row(first - 1));
            for back in 1..length {
                if back > 1 {
                    suffix = S::join(S::single(row(first - back)), suffix);
                }
                if back + out.len() >= length {
                    suffixes.push(suffix);
                }
            }
        }
        let mut prefix = S::single(row(first));
        for (index, out) in (first..).zip(out) {
            if index > first {
                prefix = S::join(prefix, S::single(row(index)));
            }
            let whole = match suffixes.pop() {
                Some(suffix) => S::join(suffix, prefix),
                None => prefix,
            };
            *out = finish::<S, K, _>(whole, row(index), length);
        }
    }
}

/// What one series keeps from row to row. Its values lie in a buffer that all windows over it share. Only every so many
/// suffixes are kept, and those between them are summarised again as they are needed.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Blocks {
    stride: usize,
    /// Of the last full block: the suffixes whose lengths are multiples of the stride, the longest last.
    marks: Vec<Double>,
    /// The suffixes that are needed before the next mark is, the longest last.
    suffixes: Vec<Double>,
    has_full_block: bool,
    /// The rows since the last full block, the first of their values, and their summary.
    newer: usize,
    origin: f64,
    prefix: Vec<Double>,
}

#[inline(always)]
fn pop<const K: usize>(summaries: &mut Vec<Double>) -> Option<[Double; K]> {
    let last = *summaries.last_chunk()?;
    summaries.truncate(summaries.len() - K);
    Some(last)
}

impl Blocks {
    /// For summaries of so many `numbers`.
    pub fn new(stride: usize, numbers: usize) -> Self {
        Self { stride, prefix: vec![Double::ZERO; numbers], ..Self::default() }
    }

    /// The most that it allocates for a window of this `length`.
    pub fn most_bytes(length: usize, stride: usize, numbers: usize) -> usize {
        size_of::<Double>() * numbers * (length / stride + stride.min(length) + 1)
    }

    pub fn len(&self) -> usize {
        (self.marks.len() + self.suffixes.len()) / self.prefix.len()
    }

    /// The statistic of the window that ends with a new row; missing unless it is complete. `operands_at` gives the
    /// operands so many rows before that one, within the window.
    #[inline(always)]
    pub fn push<S: Summary<K>, const K: usize>(
        &mut self,
        length: usize,
        operands_at: impl Fn(usize) -> [f64; 2],
    ) -> f64 {
        let [x, y] = operands_at(0);
        if self.newer == 0 || self.newer == length {
            self.origin = x;
        }
        if self.newer == length {
            self.turn_over::<S, K>(length, &operands_at);
        }
        let newest = Row { x, y, origin: self.origin, position: self.newer as f64 };
        let prefix = self.prefix.first_chunk_mut::<K>().expect("it was made for this summary");
        *prefix = if self.newer == 0 { S::single(newest) } else { S::join(*prefix, S::single(newest)) };
        let prefix = *prefix;
        self.newer += 1;
        if self.newer == length {
            return finish::<S, K, _>(prefix, newest, length);
        }
        if self.suffixes.is_empty() && self.has_full_block {
            let newer = self.newer;
            self.refill::<S, K>(length, &|back| operands_at(newer - 1 + back));
        }
        match pop(&mut self.suffixes) {
            Some(suffix) => finish::<S, K, _>(S::join(suffix, prefix), newest, length),
            None => f64::NAN,
        }
    }

    /// The summary of the last `back` rows of a block, given that of one fewer. `block` counts back from 1.
    #[inline(always)]
    fn suffix<S: Summary<K>, const K: usize>(
        &self,
        block: &impl Fn(usize) -> [f64; 2],
        back: usize,
        shorter: Option<[Double; K]>,
    ) -> [Double; K] {
        let [x, y] = block(back);
        let single = S::single(Row { x, y, origin: self.origin, position: -(back as f64) });
        match shorter {
            Some(shorter) => S::join(single, shorter),
            None => single,
        }
    }

    /// `block` ends where the newer block has just filled.
    #[inline(always)]
    fn turn_over<S: Summary<K>, const K: usize>(&mut self, length: usize, block: &impl Fn(usize) -> [f64; 2]) {
        let marks = length.saturating_sub(2) / self.stride;
        self.marks.reserve_exact(marks * K);
        let mut suffix = None;
        for mark in 0..marks {
            for back in mark * self.stride..(mark + 1) * self.stride {
                suffix = Some(self.suffix::<S, K>(block, back + 1, suffix));
            }
            self.marks.extend(suffix.iter().flatten());
        }
        self.has_full_block = true;
        self.newer = 0;
    }

    /// Summarises the suffixes from the last mark up to the one that is in the window now.
    #[inline(always)]
    fn refill<S: Summary<K>, const K: usize>(&mut self, length: usize, block: &impl Fn(usize) -> [f64; 2]) {
        let lengths = self.marks.len() / K * self.stride + 1..length - self.newer + 1;
        let mut suffix = pop(&mut self.marks);
        self.suffixes.reserve_exact(lengths.len() * K);
        for back in lengths {
            let longer = self.suffix::<S, K>(block, back, suffix);
            self.suffixes.extend_from_slice(&longer);
            suffix = Some(longer);
        }
    }
}
