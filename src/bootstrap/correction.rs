//! The small-sample correction of the studentised tests. docs/methods.md has the formulas.
//!
//! An observed `t` has Student's tails, is inflated by negative skew, and rests on a variance that
//! the kernel biases down. The replicates have none of these faults, so `t` is rid of them in two
//! steps. The first gives each model its *adjusted* `t`. The second, from Student's scale to the
//! normal one, is the same rising map for all models, so they are ranked and screened without it.
//!
//! A handful of losses cannot show how skewed a model is. So one whose losses are rare is *withheld*:
//! it stays in the replicates, and is no evidence.

use std::f64::consts::{SQRT_2, TAU};

use serde::{Deserialize, Serialize};
use statrs::function::beta::{beta_reg, ln_beta};
use statrs::function::erf::{erf_inv, erfc_inv};

use super::testing::poor_threshold;
use crate::scores::{Kernel, Shape};

/// The rows in which a model must have trailed the benchmark before the size of its losses is trusted.
pub const LOSSES_NEEDED: u64 = 10;
/// A skewness below this makes losses rare, and not just few. It is that of one loss in seven rows.
const RARE_LOSS_SKEWNESS: f64 = -2.0;

/// A `t` after the first step.
#[derive(Clone, Copy, Debug)]
pub struct Adjusted {
    /// The adjusted `t` has the sign of the plain one, and ranks models as their corrected `t` does.
    pub t: f64,
    pub is_withheld: bool,
    /// The degrees of freedom for the second step. `None` if there is none.
    freedom: Option<f64>,
}

impl Adjusted {
    pub fn unchanged(t: f64) -> Self {
        Self { t, is_withheld: false, freedom: None }
    }

    /// What the tests take it for: zero, if the model is withheld.
    pub fn tested(self) -> Self {
        if self.is_withheld { Self { t: 0.0, ..self } } else { self }
    }

    /// The second step.
    pub fn corrected(self) -> f64 {
        match self.freedom {
            Some(freedom) if self.t.is_finite() => student_to_normal(self.t.abs(), freedom).copysign(self.t),
            _ => self.t,
        }
    }
}

/// Running sums for the traces of A and A², where A is the kernel's matrix less its row and column means.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Traces {
    /// The kernel of the matrix's squared entries.
    squared: Kernel,
    /// Σ c(s)², where c(s) is the sum of row s of the matrix.
    row_squares: f64,
    /// Σ c(s) ρ^(t+1−s), where t is the latest row.
    decayed_rows: f64,
}

impl Traces {
    pub fn new(kernel: &Kernel) -> Self {
        Self { squared: Kernel::new(kernel.decay * kernel.decay), row_squares: 0.0, decayed_rows: 0.0 }
    }

    /// Adds a row. `kernel` has already advanced to it.
    pub fn advance(&mut self, kernel: &Kernel) {
        self.squared.advance();
        let new_row = 1.0 + kernel.reach;
        self.row_squares += 2.0 * self.decayed_rows + self.squared.reach + new_row * new_row;
        self.decayed_rows = kernel.decay * (self.decayed_rows + self.squared.reach + new_row);
    }
}

/// What turns a `t` into the statistic that the studentised tests compare with their replicates.
#[derive(Clone, Copy, Debug, Default)]
pub enum Correction {
    /// Hansen's textbook test, whose statistic is `t` itself.
    #[default]
    Off,
    On {
        /// The share of a variance that is left once the mean has been estimated.
        kept_variance: f64,
        /// The variance's degrees of freedom.
        freedom: f64,
    },
}

impl Correction {
    pub fn new(kernel: &Kernel, traces: &Traces) -> Self {
        let rows = kernel.rows as f64;
        let mean_row = kernel.mass / rows;
        let trace = rows - mean_row;
        let trace_of_square = traces.squared.mass - 2.0 * traces.row_squares / rows + mean_row * mean_row;
        // The bounds only bind in the first rows, long before there is a p-value.
        let freedom = (trace * trace / trace_of_square).max(1.0).min(rows.max(1.0));
        Self::On { kept_variance: (trace / rows).max(0.0), freedom }
    }

