//! The exact variance of a resampled mean, and the shape of the series behind it, from running sums.
//!
//! The replicates' variance is a quadratic form in the weights' [`Kernel`], which updates in constant time.

use serde::{Deserialize, Serialize};

use super::kernel::{Kernel, Kernels, Number};
use crate::base::lanes::{LANES, Lanes, blocks};

/// A sum this small beside the sizes of its terms is lost in rounding.
const ROUNDING: f64 = 1e-13;

/// What the correction of a `t` needs to know of its series.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    /// The standard deviation of one row.
    pub deviation: f64,
    pub skewness: f64,
    /// The mean's variance at half the block length, over that at the whole.
    pub half_block_share: f64,
}

/// A sum that remembers how much cancelled in it.
#[derive(Clone, Copy, Default)]
struct Sum {
    net: f64,
    gross: f64,
}

impl Sum {
    fn add(&mut self, term: f64) {
        self.net += term;
        self.gross += term.abs();
    }
}

/// Running sums for Σ ρ^|s−t| x(s) x(t)′ about any centre.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(bound(serialize = "[T; N]: Serialize, [[T; N]; N]: Serialize"))]
#[serde(bound(deserialize = "[T; N]: Deserialize<'de>, [[T; N]; N]: Deserialize<'de>"))]
struct QuadraticForm<const N: usize, T = f64> {
    /// Σ ρ^(t+1−s) x(s): what the next row will see of the past.
    decayed: [T; N],
    /// Σ ρ^|s−t| x(s) over all pairs.
    linear: [T; N],
    /// Its symmetric part is Σ ρ^|s−t| x(s) x(t)′.
    quadratic: [[T; N]; N],
}

impl<const N: usize, T: Number> QuadraticForm<N, T> {
    fn empty() -> Self {
        let zeros = [T::default(); N];
        Self { decayed: zeros, linear: zeros, quadratic: [zeros; N] }
    }

    #[inline(always)]
    fn push(&mut self, x: [T; N], kernel: &Kernel<impl Number + Into<T>>) {
        let weight: T = (kernel.reach + 1.0).into();
        for i in 0..N {
            self.linear[i] = self.linear[i] + (x[i] * weight + self.decayed[i]);
            for (entry, &other) in self.quadratic[i].iter_mut().zip(&x) {
                *entry = *entry + (x[i] + self.decayed[i] * 2.0) * other;
            }
            self.decayed[i] = (self.decayed[i] + x[i]) * kernel.decay;
        }
    }
}

impl<const N: usize, T> QuadraticForm<N, T> {
    fn sums_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.decayed.iter_mut().chain(&mut self.linear).chain(self.quadratic.as_flattened_mut())
    }
}

impl<const N: usize> QuadraticForm<N> {
    /// The form of `Σ coefficient × x − mean`; zero if it is lost in rounding.
    #[inline(always)]
    fn about(&self, mean: f64, coefficients: [f64; N], kernel: &Kernel) -> f64 {
        let linear: f64 = coefficients.iter().zip(self.linear).map(|(coefficient, sum)| coefficient * sum).sum();
        let quadratic = combine(coefficients, &self.quadratic);
        let centred = quadratic.net - 2.0 * mean * linear + mean * mean * kernel.mass;
        if centred > ROUNDING * quadratic.gross && quadratic.gross > 0.0 { centred } else { 0.0 }
    }
}

/// c′ M c.
#[inline(always)]
fn combine<const N: usize>(coefficients: [f64; N], matrix: &[[f64; N]; N]) -> Sum {
    let mut sum = Sum::default();
    for i in 0..N {
        for j in 0..N {
            sum.add(coefficients[i] * coefficients[j] * matrix[i][j]);
        }
    }
    sum
}

/// Running sums of `N` series. They are taken about the first row, so that a constant has
/// exactly no variance.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(bound(serialize = "[T; N]: Serialize, [[T; N]; N]: Serialize, [[[T; N]; N]; N]: Serialize"))]
#[serde(bound(
    deserialize = "[T; N]: Deserialize<'de>, [[T; N]; N]: Deserialize<'de>, [[[T; N]; N]; N]: Deserialize<'de>"
))]
pub struct Moments<const N: usize, T = f64> {
    total: [T; N],
    origin: [T; N],
    block: QuadraticForm<N, T>,
    half_block: QuadraticForm<N, T>,
    /// Σ x(i) x(j).
    squares: [[T; N]; N],
    /// Σ x(i) x(j) x(k).
    cubes: [[[T; N]; N]; N],
}

impl<const N: usize, T: Number> Moments<N, T> {
    pub fn empty() -> Self {
        let zeros = [T::default(); N];
        let form = QuadraticForm::empty();
        Self { total: zeros, origin: zeros, block: form, half_block: form, squares: [zeros; N], cubes: [[zeros; N]; N] }
    }

