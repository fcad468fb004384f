//! The running moments of a run of models' scores, from which their advantages and errors follow.

use serde::{Deserialize, Serialize};

use super::baseline::BenchmarkReturn;
use super::kernel::Kernels;
use super::moments::{Moments, RunningDeviation, Shape, sharpe};
use crate::base::lanes::{LANES, Lanes, blocks, flat, flat_mut, row_blocks, vectorised};

#[derive(Clone, Serialize, Deserialize)]
pub enum ScoreMoments {
    Advantages(AdvantageMoments),
    /// Under `sharpe`.
    Returns(Vec<ReturnMoments>),
}

/// Eight models to a block.
#[derive(Clone, Serialize, Deserialize)]
pub struct AdvantageMoments {
    models: usize,
    blocks: Vec<Moments<1, Lanes>>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ReturnMoments {
    /// Of the model's return and its square, then the benchmark's.
    joint: Moments<4>,
    deviation: RunningDeviation,
}

/// Under `sharpe`, one row as the anytime test takes it.
pub struct StandardisedRow {
    /// The model's return less the benchmark's, each in its own earlier standard deviations.
    pub advantages: Vec<Lanes>,
    /// The same in the units of a `worst_loss`, which comes with a benchmark of zero.
    pub payoffs: Vec<Lanes>,
}

impl ReturnMoments {
    /// The model's mean return, and its mean square.
    pub fn means(&self, kernels: &Kernels) -> [f64; 2] {
        let [mean, square, ..] = self.joint.means(kernels);
        [mean, square]
    }

    /// The model's Sharpe ratio less the benchmark's, and its derivatives by the four means.
    fn advantage(&self, kernels: &Kernels) -> (f64, [f64; 4]) {
        let [mean, square, base_mean, base_square] = self.joint.means(kernels);
        let (own, [by_mean, by_square]) = sharpe(mean, square);
        let (base, [by_base_mean, by_base_square]) = sharpe(base_mean, base_square);
        (own - base, [by_mean, by_square, -by_base_mean, -by_base_square])
    }
}

impl AdvantageMoments {
    #[inline(always)]
    pub fn of(&self, model: usize) -> Moments<1> {
        self.blocks[model / LANES].lane(model % LANES)
    }

    /// `advantages` has a padded row for each of `kernels`.
    pub fn push_rows(&mut self, advantages: &[Lanes], kernels: &[Kernels]) {
        let width = row_blocks(self.models);
        for (index, block) in self.blocks.iter_mut().enumerate() {
            vectorised!(for (row, kernels) in advantages.chunks_exact(width).zip(kernels) {
                block.push([row[index]], kernels);
            });
        }
    }

    fn absorb(&mut self, other: &Self) {
        self.blocks.resize(blocks(self.models + other.models), Moments::empty());
        for (model, theirs) in (self.models..).zip(0..other.models) {
            self.blocks[model / LANES].set_lane(model % LANES, other.of(theirs));
        }
        self.models += other.models;
    }
}

pub fn push_returns(
    models: &mut [ReturnMoments],
    returns: &[Lanes],
    benchmark_of: impl Fn(usize) -> BenchmarkReturn,
    kernels: &Kernels,
    out: &mut StandardisedRow,
) {
    vectorised!(for (model, (moments, &value)) in models.iter_mut().zip(flat(returns)).enumerate() {
        let benchmark = benchmark_of(model);
        let rounding = 1e-12 * benchmark.standardised.abs().max(1.0);
        moments.joint.push([value, value * value, benchmark.value, benchmark.value * benchmark.value], kernels);
        let advantage = moments.deviation.standardise(value, kernels.rows()) - benchmark.standardised;
        let counts = advantage.abs() > rounding;
        flat_mut(&mut out.advantages)[model] = if counts { advantage } else { 0.0 };
        flat_mut(&mut out.payoffs)[model] = if counts { value } else { 0.0 };
    });
}

impl ScoreMoments {
    pub fn new(models: usize, is_sharpe: bool) -> Self {
        match is_sharpe {
            true => {
                Self::Returns(vec![ReturnMoments { joint: Moments::empty(), deviation: Default::default() }; models])
            }
            false => Self::Advantages(AdvantageMoments { models, blocks: vec![Moments::empty(); blocks(models)] }),
        }
    }

    /// Appends models that have seen the same rows.
    pub fn absorb(&mut self, other: Self) {
        match (self, other) {
            (Self::Advantages(mine), Self::Advantages(theirs)) => mine.absorb(&theirs),
            (Self::Returns(mine), Self::Returns(theirs)) => mine.extend(theirs),
            _ => unreachable!("a search has one score"),
        }
    }

    /// Of the series whose replicates are summed.
    pub fn sum_of_squares(&self, model: usize) -> f64 {
        match self {
            Self::Advantages(all) => all.of(model).sum_of_squares(),
            Self::Returns(all) => all[model].joint.sum_of_squares(),
        }
    }

    /// A model's advantage, and its standard error.
    #[inline(always)]
    pub fn estimate(&self, model: usize, kernels: &Kernels) -> (f64, f64) {
        match self {
            Self::Advantages(all) => (all.of(model).means(kernels)[0], all.of(model).error([1.0], kernels)),
            Self::Returns(all) => {
                let (advantage, derivatives) = all[model].advantage(kernels);
                let error = all[model].joint.error(derivatives, kernels);
                // Without variance the model is a multiple of the benchmark, with the same ratio.
                (if error == 0.0 { 0.0 } else { advantage }, error)
            }
        }
    }

    /// The shape of a model's advantages, or of its Sharpe ratio's linearisation.
    #[inline(always)]
    pub fn shape(&self, model: usize, kernels: &Kernels) -> Shape {
        match self {
            Self::Advantages(all) => all.of(model).shape([1.0], kernels),
            Self::Returns(all) => {
                let (_, derivatives) = all[model].advantage(kernels);
                all[model].joint.shape(derivatives, kernels)
            }
        }
    }
}
