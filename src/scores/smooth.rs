//! Each measure as a smooth function of some series' means, which gives it an error and a shape.

use super::Kernels;
use super::kernel::Number;
use super::measure::SharpeRatio;
use super::moments::Moments;
use serde::{Deserialize, Serialize};

/// A model's figure less the benchmark's.
#[derive(Clone, Copy)]
pub struct Advantage {
    /// −∞ for a ruined model.
    pub size: f64,
    /// The replicates' standard deviation. It is zero if the advantage never varies.
    pub error: f64,
}

impl Advantage {
    /// The size over the error. Without error it is ±∞, or zero if there is no advantage either.
    #[inline(always)]
    pub fn t(self) -> f64 {
        if self.size == 0.0 { 0.0 } else { self.size / self.error }
    }
}

/// By how much a model's figure and the benchmark's fall for each unit of a rate that is taken off their returns.
#[derive(Clone, Copy)]
pub struct CashSlopes {
    pub own: f64,
    pub benchmark: f64,
}

/// A function of `N` means, at one point.
#[derive(Clone, Copy)]
pub struct Linearised<const N: usize> {
    pub value: f64,
    pub slopes: [f64; N],
}

/// A measure, as a smooth function of the means of `N` series.
pub trait Smooth<const N: usize> {
    /// Whether an advantage that never varies is none at all.
    const NEEDS_VARIANCE: bool;

    /// One row of the series. The first are those that the replicates sum for a model.
    fn series<T: Number>(own: T, benchmark: T, advantage: T) -> [T; N];

    fn advantage(means: [f64; N]) -> Linearised<N>;

    /// A plainer function that always has the advantage's sign, if there is one.
    fn proxy(_means: [f64; N]) -> Option<Linearised<N>> {
        None
    }

    /// What a rate of 1, taken off the model's returns and off the benchmark's, takes off their figures.
    fn cash_slopes(_means: [f64; N]) -> CashSlopes {
        CashSlopes { own: 1.0, benchmark: 1.0 }
    }

    /// The means behind a figure that is no mean itself.
    fn mean_returns(_means: [f64; N]) -> Option<MeanReturns> {
        None
    }

    /// The benchmark's figure. `mean_score` is the mean of its scores.
    fn benchmark(means: [f64; N], mean_score: f64) -> f64;

    #[inline(always)]
    fn with_error(
        Linearised { value: size, slopes }: Linearised<N>,
        moments: &Moments<N>,
        kernels: &Kernels,
    ) -> Advantage {
        match moments.error(slopes, kernels) {
            0.0 if Self::NEEDS_VARIANCE => Advantage { size: 0.0, error: 0.0 },
            // A constant advantage varies by rounding alone, which must not be studentised.
            error if error <= 1e-11 * size.abs() => Advantage { size, error: 0.0 },
            error => Advantage { size, error },
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct MeanReturns {
    pub own: f64,
    pub benchmark: f64,
}

pub struct MeanAdvantage;

impl Smooth<1> for MeanAdvantage {
    const NEEDS_VARIANCE: bool = false;

    #[inline(always)]
    fn series<T: Number>(_: T, _: T, advantage: T) -> [T; 1] {
        [advantage]
    }

    #[inline(always)]
    fn advantage([value]: [f64; 1]) -> Linearised<1> {
        Linearised { value, slopes: [1.0] }
    }

    fn benchmark(_: [f64; 1], mean_score: f64) -> f64 {
        mean_score
    }
}

pub struct RatioDifference;

impl Smooth<4> for RatioDifference {
    /// Without variance the model is a multiple of the benchmark, and has the same ratio.
    const NEEDS_VARIANCE: bool = true;

    #[inline(always)]
    fn series<T: Number>(own: T, benchmark: T, _: T) -> [T; 4] {
        [own, own * own, benchmark, benchmark * benchmark]
    }

    #[inline(always)]
    fn advantage([mean, square, benchmark_mean, benchmark_square]: [f64; 4]) -> Linearised<4> {
        let own = SharpeRatio::of(mean, square);
        let benchmark = SharpeRatio::of(benchmark_mean, benchmark_square);
        Linearised {
            value: own.ratio - benchmark.ratio,
            slopes: [own.by_mean, own.by_square, -benchmark.by_mean, -benchmark.by_square],
        }
    }

    /// Against zero or cash, a Sharpe ratio is positive exactly when the mean is. The ratio's linearisation would take
    /// a large gain for a loss, since it raises the deviation.
    #[inline(always)]
    fn proxy([mean, _, benchmark_mean, benchmark_square]: [f64; 4]) -> Option<Linearised<4>> {
        let is_against_cash = !SharpeRatio::of(benchmark_mean, benchmark_square).varies();
        is_against_cash.then_some(Linearised { value: mean, slopes: [1.0, 0.0, 0.0, 0.0] })
    }

    fn cash_slopes([mean, square, benchmark_mean, benchmark_square]: [f64; 4]) -> CashSlopes {
        let per_deviation = |mean: f64, square: f64| match SharpeRatio::of(mean, square).varies() {
            true => (square - mean * mean).sqrt().recip(),
            false => 0.0,
        };
        CashSlopes { own: per_deviation(mean, square), benchmark: per_deviation(benchmark_mean, benchmark_square) }
    }

    fn mean_returns([own, _, benchmark, _]: [f64; 4]) -> Option<MeanReturns> {
        Some(MeanReturns { own, benchmark })
    }

    fn benchmark([.., mean, square]: [f64; 4], _: f64) -> f64 {
        SharpeRatio::of(mean, square).ratio
    }
}
