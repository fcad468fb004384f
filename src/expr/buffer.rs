//! The latest values of one node, which all its lags and windows share.

use std::collections::VecDeque;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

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

    pub fn extend(&mut self, newest: &[f64], assets: usize) {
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
