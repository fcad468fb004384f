//! The weights' covariance: ρ^lag at a distance of `lag` rows, with ρ = 1 − 1/block.

use serde::{Deserialize, Serialize};

/// The sums of ρ^|s−t| over the rows so far.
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

/// Running sums for the traces of A and A², where A is the kernel's matrix less its row and column means.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Traces {
    /// The kernel of the matrix's squared entries.
    squared: Kernel,
    /// Σ c(s)², where c(s) is the sum of row s of the matrix.
    row_squares: f64,
    /// Σ c(s) ρ^(t+1−s), where t is the latest row.
    decayed_rows: f64,
}

impl Traces {
    /// Adds a row. `kernel` has already advanced to it.
    fn advance(&mut self, kernel: &Kernel) {
        self.squared.advance();
        let new_row = 1.0 + kernel.reach;
        self.row_squares += 2.0 * self.decayed_rows + self.squared.reach + new_row * new_row;
        self.decayed_rows = kernel.decay * (self.decayed_rows + self.squared.reach + new_row);
    }
}

/// How well the kernel can estimate a variance from the rows so far.
#[derive(Clone, Copy)]
pub struct Precision {
    /// The share of a variance that is left once the mean has been estimated.
    pub kept_variance: f64,
    /// The variance's degrees of freedom.
    pub freedom: f64,
}

/// The bootstrap's kernel, and that of half its block length. Their variances differ by about the
/// bias of the first.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Kernels {
    pub block: Kernel,
    pub half_block: Kernel,
    traces: Traces,
}

impl Kernels {
    pub fn new(block: f64) -> Self {
        let decay = 1.0 - 1.0 / block;
        Self {
            block: Kernel::new(decay),
            half_block: Kernel::new((2.0 * decay - 1.0).max(0.0)),
            traces: Traces { squared: Kernel::new(decay * decay), row_squares: 0.0, decayed_rows: 0.0 },
        }
    }

    pub fn rows(&self) -> usize {
        self.block.rows
    }

    pub fn advance(&mut self) {
        self.block.advance();
        self.half_block.advance();
        self.traces.advance(&self.block);
    }

    pub fn precision(&self) -> Precision {
        let rows = self.rows() as f64;
        let mean_row = self.block.mass / rows;
        let trace = rows - mean_row;
        let trace_of_square = self.traces.squared.mass - 2.0 * self.traces.row_squares / rows + mean_row * mean_row;
        // The bounds only bind in the first rows, long before there is a p-value.
        let freedom = (trace * trace / trace_of_square).max(1.0).min(rows.max(1.0));
        Precision { kept_variance: (trace / rows).max(0.0), freedom }
    }
}
