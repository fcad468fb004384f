//! The small-sample correction of the studentised tests. docs/methods.md has the formulas.
//!
//! An observed `t` has Student's tails, is inflated by negative skew, and rests on a variance that
//! the kernel biases down. The replicates have none of these faults, so `t` is rid of them in two
//! steps, on the model's own rows. The first gives its *adjusted* `t`. The second, from Student's scale
//! to the normal one, is dear, so most comparisons are decided by bounds on its result.
//!
//! A handful of rows cannot show a model's variance, nor a handful of losses its skew. Such a model is
//! *withheld*: it stays in the replicates, and is no evidence.

use std::f64::consts::{SQRT_2, TAU};

use statrs::function::beta::{beta_reg, ln_beta};
use statrs::function::erf::{erf_inv, erfc_inv};

use crate::scores::{OwnSample, Shape};

/// The rows in which a model must have trailed the benchmark before the size of its losses is trusted.
pub const LOSSES_NEEDED: u64 = 10;
/// A skewness below this makes losses rare, and not just few. It is that of one loss in seven rows.
const RARE_LOSS_SKEWNESS: f64 = -2.0;

/// Why a model is no evidence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Withheld {
    FewRows,
    RareLosses,
}

/// A `t` after the first step.
#[derive(Clone, Copy, Debug)]
pub struct Adjusted {
    /// The adjusted `t` has the sign of the corrected one, and is no nearer to zero.
    pub t: f64,
    pub withheld: Option<Withheld>,
    /// The degrees of freedom for the second step, which infinity leaves out.
    freedom: f64,
}

impl Adjusted {
    pub fn unchanged(t: f64) -> Self {
        Self { t, withheld: None, freedom: f64::INFINITY }
    }

    /// The first step, for a model that needs so many own rows.
    #[inline(always)]
    pub fn of(own: &OwnSample, rows_needed: usize) -> Self {
        let t = own.tested.t();
        if own.rows < rows_needed && t != f64::NEG_INFINITY {
            return Self { withheld: Some(Withheld::FewRows), ..Self::unchanged(0.0) };
        }
        let Some(Shape { deviation, skewness, half_block_share }) = own.shape.filter(|_| t.is_finite()) else {
            return Self::unchanged(t);
        };
        let skew = (1.0 - own.tested.size / deviation * skewness).max(1.0);
        let bias = (2.0 - half_block_share).max(1.0);
        let has_rare_losses = t > 0.0 && own.losses < LOSSES_NEEDED && skewness < RARE_LOSS_SKEWNESS;
        Self {
            t: t * (own.precision.kept_variance / (skew * bias)).sqrt(),
            withheld: has_rare_losses.then_some(Withheld::RareLosses),
            freedom: own.precision.freedom,
        }
    }

    /// What the tests take it for: zero, if the model is withheld.
    #[inline(always)]
    pub fn tested(self) -> Self {
        if self.withheld.is_some() { Self { t: 0.0, ..self } } else { self }
    }

    fn has_second_step(self) -> bool {
        self.freedom.is_finite() && self.t.is_finite()
    }

    /// The second step.
    pub fn corrected(self) -> f64 {
        if self.has_second_step() { student_to_normal(self.t.abs(), self.freedom).copysign(self.t) } else { self.t }
    }

    /// The corrected `t` to eight digits, in a small part of the time. This is Hill's (1970) series, where that suffices.
    pub fn corrected_quickly(self) -> f64 {
        const LEAST_FREEDOM: f64 = 20.0;
        let share = self.t * self.t / self.freedom;
        if !self.has_second_step() || self.freedom < LEAST_FREEDOM || share > 1.0 {
            return self.corrected();
        }
        let scale = 48.0 * (self.freedom - 0.5).powi(2);
        let square = (self.freedom - 0.5) * libm::log1p(share);
        let further =
            (((-0.4 * square - 3.3) * square - 24.0) * square - 85.5) / (0.8 * square * square + 100.0 + scale);
        (((further + square + 3.0) / scale + 1.0) * square.sqrt()).copysign(self.t)
    }

    /// The least and the most that the corrected `t` can be. These are Wallace's (1959) bounds, with Padé's
    /// for their logarithm.
    #[inline(always)]
    fn bounds(self) -> [f64; 2] {
        if !self.has_second_step() {
            return [self.t; 2];
        }
        let share = self.t * self.t / self.freedom;
        let nearer = self.t * ((1.0 - 0.5 / self.freedom) / (1.0 + share / 2.0)).sqrt();
        let further = self.t * ((6.0 + share) / (6.0 + 4.0 * share)).sqrt();
        if self.t < 0.0 { [further, nearer] } else { [nearer, further] }
    }

    /// Whether its corrected `t` is above the other's.
    #[inline(always)]
    pub fn exceeds(self, other: Self) -> bool {
        if self.freedom == other.freedom {
            return self.t > other.t;
        }
        let [least, most] = self.bounds();
        let [others_least, others_most] = other.bounds();
        least > others_most || (most > others_least && self.corrected() > other.corrected())
    }

    /// Whether the corrected `t` is on the side of `limit` that is further from zero.
    #[inline(always)]
    pub fn is_beyond(self, limit: f64) -> bool {
        let mirrored = Self { t: self.t * limit.signum(), ..self };
        mirrored.t > limit.abs() && mirrored.exceeds(Self::unchanged(limit.abs()))
    }

    /// A number for each of `statistics`, in the order of their corrected `t`.
    pub fn ranking_keys(statistics: &[Self]) -> impl Iterator<Item = f64> {
        let are_alike = statistics.windows(2).all(|pair| pair[0].freedom == pair[1].freedom);
        statistics.iter().map(move |statistic| if are_alike { statistic.t } else { statistic.corrected() })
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
    fn the_bounds_hold_the_corrected_t_and_decide_as_it_does() {
        let sizes = (-60..=60).map(|step| f64::from(step).powi(3) / 4000.0);
        let of_size = |t| [1.0, 2.5, 11.0, 20.0, 300.0, 1e5].map(|freedom| Adjusted { t, withheld: None, freedom });
        let statistics = Vec::from_iter(sizes.flat_map(of_size));
        let corrected = Vec::from_iter(statistics.iter().map(|statistic| statistic.corrected()));
        for (statistic, &exact) in statistics.iter().zip(&corrected) {
            let [least, most] = statistic.bounds();
            assert!(least - 1e-9 <= exact && exact <= most + 1e-9, "{statistic:?}: {least}, {exact}, {most}");
            assert!((statistic.corrected_quickly() - exact).abs() <= 1e-8 * exact.abs(), "{statistic:?}");
            assert_eq!([statistic.is_beyond(1.5), statistic.is_beyond(-2.0)], [exact > 1.5, exact < -2.0]);
            for (other, &others) in statistics.iter().zip(&corrected).step_by(7) {
                assert_eq!(statistic.exceeds(*other), exact > others);
            }
        }
    }
}
