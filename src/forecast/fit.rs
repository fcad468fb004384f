//! From a regression's centred moments to its forecast: eight at a time, or one exactly.

use serde::{Deserialize, Serialize};

use super::scoring::Density;
use super::solve::{Exact, at, eliminate, forward};
use crate::base::double::Double;
use crate::base::lanes::Lanes;

/// The most by which elimination may shrink a determinant before `f64` is no longer enough.
const MOST_GROWTH: f64 = 1e6;

/// One regression among others.
#[derive(Clone, Serialize, Deserialize)]
pub struct Member {
    /// Where its forecasts go.
    pub slot: usize,
    /// Its columns: regressors, augmenting columns, instruments, and last the target.
    pub terms: Vec<u32>,
    pub regressors: usize,
    pub augment: usize,
}

/// Regressions of one shape can be solved side by side.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Shape {
    pub regressors: usize,
    /// The regressors and the augmenting columns.
    pub fitted: usize,
}

impl Shape {
    /// Whether `out` asks for the errors of a fit without its augmenting columns, which only the exact solve gives.
    pub fn needs_exact_solve(self, out: &Forecasts) -> bool {
        self.regressors < self.fitted && !out.densities.is_empty()
    }
}

impl Member {
    fn fitted(&self) -> usize {
        self.regressors + self.augment
    }

    /// `None` with instruments, which are always solved exactly.
    pub fn shape(&self) -> Option<Shape> {
        (self.terms.len() == self.fitted() + 1).then_some(Shape { regressors: self.regressors, fitted: self.fitted() })
    }

    /// Its pairs of columns, as a lower triangle.
    pub fn pairs(&self) -> impl Iterator<Item = [u32; 2]> + Clone {
        self.terms.iter().enumerate().flat_map(|(i, &a)| self.terms[..=i].iter().map(move |&b| [a, b]))
    }
}

/// One row's outputs, by slot.
pub struct Forecasts<'a> {
    pub values: &'a mut [f64],
    /// Empty unless the score needs them.
    pub densities: &'a mut [Density],
}

impl Forecasts<'_> {
    /// For a member that was fitted on so many `rows`.
    #[inline(always)]
    pub fn write(&mut self, member: &Member, rows: usize, forecast: f64, squared_errors: f64) {
        self.values[member.slot] = forecast;
        if !self.densities.is_empty() {
            let rows = rows as f64;
            let parameters = member.fitted() as f64 + 1.0;
            let variance = if rows > parameters { squared_errors / rows } else { f64::NAN };
            self.densities[member.slot] = Density { variance, penalty: parameters / rows };
        }
    }
}

/// A column's centred squares for a [`LaneFit`]. NaN if they are so near its noise `floor` that only the exact
/// solve can judge it.
#[inline(always)]
pub fn pivot(squares: Lanes, floor: Lanes) -> Lanes {
    squares.if_above(floor * (10.0 * MOST_GROWTH), squares, Lanes::splat(f64::NAN))
}

/// Eight regressions of one shape, in `f64`.
pub struct LaneFit<'a> {
    /// The lower triangle of the centred products, with the target last.
    pub matrix: &'a mut [Lanes],
    /// Each fitted term's distance from its mean, in the row to forecast.
    pub distances: &'a mut [Lanes],
    squares: &'a mut [Lanes],
}

pub struct LaneForecasts {
    pub values: Lanes,
    pub squared_errors: Lanes,
    growth: Lanes,
}

impl LaneForecasts {
    /// Whether the solve kept enough digits.
    #[inline(always)]
    pub fn is_sound(&self, lane: usize) -> bool {
        self.growth.0[lane] > 0.0 && self.growth.0[lane] < MOST_GROWTH
    }
}

impl<'a> LaneFit<'a> {
    pub const fn room(fitted: usize) -> usize {
        2 * fitted + at(fitted + 1, 0)
    }

    #[inline(always)]
    pub fn within(room: &'a mut [Lanes], fitted: usize) -> Self {
        let (distances, room) = room.split_at_mut(fitted);
        let (squares, matrix) = room.split_at_mut(fitted);
        Self { matrix, distances, squares }
    }

