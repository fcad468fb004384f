//! The anytime p-value: a normal-mixture e-process per model, averaged under a prior over cohorts.
//!
//! The variance is estimated, so the guarantee is asymptotic. docs/methods.md has the formulas.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E, PI};
use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use crate::base::lanes::{LANES, Lanes, blocks, flat, flat_mut, vectorised};

/// The mixture's prior weight, in rows.
const PRIOR_ROWS: f64 = 250.0;
/// Rows before a variance estimate is trusted.
const FIRST_ROW: f64 = 100.0;
/// Log e-values stop here, so sums stay finite and the p-value stays above zero.
const LARGEST_LOG: f64 = 690.0;

/// The search-wide state: the cohorts so far and the largest mixture seen.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Evidence {
    cohorts: u64,
    largest: f64,
}

impl Evidence {
    /// Opens the next cohort, and returns each member's mass.
    pub fn open_cohort(&mut self, members: usize) -> f64 {
        self.cohorts += 1;
        1.0 / (self.cohorts as f64 * (self.cohorts + 1) as f64 * members as f64)
    }

    /// Takes one row's Σ mass × e over the models. Mass not yet given out has e = 1.
    pub fn record(&mut self, weighted: f64) {
        self.largest = self.largest.max(weighted + 1.0 / (self.cohorts + 1) as f64);
    }

    pub fn pvalue(&self) -> f64 {
        // Masses sum to 1 only within rounding.
        if self.largest > 1.0 + 1e-9 { 1.0 / self.largest } else { 1.0 }
    }
}

/// Eight models' sums over the rows since they were registered.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Block {
    mass: Lanes,
    rows: Lanes,
    sum: Lanes,
    squares: Lanes,
    /// For the kernels of the block length and of half of it: the decayed past, and the quadratic form.
    decayed: [Lanes; 2],
    kernel: [Lanes; 2],
}

#[derive(Serialize, Deserialize)]
pub struct Watch {
    blocks: Vec<Block>,
    is_on: bool,
}

impl Watch {
    pub fn new(models: usize) -> Self {
        Self { blocks: vec![Block::default(); blocks(models)], is_on: false }
    }

    pub fn grow(&mut self, models: usize) {
        self.blocks.resize(blocks(models), Block::default());
    }

    /// Starts a model afresh with this prior mass.
    pub fn start(&mut self, model: usize, mass: f64) {
        let Block { mass: masses, rows, sum, squares, decayed: [a, b], kernel: [c, d] } =
            &mut self.blocks[model / LANES];
        [rows, sum, squares, a, b, c, d].into_iter().for_each(|lanes| lanes.0[model % LANES] = 0.0);
        masses.0[model % LANES] = mass;
        self.is_on |= mass > 0.0;
    }

    /// Adds one row of advantages, and returns Σ mass × e.
    pub fn push(&mut self, values: &[Lanes], decay: f64) -> f64 {
        if !self.is_on {
            return 0.0;
        }
        let (series, mut total) = (&*MILLS, Lanes::ZERO);
        for (blocks, values) in self.blocks.chunks_mut(BATCH).zip(values.chunks(BATCH)) {
            let mut scratch = [[Lanes::ZERO; BATCH]; 3];
            vectorised!(advance(blocks, values, decay, &mut scratch));
            let [sums, variances, terms] = scratch.each_mut().map(|list| &mut list[..blocks.len()]);
            // A loop of its own, so that the long chains of roots and series overlap.
            vectorised!(
                for ((term, sum), &variance) in flat_mut(terms).iter_mut().zip(flat(sums)).zip(flat(variances)) {
                    *term *= scaled_normal(if variance > 0.0 { sum / variance.sqrt() } else { 0.0 }, series);
                }
            );
            total = terms.iter().fold(total, |total, &term| total + term);
        }
        total.0.iter().sum()
    }
}

/// The blocks that are taken at once.
const BATCH: usize = 32;

/// Adds a row to `blocks`. Leaves, for each model, the sum and variance that make its z, and the
/// factor that turns exp(z²/2) × Φ(z) into mass × e.
#[inline(always)]
fn advance(blocks: &mut [Block], values: &[Lanes], decay: f64, [sums, variances, factors]: &mut [[Lanes; BATCH]; 3]) {
    let (one, decays) = (Lanes::splat(1.0), [decay, (2.0 * decay - 1.0).max(0.0)]);
    let (mut cached, young) = (Lanes::splat(-1.0), Lanes::splat(FIRST_ROW - 1.0));
    let (mut per_earlier_row, mut inflation, mut prior) = (one, one, one);
    for (index, (block, &value)) in blocks.iter_mut().zip(values).enumerate() {
        let rows = block.rows + 1.0;
        // Neighbours are nearly always of one cohort, and roots are the dearest part.
        if rows != cached {
            cached = rows;
            per_earlier_row = one / block.rows.max(one);
            inflation =
                (Lanes::splat(2.0) / (rows * (1.0 - decay)).sqrt() + 1.0) * (Lanes::splat(PRIOR_ROWS) / rows + 1.0);
            // A young model gets z = 0 and no prior, which makes its e one.
            inflation = rows.if_above(young, inflation, Lanes::ZERO);
            prior = rows.if_above(young, (Lanes::splat(PRIOR_ROWS) / (rows + PRIOR_ROWS)).sqrt(), one) * 2.0;
        }
        let deviation = block.rows.if_above(Lanes::ZERO, value.minus_product(block.sum, per_earlier_row), value);
        for ((kernel, decayed), decay) in block.kernel.iter_mut().zip(&mut block.decayed).zip(decays) {
            *kernel = deviation.mul_add(*decayed * 2.0 + deviation, *kernel);
            *decayed = (*decayed + deviation) * decay;
        }
        (block.rows, block.sum, block.squares) = (rows, block.sum + value, value.mul_add(value, block.squares));
        let variance = block.squares.max(block.kernel[0]).max(block.kernel[0] * 2.0 - block.kernel[1]) * inflation;
        (sums[index], variances[index], factors[index]) = (block.sum, variance, block.mass * prior);
    }
}

