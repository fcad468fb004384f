//! exp(z²/2) × Φ(z), in a form that vectorises.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E, PI};
use std::sync::LazyLock;

/// Log e-values stop here, so sums stay finite and the p-value stays above zero.
const LARGEST_LOG: f64 = 690.0;

const TERMS: usize = 19;
/// Where the series' variable, (x − PIVOT) / (x + PIVOT), is zero.
const PIVOT: f64 = 4.5;

/// The power series of (x + PIVOT) × exp(x²/2) × Φ(−x), by Chebyshev interpolation on x ≥ 0.
pub static MILLS: LazyLock<[f64; TERMS]> = LazyLock::new(|| {
    let exact = |x: f64| match x < 6.0 {
        true => 0.5 * libm::exp(x * x / 2.0) * libm::erfc(x * FRAC_1_SQRT_2),
        false => 1.0 / ((1..=60).rev().fold(x, |tail, k| x + f64::from(k) / tail) * (2.0 * PI).sqrt()),
    };
    let mut series = [0.0; TERMS];
    let mut previous = [0.0; TERMS];
    let mut current = [0.0; TERMS];
    current[0] = 1.0;
    for degree in 0..TERMS {
        let factor = if degree == 0 { 1.0 } else { 2.0 };
        let sample = |node: usize| {
            let angle = PI * (node as f64 + 0.5) / TERMS as f64;
            let x = PIVOT * (1.0 + libm::cos(angle)) / (1.0 - libm::cos(angle));
            (x + PIVOT) * exact(x) * libm::cos(degree as f64 * angle)
        };
        let weight = factor * (0..TERMS).map(sample).sum::<f64>() / TERMS as f64;
        for (term, power) in series.iter_mut().zip(current) {
            *term += weight * power;
        }
        let next =
            std::array::from_fn(|power| if power == 0 { 0.0 } else { factor * current[power - 1] } - previous[power]);
        previous = current;
        current = next;
    }
    series
});

#[inline(always)]
fn polynomial<const N: usize>(coefficients: &[f64; N], x: f64) -> f64 {
    // Even and odd powers apart, which halves the chain of dependent steps.
    let square = x * x;
    let mut even = coefficients[N - 1];
    let mut odd = 0.0f64;
    for pair in (0..N / 2).rev() {
        even = even.mul_add(square, coefficients[2 * pair]);
        odd = odd.mul_add(square, coefficients[2 * pair + 1]);
    }
    odd.mul_add(x, even)
}

/// exp(z²/2) × Φ(z), without a call that would break up the vector code.
#[inline(always)]
pub fn scaled_normal(z: f64, series: &[f64; TERMS]) -> f64 {
    let inverse = 1.0 / (z.abs() + PIVOT);
    let tail = polynomial(series, (-2.0 * PIVOT).mul_add(inverse, 1.0)) * inverse;
    let whole = exp((z * z * 0.5).min(LARGEST_LOG));
    if z > 0.0 { whole - tail } else { tail }
}

/// For 0 ≤ x ≤ [`LARGEST_LOG`].
#[inline(always)]
fn exp(x: f64) -> f64 {
    const TAYLOR: [f64; 11] = {
        let mut terms = [1.0; 11];
        let mut power = 1;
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
