//! How the rows of a series become one figure: their mean, or the Sharpe ratio.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::{Cell, ScoreBlock};
use crate::base::lanes::{LANES, Lanes, blocks, flat_mut, row_blocks};
use crate::spec::Score;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Measure {
    Mean,
    /// The mean over the standard deviation.
    Ratio,
}

/// One series' part in a figure. A replicate's figure differs from the observed one by the sum of
/// `slope` × (the replicate's mean − `mean`) over the terms, as in the proof of White's corollary 2.6.
#[derive(Clone, Copy)]
pub struct Term {
    pub mean: f64,
    pub slope: f64,
}

/// A Sharpe ratio, and its derivatives by the mean and by the mean square.
#[derive(Clone, Copy, Default)]
pub(super) struct SharpeRatio {
    pub ratio: f64,
    pub by_mean: f64,
    pub by_square: f64,
    per_deviation: f64,
}

impl SharpeRatio {
    /// Returns that never vary have no ratio, which counts as zero.
    #[inline(always)]
    pub fn of(mean: f64, square: f64) -> Self {
        let variance = square - mean * mean;
        if variance <= 1e-10 * square {
            return Self::default();
        }
        let deviation = variance.sqrt();
        Self {
            ratio: mean / deviation,
            by_mean: square / variance / deviation,
            by_square: -0.5 * mean / variance / deviation,
            per_deviation: 1.0 / deviation,
        }
    }

    pub fn varies(self) -> bool {
        self.per_deviation > 0.0
    }
}

/// The count, sum and sum of squares of a series, from which every measure follows.
#[derive(Clone, Copy, Default)]
pub struct PowerSums {
    pub rows: f64,
    pub total: f64,
    pub squares: f64,
}

impl PowerSums {
    pub fn push(&mut self, value: f64) {
        self.rows += 1.0;
        self.total += value;
        self.squares += value * value;
    }

    fn mean(self) -> f64 {
        self.total / self.rows
    }

    #[inline(always)]
    fn sharpe(self) -> SharpeRatio {
        SharpeRatio::of(self.mean(), self.squares / self.rows)
    }

    /// The Sharpe ratio with the divisor n − 1. `None` if the series does not vary.
    #[inline(always)]
    pub fn sample_ratio(self) -> Option<f64> {
        let sharpe = self.sharpe();
        sharpe.varies().then(|| sharpe.ratio * (1.0 - 1.0 / self.rows).sqrt())
    }
}

impl Measure {
    pub fn of(score: Score) -> Self {
        if score == Score::Sharpe { Self::Ratio } else { Self::Mean }
    }

    /// Whether the difference of two figures is the figure of the rows' differences.
    pub fn is_additive(self) -> bool {
        self == Self::Mean
    }

    /// The figure of a series. It is −∞ once a row is.
    pub fn figure(self, sums: PowerSums) -> f64 {
        match self {
            Self::Ratio if sums.total.is_finite() => sums.sharpe().ratio,
            _ => sums.mean(),
        }
    }

    /// A model's figure in some of its own rows, less the benchmark's in the same.
    pub fn advantage(self, cells: impl Iterator<Item = Cell> + Clone) -> f64 {
        self.figure(cells.clone().map(|cell| cell.own).collect())
            - self.figure(cells.map(|cell| cell.benchmark).collect())
    }

    /// What turns the sum of a series into its rows times its figure.
    pub fn scale(self, sums: PowerSums) -> f64 {
        match self {
            Self::Ratio if sums.total.is_finite() => sums.sharpe().per_deviation,
            _ => 1.0,
        }
    }

    /// How many series a replicate sums for each model. A single one is the advantage itself.
    pub fn series_per_model(self) -> usize {
        match self {
            Self::Mean => 1,
            Self::Ratio => 2,
        }
    }

    /// The series that the replicates sum: a padded line for each of the block's, with each model's side by side.
    pub fn model_series(self, scores: &ScoreBlock) -> Cow<'_, [Lanes]> {
        match self {
            Self::Mean => scores.advantages().into(),
            Self::Ratio => returns_and_squares(scores).into(),
        }
    }

    /// The series that the replicates sum for the benchmark, in a row in which it has this `score`. There are none
    /// where the models' series are advantages.
    pub fn benchmark_series(self, score: f64) -> impl ExactSizeIterator<Item = f64> {
        [score, score * score].into_iter().take(if self == Self::Ratio { 2 } else { 0 })
    }

    /// The term of each of the [benchmark's series](Self::benchmark_series) in the benchmark's figure.
    pub fn benchmark_terms(self, sums: PowerSums) -> impl Iterator<Item = Term> {
        let SharpeRatio { by_mean, by_square, .. } = sums.sharpe();
        let terms =
            [Term { mean: sums.mean(), slope: by_mean }, Term { mean: sums.squares / sums.rows, slope: by_square }];
        terms.into_iter().take(self.benchmark_series(0.0).len())
    }
}

fn returns_and_squares(scores: &ScoreBlock) -> Vec<Lanes> {
    let width = row_blocks(2 * scores.models());
    let mut series = vec![Lanes::ZERO; scores.lines() * width];
    for (line, out) in series.chunks_exact_mut(width).enumerate() {
        let pairs = flat_mut(out).as_chunks_mut().0.chunks_mut(LANES);
        for (block, pairs) in pairs.take(blocks(scores.models())).enumerate() {
            for (pair, value) in pairs.iter_mut().zip(scores.cells(line, block).held().0) {
                *pair = [value, value * value];
            }
        }
    }
    series
}

impl FromIterator<f64> for PowerSums {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        let mut sums = Self::default();
        values.into_iter().for_each(|value| sums.push(value));
        sums
    }
}
