//! From replicates to p-values, critical values and the step-down.

use crate::base::lanes::vectorised;

/// Hansen's (2005) bound, −√(2 ln ln n): a model with a lower `t` is clearly poor.
pub fn poor_threshold(rows: usize) -> f64 {
    -(2.0 * libm::log(libm::log(rows.max(3) as f64))).sqrt()
}

/// (1 + replicates at or above `observed`) / (1 + replicates). Ties within rounding count.
pub fn pvalue(observed: f64, replicates: &[f64]) -> f64 {
    // Sizes are ordered as their bits are, and a maximum of integers vectorises.
    let bits = |value: &f64| if value.is_finite() { value.abs().to_bits() } else { 0 };
    let size = f64::from_bits(vectorised!(replicates.iter().map(bits).fold(0, u64::max)));
    let floor = observed - 1e-9 * size;
    // A NaN on either side counts against rejection.
    let below = vectorised!(replicates.iter().filter(|&&value| value < floor).count());
    (1 + replicates.len() - below) as f64 / (1 + replicates.len()) as f64
}

/// The value that a statistic must exceed for its [`pvalue`] to be at most `level`.
/// `None` if there are too few replicates for any to be.
pub fn critical_value(replicates: &[f64], level: f64) -> Option<f64> {
    let allowed = (level * (replicates.len() + 1) as f64 + 1e-9) as usize;
    let rank = allowed.min(replicates.len()).checked_sub(1)?;
    Some(*replicates.to_vec().select_nth_unstable_by(rank, |a, b| b.total_cmp(a)).1)
}

/// The smallest of `values` at which their empirical distribution reaches `share`.
pub fn quantile(values: &mut [f64], share: f64) -> f64 {
    let rank = ((share * values.len() as f64 - 1e-9).ceil() as usize).clamp(1, values.len()) - 1;
    *values.select_nth_unstable_by(rank, f64::total_cmp).1
}

/// One instruction, which `f64::max` is not.
#[inline(always)]
pub fn larger(a: f64, b: f64) -> f64 {
    if b > a { b } else { a }
}

/// Raises each of `maxima` to the replicate beside it.
pub fn raise(maxima: &mut [f64], replicates: &[f64]) {
    vectorised!(for (maximum, &value) in maxima.iter_mut().zip(replicates) {
        *maximum = larger(*maximum, value);
    });
}

/// Romano and Wolf's (2005) adjusted p-values, in the order of `statistics`.
///
/// `maxima` starts as the replicates' maximum over any models that rank below all of these, and
/// `include(model, maxima)` raises it by one model's replicates.
pub fn step_down(statistics: &[f64], mut maxima: Vec<f64>, mut include: impl FnMut(usize, &mut [f64])) -> Vec<f64> {
    let mut order: Vec<usize> = (0..statistics.len()).collect();
    order.sort_by(|&a, &b| statistics[a].total_cmp(&statistics[b]));
    let mut pvalues = vec![1.0; order.len()];
    for &model in &order {
        include(model, &mut maxima);
        pvalues[model] = pvalue(statistics[model], &maxima);
    }
    let mut floor: f64 = 0.0;
    for &model in order.iter().rev() {
        floor = floor.max(pvalues[model]);
        pvalues[model] = floor;
    }
    pvalues
}
