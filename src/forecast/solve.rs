//! Least squares from centred moments: eight at a time in `f64`, or one in double-double.
//!
//! Normal equations square the condition number. The vectorised elimination therefore measures
//! what it lost, and its callers redo the few ill-conditioned fits with 31 digits.

use crate::base::double::Double;
use crate::base::lanes::Lanes;

/// A term is redundant when the others explain all but this share of its variance.
const REDUNDANT: f64 = 1e-20;
/// A term is constant when it varies by less than this share of its level.
const CONSTANT: f64 = 1e-13;

/// Where entry (`row`, `column`) of a lower triangle is, for `column <= row`.
#[inline(always)]
pub const fn at(row: usize, column: usize) -> usize {
    row * (row + 1) / 2 + column
}

/// The residual sum of squares at or below which a term holds nothing but rounding.
#[inline(always)]
pub fn noise_floor(squares: f64, mean: f64, rows: f64) -> f64 {
    REDUNDANT * squares + rows * (CONSTANT * mean).powi(2)
}

/// LDL′ in place on the first `pivots` terms of a lower triangle of `size`.
///
/// Afterwards their diagonal holds 1/D, their columns hold L × D, and the rest is what they leave
/// unexplained. A pivot that is not above `floor` is dropped.
#[inline(always)]
pub fn eliminate(matrix: &mut [Lanes], size: usize, pivots: usize, floor: f64) {
    let matrix = &mut matrix[..at(size, 0)];
    for j in 0..pivots {
        let pivot = matrix[at(j, j)];
        let inverse = pivot.if_above(Lanes::splat(floor), Lanes::splat(1.0) / pivot, Lanes::ZERO);
        matrix[at(j, j)] = inverse;
        // Loops over the whole size, here and below, unroll where triangular ones would not.
        for i in 0..size {
            if i > j {
                let factor = matrix[at(i, j)] * inverse;
                for k in 0..size {
                    if k > j && k <= i {
                        matrix[at(i, k)] = matrix[at(i, k)].minus_product(factor, matrix[at(k, j)]);
                    }
                }
            }
        }
    }
}

/// Replaces `vector` by L⁻¹ × `vector`, after [`eliminate`].
#[inline(always)]
pub fn forward(matrix: &[Lanes], vector: &mut [Lanes]) {
    for j in 0..vector.len() {
        let scaled = vector[j] * matrix[at(j, j)];
        for i in 0..vector.len() {
            if i > j {
                vector[i] = vector[i].minus_product(matrix[at(i, j)], scaled);
            }
        }
    }
}

/// One regression in double-double. Redundant terms get a zero coefficient.
#[derive(Default)]
pub struct Exact {
    matrix: Vec<Double>,
    floors: Vec<f64>,
    projected: Vec<Double>,
    coefficients: Vec<Double>,
}

impl Exact {
    /// Coefficients of the term `target` on `terms`, from the terms' centred cross-products.
    /// With `instruments`, this is two-stage least squares.
    #[inline(always)]
    pub fn fit(
        &mut self,
        terms: &[usize],
        instruments: &[usize],
        target: usize,
        moment: impl Fn(usize, usize) -> Double,
        floor: impl Fn(usize) -> f64,
    ) -> &[Double] {
        let all = || instruments.iter().chain(terms).copied().chain([target]);
        self.matrix.clear();
        for (i, a) in all().enumerate() {
            for b in all().take(i + 1) {
                self.matrix.push(moment(a, b));
            }
        }
        self.floors.clear();
        self.floors.extend(all().map(floor));
        let first = instruments.len();
        let count = terms.len();
        if first > 0 {
            self.eliminate(first);
            self.projected.clear();
            for i in first..=first + count {
                for j in first..=i {
                    let mut sum = Double::ZERO;
                    for k in 0..first {
                        sum = sum + self.matrix[at(i, k)] * self.matrix[at(j, k)] * self.matrix[at(k, k)];
                    }
                    self.projected.push(sum);
                }
            }
            std::mem::swap(&mut self.matrix, &mut self.projected);
            self.floors.drain(..first);
        }
        self.eliminate(count);
        self.coefficients.resize(count, Double::ZERO);
        for j in (0..count).rev() {
            let mut rest = self.matrix[at(count, j)];
            for i in j + 1..count {
                rest = rest - self.matrix[at(i, j)] * self.coefficients[i];
            }
            self.coefficients[j] = rest * self.matrix[at(j, j)];
        }
        &self.coefficients
    }

    /// As [`eliminate`]. A term's rounding noise passes to the terms that it explains.
    #[inline(always)]
    fn eliminate(&mut self, pivots: usize) {
        let matrix = &mut self.matrix;
        let floors = &mut self.floors;
        for j in 0..pivots {
            let pivot = matrix[at(j, j)];
            let inverse = if pivot.high > floors[j] { Double::from(1.0) / pivot } else { Double::ZERO };
            matrix[at(j, j)] = inverse;
            for i in j + 1..floors.len() {
                let factor = matrix[at(i, j)] * inverse;
                floors[i] += factor.high * factor.high * floors[j];
                for k in j + 1..=i {
                    matrix[at(i, k)] = matrix[at(i, k)] - factor * matrix[at(k, j)];
                }
            }
        }
    }
}
