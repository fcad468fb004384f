//! Rows of numbers in time order: the one shape of data that the engine takes.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::error::{Result, refuse};
use super::names::Names;
use super::time::Axis;

/// Named columns of numbers over strictly increasing times. NaN means missing.
///
/// ```
/// use realitycheck::Frame;
///
/// let frame = Frame::new(vec![1, 2, 3], [("close", vec![10.0, f64::NAN, 10.4])])?;
/// assert_eq!(frame.len(), 3);
/// assert!(Frame::new(vec![2, 1], [("close", vec![1.0, 2.0])]).is_err());
/// # Ok::<(), realitycheck::Error>(())
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Frame {
    pub(crate) axis: Axis,
    pub(crate) times: Vec<i64>,
    pub(crate) names: Arc<Names>,
    /// Column after column.
    pub(crate) values: Vec<f64>,
}

/// Rows of two frames that have the same times.
pub(crate) struct SharedRows {
    pub own: Range<usize>,
    pub others: Range<usize>,
}

/// Room for a frame's values. Much of it is filled on all cores, which share the page faults.
pub(crate) fn missing_values(cells: usize) -> Vec<f64> {
    rayon::iter::repeat_n(f64::NAN, cells).with_min_len(1 << 18).collect()
}

/// A cell of which the input says nothing, such as a pair of time and key that a long table has no line for.
/// It reads as missing, like any NaN. But it replaces no stored value, as an empty cell would. The journal holds these bits.
pub(crate) const ABSENT: f64 = f64::from_bits(0x7ff8_0000_0ab5_e270);

pub(crate) fn is_absent(value: f64) -> bool {
    value.to_bits() == ABSENT.to_bits()
}

/// Text round trips lose a last digit, which is no revision.
pub(crate) fn is_same_value(a: f64, b: f64) -> bool {
    a == b || (a.is_nan() && b.is_nan()) || (a - b).abs() < 1e-14 * a.abs().min(b.abs())
}

impl Frame {
    /// A frame whose times are plain integers.
    pub fn new<S: Into<String>>(times: Vec<i64>, columns: impl IntoIterator<Item = (S, Vec<f64>)>) -> Result<Self> {
        if let Some(row) = times.windows(2).position(|pair| pair[0] >= pair[1]) {
            refuse!("row {}: time {} does not follow {}", row + 2, times[row + 1], times[row]);
        }
        let mut names = Names::new();
        let mut values = Vec::new();
        for (name, column) in columns {
            let name = name.into();
            if column.len() != times.len() {
                refuse!("column `{name}` has {} values for {} times", column.len(), times.len());
            }
            if let Some(name) = names.replace(name) {
                refuse!("two columns are named `{name}`");
            }
            values.extend(column);
        }
        Ok(Self { axis: Axis::Integer, times, names: Arc::new(names), values })
    }

    /// A frame whose times are nanoseconds since 1970-01-01 UTC.
    pub fn with_timestamps<S: Into<String>>(
        nanoseconds: Vec<i64>,
        columns: impl IntoIterator<Item = (S, Vec<f64>)>,
    ) -> Result<Self> {
        let frame = Self::new(nanoseconds, columns)?;
        Ok(Self { axis: Axis::calendar(&frame.times), ..frame })
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.times.len()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.times.is_empty()
    }

    /// A frame in which every value is missing.
    pub(crate) fn blank(axis: Axis, times: Vec<i64>, names: Arc<Names>) -> Self {
        Self { axis, values: missing_values(times.len() * names.len()), times, names }
    }

    pub(crate) fn column(&self, name: &str) -> Option<&[f64]> {
        self.names.get_index_of(name).map(|index| self.column_at(index))
    }

    pub(crate) fn column_at(&self, index: usize) -> &[f64] {
        &self.values[index * self.len()..][..self.len()]
    }

    pub(crate) fn column_at_mut(&mut self, index: usize) -> &mut [f64] {
        let rows = self.len();
        &mut self.values[index * rows..][..rows]
    }

    /// The rows whose times lie in `span`.
    pub(crate) fn rows_within(&self, span: &RangeInclusive<i64>) -> Range<usize> {
        let start = self.times.partition_point(|time| time < span.start());
        start..self.times.partition_point(|time| time <= span.end()).max(start)
    }

    pub(crate) fn slice(&self, rows: Range<usize>) -> Self {
        let mut values = Vec::with_capacity(rows.len() * self.names.len());
        for index in 0..self.names.len() {
            values.extend_from_slice(&self.column_at(index)[rows.clone()]);
        }
        Self { axis: self.axis, times: self.times[rows].to_vec(), names: self.names.clone(), values }
    }

