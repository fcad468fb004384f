//! The statistics of a window that compare its values.

use super::sorted::Sorted;
use super::summaries::flaw;
use super::window::{Packing, Setting, Window, WindowState};
use crate::base::double::Real;
use crate::base::lanes::{Lanes, vectorised};

#[derive(Clone, Copy, PartialEq)]
pub enum Ordered {
    /// The newest value's rank, over their count.
    Rank,
    Quantile,
    /// The mean distance from the mean.
    MeanDeviation,
}

/// Where a quantile lies among the values in order: between two places, and how far along.
#[derive(Clone, Copy)]
struct Between {
    lower: usize,
    upper: usize,
    fraction: f64,
}

impl Between {
    fn of(Setting { rows, share }: Setting) -> Self {
        let place = share * (rows - 1) as f64;
        Self { lower: place as usize, upper: place.ceil() as usize, fraction: place.fract() }
    }

    #[inline(always)]
    fn interpolate<T: Real>(self, lower: T, upper: T) -> T {
        lower + (upper - lower) * T::splat(self.fraction)
    }
}

#[inline(always)]
fn rank(window: &[Lanes]) -> Lanes {
    let newest = window[window.len() - 1];
    let [mut below, mut above] = [Lanes::ZERO; 2];
    for &other in window {
        below = below + newest.count_above(other);
        above = above + other.count_above(newest);
    }
    let count = window.len() as f64;
    (below - above + (count + 1.0)) / (2.0 * count)
}

#[inline(always)]
fn mean_deviation(window: &[Lanes]) -> Lanes {
    let origin = window[0];
    let [mut sum, mut distances] = [Lanes::ZERO; 2];
    for &value in window {
        sum = sum + (value - origin);
    }
    let mean = sum / window.len() as f64;
    for &value in window {
        distances = distances + (value - origin - mean).abs();
    }
    distances / window.len() as f64
}

/// Takes `old` out of the `sorted` values and puts `new` in, without a branch. Their last is infinite, and stays so.
#[inline(always)]
fn replace(sorted: &mut [Lanes], old: Lanes, new: Lanes) {
    let mut lower = Lanes::splat(f64::NEG_INFINITY);
    for place in 1..sorted.len() {
        let kept = old.if_above(sorted[place - 1], sorted[place - 1], sorted[place]);
        sorted[place - 1] = lower.max(new.min(kept));
        lower = kept;
    }
}

/// Missing values sort last, as infinite ones.
#[inline(always)]
fn quantiles(setting: Setting, xs: &[Lanes], out: &mut [Lanes]) {
    let none = Lanes::splat(f64::INFINITY);
    let between = Between::of(setting);
    let mut sorted = vec![none; setting.rows + 1];
    for (index, &x) in xs.iter().enumerate() {
        let old = if index < setting.rows { none } else { none.min(xs[index - setting.rows]) };
        replace(&mut sorted[..setting.rows.min(index + 1) + 1], old, none.min(x));
        if let Some(row) = (index + 1).checked_sub(setting.rows) {
            out[row] = between.interpolate(sorted[between.lower], sorted[between.upper]);
        }
    }
}

/// Makes the result missing where its window has a value that is missing or infinite.
#[inline(always)]
fn blank_incomplete(rows: usize, xs: &[Lanes], out: &mut [Lanes]) {
    let mut clean = Lanes::ZERO;
    for (index, &x) in xs.iter().enumerate() {
        clean = Lanes::splat(f64::INFINITY).if_above(x.abs(), clean + 1.0, Lanes::ZERO);
        if let Some(row) = (index + 1).checked_sub(rows) {
            out[row] =
                clean.if_above(Lanes::splat(rows as f64 - 0.5), out[row] + flaw(out[row]), Lanes::splat(f64::NAN));
        }
    }
}

impl Window for Ordered {
    /// Sorting a window afresh takes the square of its length.
    fn longest_in_lanes(&self) -> usize {
        if *self == Self::Quantile { 128 } else { 300 }
    }

    fn in_lanes(&self, setting: Setting, [xs, _]: [&[Lanes]; 2], out: &mut [Lanes]) {
        vectorised!({
            match self {
                Self::Quantile => quantiles(setting, xs, out),
                _ => {
                    for (window, out) in xs.windows(setting.rows).zip(&mut *out) {
                        *out = if *self == Self::Rank { rank(window) } else { mean_deviation(window) };
                    }
                }
            }
            blank_incomplete(setting.rows, xs, out);
        });
    }

    fn start(&self, _: usize, _: Packing) -> WindowState {
        WindowState::Sorted(Sorted::default())
    }

    fn most_bytes(&self, rows: usize, _: Packing) -> usize {
        Sorted::most_bytes(rows)
    }

    fn advance(&self, setting: Setting, state: &mut WindowState, [xs, _]: [&[f64]; 2], out: &mut [f64]) {
        for (row, out) in (xs.len() - out.len()..).zip(out) {
            *out = self.push(setting, state, &|back| [xs[row - back]; 2]);
        }
    }

    fn push(&self, setting: Setting, state: &mut WindowState, operands_at: &dyn Fn(usize) -> [f64; 2]) -> f64 {
        let WindowState::Sorted(sorted) = state else { unreachable!("a window starts its own state") };
        let [x, _] = operands_at(0);
        if !x.is_finite() {
            *sorted = Sorted::default();
            return f64::NAN;
        }
        sorted.insert(x);
        if sorted.len() < setting.rows {
            return f64::NAN;
        }
        let statistic = match self {
            Self::Rank => {
                (sorted.count(|other| other < x) + sorted.count(|other| other <= x) + 1) as f64
                    / (2 * setting.rows) as f64
            }
            Self::Quantile => {
                let between = Between::of(setting);
                between.interpolate(sorted.nth(between.lower), sorted.nth(between.upper))
            }
            Self::MeanDeviation => sorted.mean_deviation(),
        };
        sorted.remove(operands_at(setting.rows - 1)[0]);
        statistic + flaw(statistic)
    }
}
