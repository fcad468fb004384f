//! The running moments of a run of models' scores, from which their advantages and errors follow.

use serde::{Deserialize, Serialize};

use super::measure::SharpeRatio;
use super::moments::{Moments, Number};
use super::{Kernels, Measure, ScoreBlock, Shape, Term};
use crate::base::lanes::{LANES, Lanes, append_lanes, blocks, vectorised};

/// A model's figure less the benchmark's.
#[derive(Clone, Copy)]
pub struct Advantage {
    /// −∞ for a ruined model.
    pub size: f64,
    /// The replicates' standard deviation. It is zero if the advantage never varies.
    pub error: f64,
}

/// A measure, as a smooth function of the means of `N` series.
trait Smooth<const N: usize> {
    /// Whether an advantage that never varies is none at all.
    const NEEDS_VARIANCE: bool;

    /// One row of the series. The first are those that the replicates sum for a model.
    fn series<T: Number>(own: T, benchmark: T, advantage: T) -> [T; N];

    /// The advantage, and its derivatives by the means.
    fn linearise(means: [f64; N]) -> (f64, [f64; N]);
}

struct MeanAdvantage;

impl Smooth<1> for MeanAdvantage {
    const NEEDS_VARIANCE: bool = false;

    #[inline(always)]
    fn series<T: Number>(_: T, _: T, advantage: T) -> [T; 1] {
        [advantage]
    }

    #[inline(always)]
    fn linearise([advantage]: [f64; 1]) -> (f64, [f64; 1]) {
        (advantage, [1.0])
    }
}

struct RatioDifference;

impl Smooth<4> for RatioDifference {
    /// Without variance the model is a multiple of the benchmark, and has the same ratio.
    const NEEDS_VARIANCE: bool = true;

    #[inline(always)]
    fn series<T: Number>(own: T, benchmark: T, _: T) -> [T; 4] {
        [own, own * own, benchmark, benchmark * benchmark]
    }

    #[inline(always)]
    fn linearise([mean, square, benchmark_mean, benchmark_square]: [f64; 4]) -> (f64, [f64; 4]) {
        let own = SharpeRatio::of(mean, square);
        let benchmark = SharpeRatio::of(benchmark_mean, benchmark_square);
        (own.ratio - benchmark.ratio, [own.by_mean, own.by_square, -benchmark.by_mean, -benchmark.by_square])
    }
}

#[inline(always)]
fn advantage<S: Smooth<N>, const N: usize>(moments: &Moments<N>, kernels: &Kernels) -> Advantage {
    let (size, slopes) = S::linearise(moments.means(kernels));
    match moments.error(slopes, kernels) {
        0.0 if S::NEEDS_VARIANCE => Advantage { size: 0.0, error: 0.0 },
        // A constant advantage varies by rounding alone, which must not be studentised.
        error if error <= 1e-11 * size.abs() => Advantage { size, error: 0.0 },
        error => Advantage { size, error },
    }
}

/// Eight models to a block.
#[derive(Clone, Serialize, Deserialize)]
enum Blocks {
    Mean(Vec<Moments<1, Lanes>>),
    Ratio(Vec<Moments<4, Lanes>>),
}

/// Evaluates `$body` with the blocks of either measure, and with its [`Smooth`] function as the type `$smooth`.
macro_rules! with_blocks {
    ($of:expr, |$blocks:ident, $smooth:ident| $body:expr) => {
        match $of {
            Blocks::Mean($blocks) => {
                type $smooth = MeanAdvantage;
                $body
            }
            Blocks::Ratio($blocks) => {
                type $smooth = RatioDifference;
                $body
            }
        }
    };
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ScoreMoments {
    blocks: Blocks,
    /// The rows in which each model trailed the benchmark.
    losses: Vec<Lanes>,
    ruined: Vec<bool>,
}

impl ScoreMoments {
    pub fn new(measure: Measure, models: usize) -> Self {
        Self {
            blocks: match measure {
                Measure::Mean => Blocks::Mean(vec![Moments::empty(); blocks(models)]),
                Measure::Ratio => Blocks::Ratio(vec![Moments::empty(); blocks(models)]),
            },
            losses: vec![Lanes::ZERO; blocks(models)],
            ruined: vec![false; models],
        }
    }

    pub fn len(&self) -> usize {
        self.ruined.len()
    }

    /// Appends models that have seen the same rows.
    pub fn absorb(&mut self, other: Self) {
        let counts = [self.len(), other.len()];
        match (&mut self.blocks, &other.blocks) {
            (Blocks::Mean(mine), Blocks::Mean(theirs)) => Moments::append(mine, theirs, counts),
            (Blocks::Ratio(mine), Blocks::Ratio(theirs)) => Moments::append(mine, theirs, counts),
            _ => unreachable!("a search has one score"),
        }
        append_lanes(&mut self.losses, counts[0], &other.losses, counts[1]);
        self.ruined.extend(other.ruined);
    }

    /// Adds the next rows. `kernels` has each line's, once they have advanced to it.
    pub fn push(&mut self, scores: &ScoreBlock, kernels: &[Kernels]) {
        with_blocks!(&mut self.blocks, |blocks, S| {
            for (index, (block, losses)) in blocks.iter_mut().zip(&mut self.losses).enumerate() {
                vectorised!(for (line, kernels) in kernels.iter().enumerate() {
                    let cells = scores.cells(line, index);
                    block.push(S::series(cells.held(), cells.benchmark, cells.advantage), kernels);
                    *losses = *losses + Lanes::ZERO.count_above(cells.advantage);
                });
            }
        });
        for ruin in scores.ruins() {
            self.ruined[ruin.slot] = true;
        }
    }

    /// The rows in which a model trailed the benchmark.
    #[inline(always)]
    pub fn losses(&self, model: usize) -> u64 {
        self.losses[model / LANES].0[model % LANES] as u64
    }

    /// The sum of squares of a model's first series, about its first row.
    pub fn sum_of_squares(&self, model: usize) -> f64 {
        match &self.blocks {
            Blocks::Mean(blocks) => Moments::of(blocks, model).sum_of_squares(),
            Blocks::Ratio(blocks) => Moments::of(blocks, model).sum_of_squares(),
        }
    }

    #[inline(always)]
    pub fn advantage(&self, model: usize, kernels: &Kernels) -> Advantage {
        let advantage = with_blocks!(&self.blocks, |blocks, S| advantage::<S, _>(&Moments::of(blocks, model), kernels));
        if self.ruined[model] { Advantage { size: f64::NEG_INFINITY, ..advantage } } else { advantage }
    }

    /// The shape of a model's advantages, or of its Sharpe ratio's linearisation. The advantage must have an error.
    #[inline(always)]
    pub fn shape(&self, model: usize, kernels: &Kernels) -> Shape {
        with_blocks!(&self.blocks, |blocks, S| {
            let moments = Moments::of(blocks, model);
            moments.shape(S::linearise(moments.means(kernels)).1, kernels)
        })
    }

    /// The term of one of the [series that the replicates sum](Measure::model_series) for a model.
    #[inline(always)]
    pub fn term(&self, model: usize, series: usize, kernels: &Kernels) -> Term {
        with_blocks!(&self.blocks, |blocks, S| {
            let means = Moments::of(blocks, model).means(kernels);
            Term { mean: means[series], slope: S::linearise(means).1[series] }
        })
    }
}
