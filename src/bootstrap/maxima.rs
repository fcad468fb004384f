//! Each replicate's maximum over models, and the one pass over the sums that finds it.

use serde::{Deserialize, Serialize};

use super::testing::raise;
use crate::base::lanes::{Lanes, blocks, flat, prefetch, vectorised};

/// How one model's centred sums enter the maxima.
#[derive(Clone, Copy)]
pub struct Contribution {
    /// Its advantage in a row that the sums have yet to take in.
    pub value: f64,
    pub mean: f64,
    /// From a centred sum to a studentised mean.
    pub scale: f64,
    /// What is added to the studentised mean. −∞ leaves it out.
    pub shifts: Studentised<f64>,
}

/// One thing for each maximum of the studentised means.
#[derive(Clone, Copy)]
pub struct Studentised<T> {
    /// Over the models that are no step-down candidates, not recentred.
    pub rest: T,
    /// Under Hansen's consistent recentring.
    pub consistent: T,
    /// Under his recentring for the lower bound.
    pub lower: T,
}

impl<T: Copy> Studentised<T> {
    pub fn all(value: T) -> Self {
        Self { rest: value, consistent: value, lower: value }
    }
}

/// The maxima of eight replicates.
#[derive(Clone, Copy)]
struct LaneMaxima {
    centred_sum: Lanes,
    studentised: Studentised<Lanes>,
}

impl LaneMaxima {
    #[inline(always)]
    fn raise(&mut self, other: Self) {
        self.centred_sum = self.centred_sum.max(other.centred_sum);
        self.studentised.rest = self.studentised.rest.max(other.studentised.rest);
        self.studentised.consistent = self.studentised.consistent.max(other.studentised.consistent);
        self.studentised.lower = self.studentised.lower.max(other.studentised.lower);
    }

    /// Of one model alone.
    #[inline(always)]
    fn of(centred_sum: Lanes, contribution: &Contribution) -> Self {
        let scale = Lanes::splat(contribution.scale);
        let Studentised { rest, consistent, lower } = contribution.shifts;
        let studentised = Studentised {
            rest: centred_sum.mul_add(scale, Lanes::splat(rest)),
            consistent: centred_sum.mul_add(scale, Lanes::splat(consistent)),
            lower: centred_sum.mul_add(scale, Lanes::splat(lower)),
        };
        Self { centred_sum, studentised }
    }
}

/// Each replicate's statistic, in the four tests that allow for the search.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Replicates {
    pub reality_check: Vec<f64>,
    pub spa_lower: Vec<f64>,
    pub spa: Vec<f64>,
    pub spa_upper: Vec<f64>,
}

impl Replicates {
    pub fn all_have(&self, count: usize) -> bool {
        [&self.reality_check, &self.spa_lower, &self.spa, &self.spa_upper].iter().all(|test| test.len() == count)
    }

    /// Takes in those of other models.
    pub fn merge(&mut self, other: &Self) {
        raise(&mut self.reality_check, &other.reality_check);
        raise(&mut self.spa_lower, &other.spa_lower);
        raise(&mut self.spa, &other.spa);
        raise(&mut self.spa_upper, &other.spa_upper);
    }
}

#[derive(Clone, Default)]
pub struct Maxima {
    replicates: usize,
    blocks: Vec<LaneMaxima>,
}

/// The cache lines of each model that are fetched before they are needed.
const LEAD: usize = 4;

impl Maxima {
    /// Those of no model.
    pub fn new(replicates: usize) -> Self {
        let none = Lanes::splat(f64::NEG_INFINITY);
        let empty = LaneMaxima { centred_sum: none, studentised: Studentised::all(none) };
        Self { replicates, blocks: vec![empty; blocks(replicates)] }
    }

    pub fn merge(mut self, other: Self) -> Self {
        for (mine, theirs) in self.blocks.iter_mut().zip(other.blocks) {
            mine.raise(theirs);
        }
        self
    }

    fn read(&self, value: impl Fn(&LaneMaxima) -> Lanes) -> Vec<f64> {
        flat(&Vec::from_iter(self.blocks.iter().map(value)))[..self.replicates].to_vec()
    }

    /// After this many scored rows.
    pub fn of_tests(&self, rows: usize) -> Replicates {
        Replicates {
            reality_check: self.read(|maxima| maxima.centred_sum / rows as f64),
            spa_lower: self.read(|maxima| Lanes::ZERO.max(maxima.studentised.lower)),
            spa: self.read(|maxima| Lanes::ZERO.max(maxima.studentised.consistent)),
            // Candidates have a positive mean, so the consistent maximum holds them unshifted.
            spa_upper: self.read(|maxima| Lanes::ZERO.max(maxima.studentised.rest).max(maxima.studentised.consistent)),
        }
    }

    /// The studentised maximum of the models that are no step-down candidates.
    pub fn of_rest(&self) -> Vec<f64> {
        self.read(|maxima| maxima.studentised.rest)
    }

    /// Folds in one model per entry of `contributions`. With a row's `weights`, first adds weights × value
    /// to each model's sums, in the same pass over memory.
    pub(super) fn fold(
        &mut self,
        sums: &mut [Lanes],
        contributions: &[Contribution],
        totals: &[Lanes],
        weights: Option<&[Lanes]>,
    ) {
        // The more models share a sweep, the less often the maxima pass through the nearest cache.
        // But sums that lie a multiple of 2 kB apart compete for the same few places in it.
        let group = if totals.len().is_multiple_of(32) { 4 } else { 16 };
        for (sums, contributions) in sums.chunks_mut(group * totals.len()).zip(contributions.chunks(group)) {
            match weights {
                Some(weights) => vectorised!(self.sweep::<true>(sums, contributions, totals, weights)),
                None => vectorised!(self.sweep::<false>(sums, contributions, totals, totals)),
            }
        }
    }

    #[inline(always)]
    fn sweep<const ADD: bool>(
        &mut self,
        sums: &mut [Lanes],
        contributions: &[Contribution],
        totals: &[Lanes],
        weights: &[Lanes],
    ) {
        let blocks = totals.len();
        // Sliced, so that a mismatch panics and cannot leave replicates out.
        let maxima = &mut self.blocks[..blocks];
        let weights = &weights[..blocks];
        for (block, ((maxima, &total), &weight)) in maxima.iter_mut().zip(totals).zip(weights).enumerate() {
            // Near the end of its sums, a model fetches for the one that takes its place in the next sweep.
            let ahead = if block + LEAD < blocks { LEAD } else { LEAD + sums.len() - blocks };
            let mut best = *maxima;
            let mut position = block;
            for contribution in contributions {
                let sum = &mut sums[position];
                prefetch(sum, ahead);
                if ADD {
                    *sum = weight.mul_add(Lanes::splat(contribution.value), *sum);
                }
                let centred_sum = sum.minus_product(total, Lanes::splat(contribution.mean));
                best.raise(LaneMaxima::of(centred_sum, contribution));
                position += blocks;
            }
            *maxima = best;
        }
    }
}