    /// Some of the rows, given in order.
    pub(crate) fn pick(&self, rows: &[usize]) -> Self {
        let columns = (0..self.names.len()).map(|index| self.column_at(index));
        let values = columns.flat_map(|column| rows.iter().map(|&row| column[row])).collect();
        let times = rows.iter().map(|&row| self.times[row]).collect();
        Self { axis: self.axis, times, names: self.names.clone(), values }
    }

    /// Some rows of the columns `names`, which are missing where this frame lacks them.
    pub(crate) fn select(&self, rows: Range<usize>, names: Arc<Names>) -> Self {
        let mut part = Self::blank(self.axis, self.times[rows].to_vec(), names);
        part.overlay(self);
        part
    }

    /// The times that both frames have, as runs of rows that are consecutive in both.
    pub(crate) fn shared_rows(&self, other: &Frame) -> Vec<SharedRows> {
        let (Some(first), Some(others_first)) = (self.times.first(), other.times.first()) else { return Vec::new() };
        let mut own_row = self.times.partition_point(|time| time < others_first);
        let mut others_row = other.times.partition_point(|time| time < first);
        let mut runs = Vec::new();
        while let (Some(own_time), Some(others_time)) = (self.times.get(own_row), other.times.get(others_row)) {
            let pairs = self.times[own_row..].iter().zip(&other.times[others_row..]);
            let len = pairs.take_while(|(own, others)| own == others).count();
            if len > 0 {
                runs.push(SharedRows { own: own_row..own_row + len, others: others_row..others_row + len });
            }
            own_row += len + usize::from(own_time < others_time);
            others_row += len + usize::from(others_time < own_time);
        }
        runs
    }

    /// Copies the cells of `source`, at the times and in the columns that both have.
    pub(crate) fn overlay(&mut self, source: &Frame) {
        self.each_shared_run(source, <[f64]>::copy_from_slice);
    }

    /// As [`Self::overlay`], but a cell that is [`ABSENT`] in `changes` keeps its value.
    pub(crate) fn amend(&mut self, changes: &Frame) {
        self.each_shared_run(changes, |cells, changes| {
            for (cell, &change) in cells.iter_mut().zip(changes).filter(|(_, change)| !is_absent(**change)) {
                *cell = change;
            }
        });
    }

    fn each_shared_run(&mut self, source: &Frame, write: impl Fn(&mut [f64], &[f64])) {
        let runs = self.shared_rows(source);
        let same_columns = Arc::ptr_eq(&self.names, &source.names);
        for index in 0..self.names.len() {
            let from = if same_columns { Some(source.column_at(index)) } else { source.column(&self.names[index]) };
            let Some(from) = from else { continue };
            let column = self.column_at_mut(index);
            for SharedRows { own, others } in &runs {
                write(&mut column[own.clone()], &from[others.clone()]);
            }
        }
    }

    /// This frame, less the columns in which every cell is [`ABSENT`].
    pub(crate) fn without_absent_columns(&self) -> Self {
        let is_sent = |index: &usize| !self.column_at(*index).iter().copied().all(is_absent);
        let names = (0..self.names.len()).filter(is_sent).map(|index| self.names[index].clone());
        self.select(0..self.len(), Arc::new(names.collect()))
    }

    /// Whether `next` has the same columns in the same order, and starts after this frame ends.
    pub(crate) fn is_continued_by(&self, next: &Frame) -> bool {
        self.axis.is_calendar() == next.axis.is_calendar()
            && matches!((self.times.last(), next.times.first()), (Some(a), Some(b)) if a < b)
            && (Arc::ptr_eq(&self.names, &next.names) || self.names.iter().eq(next.names.iter()))
    }

    /// Joins frames of which each is continued by the next.
    pub(crate) fn concat(frames: &[&Frame]) -> Self {
        let times: Vec<_> = frames.iter().flat_map(|frame| &frame.times).copied().collect();
        let names = frames[0].names.clone();
        let mut values = Vec::with_capacity(times.len() * names.len());
        for index in 0..names.len() {
            for frame in frames.iter() {
                values.extend_from_slice(frame.column_at(index));
            }
        }
        let axis = frames.iter().map(|frame| frame.axis).fold(frames[0].axis, Axis::max);
        Self { axis, times, names, values }
    }
}
