//! The latest values of one node, which all its lags and windows share.

use std::collections::VecDeque;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::attendance::{Course, Roll};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Buffer {
    /// How many rows back any reader looks.
    reach: usize,
    values: Vec<f64>,
}

impl Buffer {
    /// The most memory that each row of its reach takes.
    pub const ROW_BYTES: usize = 13;

    pub fn most_bytes(&self, rows: usize) -> usize {
        Self::ROW_BYTES * self.reach.min(rows)
    }

    pub fn reach_back(&mut self, rows: usize) {
        self.reach = self.reach.max(rows);
    }

    /// Of two buffers that have seen the same rows, keeps the one that serves the readers of both.
    pub fn absorb(&mut self, other: Self) {
        if other.reach > self.reach || self.values.is_empty() {
            *self = Self { reach: self.reach.max(other.reach), values: other.values };
        }
    }

    /// Old values go, and room is made, a quarter at a time, so that a row's cost stays constant.
    pub fn extend(&mut self, newest: &[f64]) {
        if self.values.len() > self.reach + self.reach / 4 {
            self.values.drain(..self.values.len() - self.reach);
        }
        if self.values.capacity() - self.values.len() < newest.len() {
            self.values.reserve_exact(newest.len() + self.values.len() / 4);
        }
        self.values.extend_from_slice(newest);
    }

    /// Takes the `newest` values that lie on these `courses`, or all if there are none.
    pub(super) fn extend_along(&mut self, newest: &[f64], courses: &[Course]) {
        if courses.is_empty() {
            return self.extend(newest);
        }
        self.extend(&Vec::from_iter(courses.iter().flat_map(|course| &course.rows).map(|&row| newest[row])));
    }

    /// Forgets all but the last so many values.
    pub(super) fn keep_last(&mut self, count: usize) {
        self.values.drain(..self.values.len() - count);
    }

    /// The newest, and before them at least the reach, or else all that there have been.
    pub fn values(&self) -> &[f64] {
        &self.values
    }
}

/// The latest rows of a node with a value for each asset. A copy shares the rows.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct RowBuffer {
    reach: usize,
    /// The newest first.
    rows: VecDeque<Arc<[f64]>>,
}

impl RowBuffer {
    pub fn reach_back(&mut self, rows: usize) {
        self.reach = self.reach.max(rows);
    }

    /// Of two buffers that have seen the same rows, keeps the one that serves the readers of both.
    pub fn absorb(&mut self, other: Self) {
        if other.reach > self.reach {
            *self = other;
        }
    }

    /// Takes the `newest` rows. An asset's column then holds its own latest values, without the rows that it halted in.
    pub(super) fn extend(&mut self, newest: &[f64], assets: usize, roll: &Roll) {
        let own_column = |asset: usize| {
            let course = roll.courses_of(asset).last()?;
            let own = course.rows.iter().rev().map(|&row| newest[row * assets + asset]);
            let earlier = self.rows.iter().map_while(|row| row.get(asset).copied().filter(|_| !course.is_fresh));
            Some((asset, Vec::from_iter(own.chain(earlier).take(self.reach))))
        };
        let columns = Vec::from_iter((0..roll.by_asset.len()).filter_map(own_column));
        self.push_rows(newest, assets);
        if columns.is_empty() {
            return;
        }
        for (back, row) in self.rows.iter_mut().enumerate() {
            let row = Arc::make_mut(row);
            for (asset, column) in &columns {
                // A row that is too short is from before the asset's first value.
                if let Some(cell) = row.get_mut(*asset) {
                    *cell = column.get(back).copied().unwrap_or(f64::NAN);
                }
            }
        }
    }

    fn push_rows(&mut self, newest: &[f64], assets: usize) {
        let rows = newest.chunks_exact(assets);
        let out_of_reach = rows.len().saturating_sub(self.reach);
        for row in rows.skip(out_of_reach) {
            self.rows.truncate(self.reach - 1);
            self.rows.push_front(row.into());
        }
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// So many rows back, from 1. It is empty before the first.
    #[inline(always)]
    pub fn row(&self, back: usize) -> &[f64] {
        self.rows.get(back - 1).map_or(&[], |row| row)
    }
}
