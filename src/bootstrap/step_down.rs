//! Romano and Wolf's step-down over models whose replicates are seen once, in any order, and not kept.
//!
//! At the step of a statistic t, a replicate counts against rejection if some model with a statistic of at most t
//! has a replicate of at least t. So each model gives each replicate an interval, from its statistic up to its
//! replicate, and the replicate counts wherever it has one. Intervals that overlap are one, which leaves very few.

use crate::base::lanes::vectorised;

/// Ties within rounding count, as in [`pvalue`](super::testing::pvalue). Replicates of a `t` are of size one.
const ROUNDING: f64 = 1e-9;

/// An interval that includes both its ends.
#[derive(Clone, Copy)]
struct Interval {
    start: f64,
    end: f64,
}

pub struct StepDown {
    /// By replicate: apart from each other, and in rising order.
    intervals: Vec<Vec<Interval>>,
    /// By replicate, the ends of its longest interval, within which nearly every new one lies.
    longest_starts: Vec<f64>,
    longest_ends: Vec<f64>,
}

#[inline(always)]
fn is_new(Interval { start, end }: Interval, known_start: f64, known_end: f64) -> bool {
    (start <= end) & ((start < known_start) | (end > known_end))
}

impl StepDown {
    pub fn new(replicates: usize) -> Self {
        Self {
            intervals: vec![Vec::new(); replicates],
            longest_starts: vec![f64::INFINITY; replicates],
            longest_ends: vec![f64::NEG_INFINITY; replicates],
        }
    }

    /// Takes one model.
    pub fn add(&mut self, statistic: f64, replicates: &[f64]) {
        const AT_ONCE: usize = 64;
        let interval = |replicate: f64| Interval { start: statistic, end: replicate + ROUNDING };
        for (first, replicates) in (0..).step_by(AT_ONCE).zip(replicates.chunks(AT_ONCE)) {
            let known = replicates.iter().zip(&self.longest_starts[first..]).zip(&self.longest_ends[first..]);
            if vectorised!(known.fold(false, |any, ((&value, &start), &end)| any | is_new(interval(value), start, end)))
            {
                for (replicate, &value) in (first..).zip(replicates) {
                    self.cover(replicate, interval(value));
                }
            }
        }
    }

    /// Takes in other models.
    pub fn merge(&mut self, other: Self) {
        for (replicate, intervals) in other.intervals.into_iter().enumerate() {
            for interval in intervals {
                self.cover(replicate, interval);
            }
        }
    }

    #[inline]
    fn cover(&mut self, replicate: usize, new: Interval) {
        let (longest_start, longest_end) = (&mut self.longest_starts[replicate], &mut self.longest_ends[replicate]);
        if !is_new(new, *longest_start, *longest_end) {
            return;
        }
        let intervals = &mut self.intervals[replicate];
        let met = intervals.partition_point(|known| known.end < new.start)
            ..intervals.partition_point(|known| known.start <= new.end);
        let join = |a: Interval, b: &Interval| Interval { start: a.start.min(b.start), end: a.end.max(b.end) };
        let joined = intervals[met.clone()].iter().fold(new, join);
        intervals.splice(met, [joined]);
        if joined.end - joined.start >= *longest_end - *longest_start {
            (*longest_start, *longest_end) = (joined.start, joined.end);
        }
    }

    /// The adjusted p-values of the `statistics` of the models that it has taken, in their order. A model that is
    /// left out of the test has `None`, and a p-value of 1.
    pub fn pvalues(&self, statistics: impl Iterator<Item = Option<f64>>) -> Vec<f64> {
        let sorted = |mut values: Vec<f64>| {
            values.sort_unstable_by(f64::total_cmp);
            values
        };
        let starts = sorted(self.intervals.iter().flatten().map(|interval| interval.start).collect());
        let ends = sorted(self.intervals.iter().flatten().map(|interval| interval.end).collect());
        // A step's count can rise only where an interval starts, and each start is a model's statistic.
        let count = |t: f64| starts.partition_point(|&start| start <= t) - ends.partition_point(|&end| end < t);
        let mut most_from = Vec::from_iter(starts.iter().map(|&start| count(start)).chain([0]));
        for step in (0..starts.len()).rev() {
            most_from[step] = most_from[step].max(most_from[step + 1]);
        }
        let pvalue = |t: f64| {
            let most = count(t).max(most_from[starts.partition_point(|&start| start < t)]);
            (1 + most) as f64 / (1 + self.intervals.len()) as f64
        };
        statistics.map(|statistic| statistic.map_or(1.0, pvalue)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::Random;
    use crate::bootstrap::testing::{raise, step_down};

    #[test]
    fn intervals_give_the_pvalues_of_the_ordered_step_down() {
        const REPLICATES: usize = 150;
        let mut random = Random::new(1, 0);
        // Few models leave a replicate several intervals, and coarse values tie.
        for (models, spread, grain) in
            [(1, 1.0, 1e-6), (4, 2.0, 1e-6), (30, 3.0, 0.5), (400, 1.5, 1e-6), (400, 2.0, 0.25)]
        {
            let mut draw = |scale: f64| (scale * random.normals()[0] / grain).round() * grain;
            let mut statistics = Vec::from_iter((0..models).map(|_| draw(spread)));
            let replicates = Vec::from_iter((0..models).map(|_| Vec::from_iter((0..REPLICATES).map(|_| draw(1.0)))));
            if models == 30 {
                statistics[..2].copy_from_slice(&[f64::NEG_INFINITY, f64::INFINITY]);
            }
            let mut halves = [StepDown::new(REPLICATES), StepDown::new(REPLICATES)];
            for model in 0..models {
                halves[model % 2].add(statistics[model], &replicates[model]);
            }
            let [mut all, odd] = halves;
            all.merge(odd);
            let none = vec![f64::NEG_INFINITY; REPLICATES];
            let expected = step_down(&statistics, none, |model, maxima| raise(maxima, &replicates[model]));
            assert_eq!(all.pvalues(statistics.iter().copied().map(Some)), expected, "{models} models");
        }
    }
}
