//! Many findings at once: Benjamini and Hochberg's (1995) false discovery rate, and how many independent trials a
//! search amounts to.

use std::f64::consts::{LN_2, SQRT_2};

use statrs::function::erf::erfc_inv;

/// The chance that a standard normal lies above `z`.
pub fn upper_tail(z: f64) -> f64 {
    0.5 * libm::erfc(z / SQRT_2)
}

/// The adjusted p-values of some corrected `t`, in their order. `None` has a p-value of 1, as do the rest of the `trials`.
pub fn q_values(statistics: &[Option<f64>], trials: usize) -> Vec<f64> {
    let tested = statistics.iter().enumerate().filter_map(|(model, &z)| Some((z?, model)));
    let mut ranked = Vec::from_iter(tested);
    ranked.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
    let mut q_values = vec![1.0; statistics.len()];
    let mut least = 1.0f64;
    for (earlier, &(z, model)) in ranked.iter().enumerate().rev() {
        least = least.min(upper_tail(z) * trials as f64 / (earlier + 1) as f64);
        q_values[model] = least;
    }
    q_values
}

/// How many of the `trials` have a q-value of at most `level`. `ranked` has each corrected `t`, the highest first, with the
/// number of models that have it.
pub fn count_discoveries(ranked: impl Iterator<Item = (f64, usize)>, trials: usize, level: f64) -> usize {
    let mut so_far = 0usize;
    let mut discoveries = 0;
    for (pvalue, models) in ranked.map(|(z, models)| (upper_tail(z), models)).take_while(|&(pvalue, _)| pvalue <= level)
    {
        so_far = so_far.saturating_add(models);
        if pvalue * trials as f64 / so_far as f64 <= level {
            discoveries = so_far;
        }
    }
    discoveries.min(trials)
}

/// The corrected `t` that each of so many `discoveries` has passed. Lower bounds at this many standard errors are wrong
/// for at most the share `level` of the discoveries (Benjamini and Yekutieli, 2005).
pub fn discovery_threshold(discoveries: usize, trials: usize, level: f64) -> Option<f64> {
    (1..=trials).contains(&discoveries).then(|| SQRT_2 * erfc_inv(2.0 * level * discoveries as f64 / trials as f64))
}

/// So many independent trials would have the same median of the replicates' studentised `maxima`.
pub fn effective_trials(maxima: &[f64], trials: usize) -> f64 {
    let mut maxima = maxima.to_vec();
    let is_even = maxima.len().is_multiple_of(2);
    let middle = maxima.len() / 2;
    let (below, &mut upper, _) = maxima.select_nth_unstable_by(middle, f64::total_cmp);
    let lower = below.iter().copied().reduce(f64::max).filter(|_| is_even).unwrap_or(upper);
    let independent = LN_2 / -libm::log1p(-upper_tail((lower + upper) / 2.0));
    independent.min(trials as f64).max(1.0)
}
