//! The weights' covariance: ρ^lag at a distance of `lag` rows, with ρ = 1 − 1/block.

use std::ops::{Add, Mul};

use serde::{Deserialize, Serialize};

use crate::base::double::Float;
use crate::base::lanes::Lanes;

/// One model's number, or the numbers of eight models.
pub trait Number: Float + Mul<f64, Output = Self> + Add<f64, Output = Self> {}
impl<T: Float + Mul<f64, Output = T> + Add<f64, Output = T>> Number for T {}

/// The sums of ρ^|s−t| over the rows so far.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Kernel<T = f64> {
    pub decay: f64,
    pub rows: usize,
    /// Σ ρ^(t−s) over the rows s before the latest, t.
    pub reach: T,
    /// Σ ρ^|s−t| over all pairs.
    pub mass: T,
}

impl<T: Number> Kernel<T> {
    pub fn new(decay: f64) -> Self {
        Self { decay, rows: 0, reach: T::default(), mass: T::default() }
    }

    #[inline(always)]
    pub fn advance(&mut self) {
        self.reach = if self.rows == 0 { T::default() } else { (self.reach + 1.0) * self.decay };
        self.mass = self.mass + (self.reach * 2.0 + 1.0);
        self.rows += 1;
    }
}

/// Running sums for the traces of A and A², where A is the kernel's matrix less its row and column means.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Traces<T> {
    /// The kernel of the matrix's squared entries.
    squared: Kernel<T>,
    /// Σ c(s)², where c(s) is the sum of row s of the matrix.
    row_squares: T,
    /// Σ c(s) ρ^(t+1−s), where t is the latest row.
    decayed_rows: T,
}

impl<T: Number> Traces<T> {
    /// Adds a row. `kernel` has already advanced to it.
    #[inline(always)]
    fn advance(&mut self, kernel: &Kernel<T>) {
        self.squared.advance();
        let new_row = kernel.reach + 1.0;
        self.row_squares = self.row_squares + (self.decayed_rows * 2.0 + self.squared.reach + new_row * new_row);
        self.decayed_rows = (self.decayed_rows + self.squared.reach + new_row) * kernel.decay;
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
pub struct Kernels<T = f64> {
    pub block: Kernel<T>,
    pub half_block: Kernel<T>,
    traces: Traces<T>,
}

impl<T: Number> Kernels<T> {
    pub fn new(block: f64) -> Self {
        let decay = 1.0 - 1.0 / block;
        Self {
            block: Kernel::new(decay),
            half_block: Kernel::new((2.0 * decay - 1.0).max(0.0)),
            traces: Traces {
                squared: Kernel::new(decay * decay),
                row_squares: T::default(),
                decayed_rows: T::default(),
            },
        }
    }

    pub fn rows(&self) -> usize {
        self.block.rows
    }

    #[inline(always)]
    pub fn advance(&mut self) {
        self.block.advance();
        self.half_block.advance();
        self.traces.advance(&self.block);
    }

    pub(super) fn sums_mut(&mut self) -> impl Iterator<Item = &mut T> {
        let Traces { squared, row_squares, decayed_rows } = &mut self.traces;
        let kernels = [&mut self.block, &mut self.half_block, squared];
        kernels.into_iter().flat_map(|kernel| [&mut kernel.reach, &mut kernel.mass]).chain([row_squares, decayed_rows])
    }
}

impl Kernels {
    /// Room for the sums of eight series with this block length, all past their first row.
    pub(super) fn widened(&self) -> Kernels<Lanes> {
        let widen = |kernel: Kernel| Kernel { rows: 1, ..Kernel::new(kernel.decay) };
        let traces =
            Traces { squared: widen(self.traces.squared), row_squares: Lanes::ZERO, decayed_rows: Lanes::ZERO };
        Kernels { block: widen(self.block), half_block: widen(self.half_block), traces }
    }

    /// Counts rows whose sums were taken elsewhere.
    pub(super) fn count(&mut self, rows: usize) {
        for kernel in [&mut self.block, &mut self.half_block, &mut self.traces.squared] {
            kernel.rows += rows;
        }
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
