//! The running sums of single columns, eight side by side, and one regression's copy of all its moments.
//!
//! They are taken about one observed row, in double-double, so neither a high level nor a million
//! updates costs accuracy.

use serde::{Deserialize, Serialize};

use super::solve::{at, noise_floor};
use crate::base::double::Double;
use crate::base::lanes::{Lanes, each_lane};

/// Moments start afresh from their window once this many times its rows have left, before rounding gathers.
pub const MOST_TURNS: usize = 64;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct ColumnSums<T = Lanes> {
    pub origin: T,
    pub sum: Double<T>,
    /// In a rolling window: the largest sum of squares since the last fresh start.
    pub peak: T,
}

/// Eight columns about their means.
pub struct CentredColumns {
    /// The mean less the origin.
    pub offset: Double<Lanes>,
    pub mean: Double<Lanes>,
    pub squares: Double<Lanes>,
    pub floor: Lanes,
}

impl ColumnSums {
    pub fn lane(&self, lane: usize) -> ColumnSums<f64> {
        ColumnSums { origin: self.origin.0[lane], sum: self.sum.lane(lane), peak: self.peak.0[lane] }
    }

    pub fn set_lane(&mut self, lane: usize, column: ColumnSums<f64>) {
        self.origin.0[lane] = column.origin;
        self.sum.set_lane(lane, column.sum);
        self.peak.0[lane] = column.peak;
    }

    /// Negative where what is left of the `squares` is tiny beside what was subtracted.
    #[inline(always)]
    pub fn margin(&self, squares: Double<Lanes>, rows: Lanes) -> Lanes {
        (squares * rows.into() - self.sum * self.sum).high - self.peak * rows * 1e-14
    }

    /// `per_row` is one over `rows`.
    #[inline(always)]
    pub fn centre(&self, squares: Double<Lanes>, rows: Lanes, per_row: Double<Lanes>) -> CentredColumns {
        let offset = self.sum * per_row;
        let mean = offset + self.origin.into();
        let squares = squares - self.sum * offset;
        let floor = each_lane!(|i| noise_floor(squares.high.0[i], mean.high.0[i], rows.0[i]));
        CentredColumns { offset, mean, squares, floor }
    }
}

/// One regression's moments, on their way from one keeper to another.
pub struct OwnMoments {
    pub rows: usize,
    /// Since the last fresh start.
    pub removed: usize,
    /// Each term's sums.
    pub columns: Vec<ColumnSums<f64>>,
    /// The terms' cross-products, as a lower triangle.
    pub products: Vec<Double>,
}

impl OwnMoments {
    /// Whether they differ by no more than double-double's rounding.
    pub fn agree_with(&self, other: &Self) -> bool {
        const ROUNDING: f64 = 1e-28;
        let size = |term: usize| self.products[at(term, term)].high.abs().sqrt();
        let is_near = |a: Double, b: Double, size: f64| (a - b).high.abs() <= ROUNDING * size;
        let agrees = |term: usize| {
            let [mine, theirs] = [self, other].map(|moments| moments.columns[term]);
            let products_agree = (0..=term).all(|earlier| {
                let pair = at(term, earlier);
                is_near(self.products[pair], other.products[pair], size(term) * size(earlier))
            });
            mine.origin == theirs.origin && is_near(mine.sum, theirs.sum, size(term)) && products_agree
        };
        self.rows == other.rows && (0..self.columns.len()).all(agrees)
    }
}