    /// The first step, for a model with this finite `t`, this advantage and this many losing rows.
    #[inline(always)]
    pub fn adjust(self, t: f64, advantage: f64, losses: u64, shape: impl FnOnce() -> Shape) -> Adjusted {
        let Self::On { kept_variance, freedom } = self else { return Adjusted::unchanged(t) };
        let Shape { deviation, skewness, half_block_share } = shape();
        let skew = (1.0 - advantage / deviation * skewness).max(1.0);
        let bias = (2.0 - half_block_share).max(1.0);
        Adjusted {
            t: t * (kept_variance / (skew * bias)).sqrt(),
            is_withheld: t > 0.0 && losses < LOSSES_NEEDED && skewness < RARE_LOSS_SKEWNESS,
            freedom: Some(freedom),
        }
    }

    fn corrected_t(self, adjusted_t: f64) -> f64 {
        let freedom = if let Self::On { freedom, .. } = self { Some(freedom) } else { None };
        Adjusted { t: adjusted_t, is_withheld: false, freedom }.corrected()
    }

    /// The adjusted `t` at which the corrected one is Hansen's bound for a clearly poor model.
    pub fn poor_threshold(self, rows: usize) -> f64 {
        let bound = poor_threshold(rows);
        let mut adjusted_t = bound;
        // The map is concave and passes through zero, so these steps close in from one side.
        for _ in 0..200 {
            let shortfall = bound / self.corrected_t(adjusted_t);
            adjusted_t *= shortfall;
            if shortfall < 1.0 + 1e-10 {
                break;
            }
        }
        adjusted_t
    }
}

/// The normal quantile that has the tail of Student's distribution beyond `size`, which is not negative.
fn student_to_normal(size: f64, freedom: f64) -> f64 {
    let square = size * size;
    if size < 1.0 {
        return SQRT_2 * erf_inv(beta_reg(0.5, freedom / 2.0, square / (freedom + square)));
    }
    let both_tails = beta_reg(freedom / 2.0, 0.5, freedom / (freedom + square));
    if both_tails > 1e-300 {
        return SQRT_2 * erfc_inv(both_tails);
    }
    // The tail underflows. So far out it is the density times Mills' ratio, for both distributions.
    let log_tail = -(freedom - 1.0) / 2.0 * libm::log1p(square / freedom)
        - libm::log(size * freedom.sqrt())
        - ln_beta(freedom / 2.0, 0.5);
    let refine = |normal: f64, _| (-2.0 * log_tail - libm::log(TAU * normal * normal)).sqrt();
    (0..4).fold((-2.0 * log_tail).sqrt(), refine)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn students_scale_maps_to_the_normal_one_as_in_mpmath() {
        for (size, freedom, expected) in [
            (1e-06, 50.0, 9.95012810705e-07),
            (0.7, 4.2, 0.642163346207),
            (3.0, 11.5, 2.52570597664),
            (1.8, 1000000.0, 1.799998092),
            (25.0, 80.0, 13.160501835),
            (60.0, 3000.0, 48.6313032388),
            (1000000000.0, 100.0, 60.6674126898),
        ] {
            let actual = student_to_normal(size, freedom);
            assert!((actual / expected - 1.0).abs() < 1e-7, "{size} at {freedom}: {actual} against {expected}");
        }
    }

    #[test]
    fn the_poor_threshold_maps_back_to_hansens_bound() {
        for (rows, freedom) in [(20, 3.0), (100, 11.5), (1_000_000, 1e5)] {
            let correction = Correction::On { kept_variance: 1.0, freedom };
            assert!((correction.corrected_t(correction.poor_threshold(rows)) - poor_threshold(rows)).abs() < 1e-8);
        }
        assert_eq!(Correction::Off.poor_threshold(100), poor_threshold(100));
    }
}