const TERMS: usize = 19;
/// Where the series' variable, (x − PIVOT) / (x + PIVOT), is zero.
const PIVOT: f64 = 4.5;

/// The power series of (x + PIVOT) × exp(x²/2) × Φ(−x), by Chebyshev interpolation on x ≥ 0.
static MILLS: LazyLock<[f64; TERMS]> = LazyLock::new(|| {
    let exact = |x: f64| match x < 6.0 {
        true => 0.5 * libm::exp(x * x / 2.0) * libm::erfc(x * FRAC_1_SQRT_2),
        false => 1.0 / ((1..=60).rev().fold(x, |tail, k| x + f64::from(k) / tail) * (2.0 * PI).sqrt()),
    };
    let (mut series, mut previous, mut current) = ([0.0; TERMS], [0.0; TERMS], [0.0; TERMS]);
    current[0] = 1.0;
    for degree in 0..TERMS {
        let factor = if degree == 0 { 1.0 } else { 2.0 };
        let sample = |node: usize| {
            let angle = PI * (node as f64 + 0.5) / TERMS as f64;
            let x = PIVOT * (1.0 + libm::cos(angle)) / (1.0 - libm::cos(angle));
            (x + PIVOT) * exact(x) * libm::cos(degree as f64 * angle)
        };
        let weight = factor * (0..TERMS).map(sample).sum::<f64>() / TERMS as f64;
        series.iter_mut().zip(current).for_each(|(term, power)| *term += weight * power);
        let next =
            std::array::from_fn(|power| if power == 0 { 0.0 } else { factor * current[power - 1] } - previous[power]);
        (previous, current) = (current, next);
    }
    series
});

#[inline(always)]
fn polynomial<const N: usize>(coefficients: &[f64; N], x: f64) -> f64 {
    // Even and odd powers apart, which halves the chain of dependent steps.
    let (square, mut even, mut odd) = (x * x, coefficients[N - 1], 0.0f64);
    for pair in (0..N / 2).rev() {
        even = even.mul_add(square, coefficients[2 * pair]);
        odd = odd.mul_add(square, coefficients[2 * pair + 1]);
    }
    odd.mul_add(x, even)
}

/// exp(z²/2) × Φ(z), without a call that would break up the vector code.
#[inline(always)]
fn scaled_normal(z: f64, series: &[f64; TERMS]) -> f64 {
    let inverse = 1.0 / (z.abs() + PIVOT);
    let tail = polynomial(series, (-2.0 * PIVOT).mul_add(inverse, 1.0)) * inverse;
    let whole = exp((z * z * 0.5).min(LARGEST_LOG));
    if z > 0.0 { whole - tail } else { tail }
}

/// For 0 ≤ x ≤ [`LARGEST_LOG`].
#[inline(always)]
fn exp(x: f64) -> f64 {
    const TAYLOR: [f64; 11] = {
        let (mut terms, mut power) = ([1.0; 11], 1);
        while power < terms.len() {
            terms[power] = terms[power - 1] / power as f64;
            power += 1;
        }
        terms
    };
    // Adding 2^52 rounds to a whole number and leaves it in the low bits.
    const ROUNDER: f64 = (1u64 << 52) as f64;
    let rounded = x.mul_add(LOG2_E, ROUNDER);
    let power_of_two = f64::from_bits(rounded.to_bits().wrapping_add(1023) << 52);
    polynomial(&TAYLOR, (ROUNDER - rounded).mul_add(LN_2, x)) * power_of_two
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_vectorised_normal_matches_libm() {
        for step in -3500..=3500 {
            let z = f64::from(step) / 100.0;
            let exact = libm::exp(z * z / 2.0) * 0.5 * libm::erfc(-z * FRAC_1_SQRT_2);
            let fast = scaled_normal(z, &MILLS);
            assert!((fast / exact - 1.0).abs() < 1e-11, "z = {z}: {fast} against {exact}");
        }
        assert!(scaled_normal(1e4, &MILLS).is_finite());
    }
}
