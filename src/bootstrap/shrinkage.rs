//! What is left of a corrected `t` once selection is allowed for: its posterior mean under a prior that is fitted to all
//! the models (Stephens 2017). docs/methods.md has the formulas.

use std::f64::consts::TAU;

use super::discovery::upper_tail;

/// A `t` is kept within this size.
pub const LARGEST_T: f64 = 30.0;
/// The widths of the prior's uniform parts, on either side of zero.
const WIDTHS: [f64; 7] = [0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0];
/// The spike at zero comes first.
const PARTS: usize = 1 + 2 * WIDTHS.len();
/// The observations that the spike gets on top, so that a few lucky trials do not make a prior of edges.
const SPIKE_BONUS: f64 = 9.0;
const STEPS: usize = 500;

fn density(z: f64) -> f64 {
    libm::exp(-z * z / 2.0) / TAU.sqrt()
}

/// What one part of the prior says of an observed `z`.
#[derive(Clone, Copy, Default)]
struct Fit {
    likelihood: f64,
    /// The likelihood times the posterior mean.
    moment: f64,
}

impl Fit {
    /// Of a true value that is uniform from 0 to `width`.
    fn of_uniform(z: f64, width: f64) -> Self {
        // The nearer tails keep their digits.
        let mass = if 2.0 * z > width {
            upper_tail(z - width) - upper_tail(z)
        } else {
            upper_tail(-z) - upper_tail(width - z)
        };
        Self { likelihood: mass / width, moment: (z * mass + density(z) - density(width - z)) / width }
    }

    fn of_parts(z: f64) -> [Self; PARTS] {
        let mut fits = [Self { likelihood: density(z), moment: 0.0 }; PARTS];
        for ([above, below], width) in fits[1..].as_chunks_mut().0.iter_mut().zip(WIDTHS) {
            *above = Self::of_uniform(z, width);
            *below = Self::of_uniform(-z, width);
            below.moment = -below.moment;
        }
        fits
    }
}

pub struct Prior {
    weights: [f64; PARTS],
}

impl Prior {
    /// `histogram` has some corrected `t`, each with the number of its models. Together they count as `effective_trials`.
    pub fn fit(histogram: &[(f64, usize)], effective_trials: f64) -> Self {
        let models: usize = histogram.iter().map(|&(_, models)| models).sum();
        let bin = |&(z, count): &(f64, usize)| {
            (Fit::of_parts(z).map(|fit| fit.likelihood), effective_trials * count as f64 / models as f64)
        };
        let bins = Vec::from_iter(histogram.iter().map(bin));
        let mut weights = [1.0 / PARTS as f64; PARTS];
        for _ in 0..STEPS {
            let mut counts = [0.0; PARTS];
            for (likelihoods, observations) in &bins {
                let total: f64 = likelihoods.iter().zip(&weights).map(|(likelihood, weight)| likelihood * weight).sum();
                let share = observations / total;
                for ((count, likelihood), weight) in counts.iter_mut().zip(likelihoods).zip(&weights) {
                    *count += share * likelihood * weight;
                }
            }
            counts[0] += SPIKE_BONUS;
            // Left to shrink further, a weight would leave the normal range of numbers, where arithmetic is slow.
            weights = counts
                .map(|count| count / (effective_trials + SPIKE_BONUS))
                .map(|weight| if weight < 1e-100 { 0.0 } else { weight });
        }
        Self { weights }
    }

    /// The share of a corrected `t` that is expected to be real.
    pub fn real_share(&self, z: f64) -> f64 {
        let z = z.clamp(-LARGEST_T, LARGEST_T);
        let fits = Fit::of_parts(z);
        let weighted =
            |read: fn(&Fit) -> f64| fits.iter().zip(&self.weights).map(|(fit, weight)| read(fit) * weight).sum::<f64>();
        if z == 0.0 { 0.0 } else { weighted(|fit| fit.moment) / weighted(|fit| fit.likelihood) / z }
    }
}
