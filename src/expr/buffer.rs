//! The latest values of one node, which all its lags and windows share.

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

    /// Of two that have seen the same rows, keeps the one that serves the readers of both.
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