    pub(super) fn sums_mut(&mut self) -> impl Iterator<Item = &mut T> {
        let first_order = self.total.iter_mut().chain(&mut self.origin);
        let forms = self.block.sums_mut().chain(self.half_block.sums_mut());
        let cubes = self.cubes.as_flattened_mut().as_flattened_mut();
        first_order.chain(forms).chain(self.squares.as_flattened_mut()).chain(cubes)
    }

    /// Adds a row. `kernels` have already advanced to it.
    #[inline(always)]
    pub fn push(&mut self, row: [T; N], kernels: &Kernels<impl Number + Into<T>>) {
        if kernels.rows() == 1 {
            self.origin = row;
        }
        let mut x = row;
        for (x, &origin) in x.iter_mut().zip(&self.origin) {
            *x = *x - origin;
        }
        self.block.push(x, &kernels.block);
        self.half_block.push(x, &kernels.half_block);
        for i in 0..N {
            self.total[i] = self.total[i] + row[i];
            for j in 0..N {
                let product = x[i] * x[j];
                self.squares[i][j] = self.squares[i][j] + product;
                for (entry, &third) in self.cubes[i][j].iter_mut().zip(&x) {
                    *entry = *entry + product * third;
                }
            }
        }
    }
}

impl<const N: usize> Moments<N, Lanes> {
    /// One model's moments, among `blocks` of eight.
    #[inline(always)]
    pub fn of(blocks: &[Self], model: usize) -> Moments<N> {
        let block = &blocks[model / LANES];
        let lane = |lanes: &Lanes| lanes.0[model % LANES];
        let row = |row: &[Lanes; N]| each_entry(row, lane);
        let matrix = |matrix: &[[Lanes; N]; N]| each_entry(matrix, row);
        let form = |form: &QuadraticForm<N, Lanes>| QuadraticForm {
            decayed: row(&form.decayed),
            linear: row(&form.linear),
            quadratic: matrix(&form.quadratic),
        };
        Moments {
            total: row(&block.total),
            origin: row(&block.origin),
            block: form(&block.block),
            half_block: form(&block.half_block),
            squares: matrix(&block.squares),
            cubes: each_entry(&block.cubes, matrix),
        }
    }

    /// Puts the models of `theirs` after those of `mine`. `counts` says how many each has.
    pub fn append(mine: &mut Vec<Self>, theirs: &[Self], [count, their_count]: [usize; 2]) {
        mine.resize(blocks(count + their_count), Self::empty());
        for (slot, model) in (count..).zip(0..their_count) {
            for (lanes, sum) in mine[slot / LANES].sums_mut().zip(Self::of(theirs, model).sums_mut()) {
                lanes.0[slot % LANES] = *sum;
            }
        }
    }
}

#[inline(always)]
fn each_entry<const N: usize, T, U>(entries: &[T; N], convert: impl Fn(&T) -> U) -> [U; N] {
    std::array::from_fn(|index| convert(&entries[index]))
}

impl<const N: usize> Moments<N> {
    #[inline(always)]
    pub fn means(&self, kernels: &Kernels) -> [f64; N] {
        self.total.map(|total| total / kernels.rows().max(1) as f64)
    }

    /// Σ x² of the first series, about its first row.
    pub fn sum_of_squares(&self) -> f64 {
        self.squares[0][0]
    }

    /// The mean of `Σ coefficient × series`, less its first row.
    #[inline(always)]
    fn offset(&self, coefficients: [f64; N], kernels: &Kernels) -> f64 {
        let means = self.means(kernels);
        (0..N).map(|i| coefficients[i] * (means[i] - self.origin[i])).sum()
    }

    /// The standard error of `Σ coefficient × mean`; zero if it is lost in rounding.
    #[inline(always)]
    pub fn error(&self, coefficients: [f64; N], kernels: &Kernels) -> f64 {
        let offset = self.offset(coefficients, kernels);
        self.block.about(offset, coefficients, &kernels.block).sqrt() / kernels.rows().max(1) as f64
    }

    /// The shape of `Σ coefficient × series`, which must have an [error](Self::error).
    #[inline(always)]
    pub fn shape(&self, coefficients: [f64; N], kernels: &Kernels) -> Shape {
        let rows = kernels.rows() as f64;
        let offset = self.offset(coefficients, kernels);
        let squares = combine(coefficients, &self.squares).net;
        let mut cubes = Sum::default();
        for (coefficient, matrix) in coefficients.iter().zip(&self.cubes) {
            let layer = combine(coefficients, matrix);
            cubes.net += coefficient * layer.net;
            cubes.gross += coefficient.abs() * layer.gross;
        }
        let variance = squares / rows - offset * offset;
        let deviation = variance.sqrt();
        let centred_cubes = cubes.net - 3.0 * offset * squares + 2.0 * rows * offset.powi(3);
        let is_known = centred_cubes.abs() > ROUNDING * cubes.gross && variance > 0.0;
        Shape {
            deviation,
            skewness: if is_known { centred_cubes / rows / variance / deviation } else { 0.0 },
            half_block_share: self.half_block.about(offset, coefficients, &kernels.half_block)
                / self.block.about(offset, coefficients, &kernels.block),
        }
    }
}
