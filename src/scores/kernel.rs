//! The weights' covariance: ρ^lag at a distance of `lag` rows, with ρ = 1 − 1/block.

use serde::{Deserialize, Serialize};

/// The sums of ρ^|s−t| over the rows so far, which all models share.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Kernel {
    pub decay: f64,
    pub rows: usize,
    /// Σ ρ^(t−s) over the rows s before the latest, t.
    pub reach: f64,
    /// Σ ρ^|s−t| over all pairs.
    pub mass: f64,
}

impl Kernel {
    pub fn new(decay: f64) -> Self {
        Self { decay, rows: 0, reach: 0.0, mass: 0.0 }
    }

    pub fn advance(&mut self) {
        self.reach = if self.rows == 0 { 0.0 } else { self.decay * (self.reach + 1.0) };
        self.mass += 1.0 + 2.0 * self.reach;
        self.rows += 1;
    }
}

/// The bootstrap's kernel, and that of half its block length. Their variances differ by about the
/// bias of the first.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Kernels {
    pub block: Kernel,
    pub half_block: Kernel,
}

impl Kernels {
    pub fn new(block: f64) -> Self {
        let decay = 1.0 - 1.0 / block;
        Self { block: Kernel::new(decay), half_block: Kernel::new((2.0 * decay - 1.0).max(0.0)) }
    }

    pub fn rows(&self) -> usize {
        self.block.rows
    }

    pub fn advance(&mut self) {
        self.block.advance();
        self.half_block.advance();
    }

    /// Advances over so many rows, and returns the kernels at each.
    pub fn advance_by(&mut self, rows: usize) -> Vec<Self> {
        let next = |_| {
            self.advance();
            *self
        };
        (0..rows).map(next).collect()
    }
}
