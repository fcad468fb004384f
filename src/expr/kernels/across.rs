//! The functions that compare the assets of one row.

use super::ranking::Ranking;
use crate::base::lanes::{sum_of_pairs, vectorised};

/// Turns the values of some assets into the results. NaN stands for an asset that takes no part.
pub type Across = fn(&mut [f64], &mut Peers);

/// What a function may need beside the values.
#[derive(Default)]
pub struct Peers {
    pub share: f64,
    /// Its further operands, one after another, which it may overwrite.
    pub others: Vec<f64>,
    pub ranking: Ranking,
}

/// A value this near the mean, as a share of it, differs by rounding alone. `sign` and `scale` would magnify that.
const ROUNDING: f64 = 1e-14;

pub fn rank(xs: &mut [f64], peers: &mut Peers) {
    peers.ranking.rank_rows(xs, xs.len());
}

pub fn demean(xs: &mut [f64], _: &mut Peers) {
    vectorised!(centre(xs));
}

pub fn zscore(xs: &mut [f64], _: &mut Peers) {
    vectorised!({
        centre(xs);
        let variance = sum(xs, |x| x * x) / (count(xs) - 1.0);
        divide(xs, variance.sqrt());
    });
}

pub fn scale(xs: &mut [f64], _: &mut Peers) {
    vectorised!({
        let gross = sum(xs, f64::abs);
        divide(xs, if gross > 0.0 { gross } else { 1.0 });
    });
}

pub fn average(xs: &mut [f64], _: &mut Peers) {
    vectorised!(xs.fill(finite(mean(xs))));
}

pub fn total(xs: &mut [f64], _: &mut Peers) {
    vectorised!(xs.fill(if count(xs) > 0.0 { finite(sum(xs, |x| x)) } else { f64::NAN }));
}

/// Equal weights in the highest share of the assets, and at least in one. Those that tie for the last places share them.
pub fn top(xs: &mut [f64], Peers { share, others: known, .. }: &mut Peers) {
    known.clear();
    known.extend(xs.iter().filter(|x| !x.is_nan()));
    if known.is_empty() {
        return;
    }
    let held = ((*share * known.len() as f64).round() as usize).max(1);
    let cut = *known.select_nth_unstable_by(held - 1, |a, b| b.total_cmp(a)).1;
    let weight = 1.0 / held as f64;
    let at_cut = weight * ((held as f64 - sum(xs, |x| f64::from(x > cut))) / sum(xs, |x| f64::from(x == cut)));
    for x in xs.iter_mut().filter(|x| !x.is_nan()) {
        *x = if *x == cut { at_cut } else { weight * f64::from(*x > cut) };
    }
}

/// The residual on a constant and the other operands, by Gram and Schmidt's method. Each is taken out twice, which is
/// enough for full precision.
pub fn neutralize(xs: &mut [f64], peers: &mut Peers) {
    /// What is left of a series, as a share of its squares, once the earlier ones explain it.
    const EXPLAINED: f64 = 1e-24;
    let assets = xs.len();
    let takes_part = Vec::from_iter((0..assets).map(|asset| {
        !xs[asset].is_nan() && peers.others.iter().skip(asset).step_by(assets).all(|other| other.is_finite())
    }));
    let mut basis = Vec::<(&[f64], f64)>::new();
    for series in peers.others.chunks_mut(assets).chain([xs]) {
        for (value, _) in series.iter_mut().zip(&takes_part).filter(|(_, takes_part)| !**takes_part) {
            *value = f64::NAN;
        }
        centre(series);
        let squares = sum(series, |x| x * x);
        for &(earlier, earlier_squares) in basis.iter().chain(&basis) {
            let slope = sum_of_pairs(series, earlier, |x, y| if x.is_nan() { 0.0 } else { x * y }) / earlier_squares;
            series.iter_mut().zip(earlier).for_each(|(x, y)| *x -= slope * y);
        }
        match sum(series, |x| x * x) {
            left if left > EXPLAINED * squares => basis.push((series, left)),
            _ => series.iter_mut().for_each(|x| *x *= 0.0 * squares),
        }
    }
}

#[inline(always)]
fn finite(x: f64) -> f64 {
    if x.is_finite() { x } else { f64::NAN }
}

/// Σ term(x) over the values.
#[inline(always)]
fn sum(xs: &[f64], term: impl Fn(f64) -> f64) -> f64 {
    sum_of_pairs(
        xs,
        xs,
        #[inline(always)]
        |x, _| if x.is_nan() { 0.0 } else { term(x) },
    )
}

#[inline(always)]
fn count(xs: &[f64]) -> f64 {
    sum(xs, |_| 1.0)
}

/// About the first value, so that equal values are exactly their mean.
#[inline(always)]
fn mean(xs: &[f64]) -> f64 {
    let origin = xs.iter().copied().find(|x| !x.is_nan()).unwrap_or(f64::NAN);
    origin + sum(xs, |x| x - origin) / count(xs)
}

#[inline(always)]
fn centre(xs: &mut [f64]) {
    let mean = finite(mean(xs));
    for x in xs {
        *x = if (*x - mean).abs() <= ROUNDING * mean.abs() { 0.0 } else { *x - mean };
    }
}

#[inline(always)]
fn divide(xs: &mut [f64], divisor: f64) {
    let divisor = if divisor > 0.0 { finite(divisor) } else { f64::NAN };
    for x in xs {
        *x /= divisor;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn applied(functions: &[Across], xs: &[f64]) -> Vec<f64> {
        let mut xs = xs.to_vec();
        for function in functions {
            function(&mut xs, &mut Peers::default());
        }
        xs
    }

    #[test]
    fn ranks_tell_neighbouring_numbers_apart_and_tie_the_zeros() {
        let ranks = applied(&[rank], &[1f64.next_up(), 0.0, 1.0, -0.0, -2.0, 1f64.next_up(), -3.0, 9.0]);
        assert_eq!(ranks, [6.5, 3.5, 5.0, 3.5, 2.0, 6.5, 1.0, 8.0].map(|rank| rank / 8.0));
    }

    #[test]
    fn rounding_never_becomes_a_position() {
        for assets in (1..300).step_by(2) {
            let weights = applied(&[rank, demean, scale], &vec![0.1; assets]);
            assert_eq!(weights, vec![0.0; assets]);
            let centred = applied(&[rank, demean], &Vec::from_iter((0..assets).map(|x| x as f64)));
            assert_eq!(centred[assets / 2], 0.0);
        }
    }
}