    /// Uses up the matrix and the distances.
    #[inline(always)]
    pub fn solve(&mut self, target_mean: Lanes) -> LaneForecasts {
        let Self { matrix, distances, squares } = self;
        let fitted = distances.len();
        for term in 0..fitted {
            squares[term] = matrix[at(term, term)];
        }
        eliminate(matrix, fitted + 1, fitted, 0.0);
        forward(matrix, distances);
        let mut values = target_mean;
        let mut growth = Lanes::splat(1.0);
        for term in 0..fitted {
            values = (distances[term] * matrix[at(term, term)]).mul_add(matrix[at(fitted, term)], values);
            growth = growth * squares[term] * matrix[at(term, term)];
        }
        LaneForecasts { values, squared_errors: matrix[at(fitted, fitted)], growth }
    }
}

/// Runs a kernel with a [`LaneFit`] of so many terms. Constant sizes let the compiler unroll the solve and keep it
/// in registers; larger ones take their room from a vector.
macro_rules! with_lane_fit {
    ($fitted:expr, $vector:expr, |$fit:ident| $kernel:expr) => {
        with_lane_fit!($fitted, $vector, |$fit| $kernel, unrolled 1 2 3 4 5)
    };
    ($fitted:expr, $vector:expr, |$fit:ident| $kernel:expr, unrolled $($size:literal)*) => {
        match $fitted {
            $($size => vectorised!({
                let mut room = [Lanes::ZERO; LaneFit::room($size)];
                let mut $fit = LaneFit::within(&mut room, $size);
                $kernel
            }),)*
            fitted => vectorised!({
                $vector.resize(LaneFit::room(fitted), Lanes::ZERO);
                let mut $fit = LaneFit::within($vector, fitted);
                $kernel
            }),
        }
    };
}
pub(super) use with_lane_fit;

/// One member's moments about their means, by the place of its terms.
pub trait CentredTerms {
    fn rows(&self) -> usize;
    fn mean(&self, term: usize) -> Double;
    /// The product of the pair at this place in the lower triangle.
    fn product(&self, pair: usize) -> Double;
    /// See [`noise_floor`](super::solve::noise_floor).
    fn floor(&self, term: usize) -> f64;
    /// A term's value in the row to forecast.
    fn value(&self, term: usize) -> f64;
}

/// One regression in double-double, with buffers that live for many.
#[derive(Default)]
pub struct ExactFit {
    terms: Vec<usize>,
    instruments: Vec<usize>,
    exact: Exact,
}

impl ExactFit {
    /// Leaves the member's slot untouched if it has too few rows.
    #[inline(always)]
    pub fn forecast(&mut self, member: &Member, centred: &impl CentredTerms, out: &mut Forecasts) {
        let Self { terms, instruments, exact } = self;
        let fitted = member.fitted();
        let target = member.terms.len() - 1;
        terms.clear();
        terms.extend(0..fitted);
        instruments.clear();
        instruments.extend((member.regressors..target).filter(|_| target > fitted));
        if centred.rows() <= fitted.max(instruments.len()) {
            return;
        }
        let moment = |a: usize, b: usize| centred.product(at(a.max(b), a.min(b)));
        let coefficients = exact.fit(terms, instruments, target, moment, |term| centred.floor(term));
        let mut forecast = centred.mean(target);
        let mut bias = Double::ZERO;
        for (term, &coefficient) in coefficients.iter().enumerate() {
            if term < member.regressors {
                forecast = forecast + coefficient * (Double::from(centred.value(term)) - centred.mean(term));
            } else {
                bias = bias + coefficient * centred.mean(term);
            }
        }
        let mut squared_errors = moment(target, target) + bias * bias * (centred.rows() as f64).into();
        if !out.densities.is_empty() {
            let slopes = &coefficients[..member.regressors];
            for (i, &slope) in slopes.iter().enumerate() {
                let explained =
                    slopes.iter().enumerate().fold(Double::ZERO, |sum, (j, &other)| sum + other * moment(i, j));
                squared_errors = squared_errors + slope * (explained - moment(i, target) - moment(i, target));
            }
        }
        out.write(member, centred.rows(), (forecast - bias).high, squared_errors.high);
    }
}
