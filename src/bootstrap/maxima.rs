//! Each replicate's maximum over models, and the one pass over the sums that finds it.

use serde::{Deserialize, Serialize};

use super::testing::raise;
use crate::base::lanes::{LANES, Lanes, blocks, flat, prefetch, vectorised};

/// How one model's centred sums enter the maxima.
#[derive(Clone, Copy)]
pub struct Contribution {
    /// Its advantage in a row that the sums have yet to take in.
    pub value: f64,
    pub mean: f64,
    /// From a centred sum to a studentised mean.
    pub scale: f64,
    pub t: f64,
    pub role: Role,
}

/// Which studentised maxima a model is in, and in which it is shifted by its `t`. Models of one role are folded
/// together, which takes one or two maxima for each of them and not three.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// In none, for it has no variance.
    Constant,
    /// Of the step-down, and so not among the rest.
    Candidate,
    /// With a `t` of zero or more.
    Level,
    /// With a negative one, shifted in the lower bound.
    Trailing,
    /// Clearly so, and shifted under the consistent recentring too.
    Poor,
}

impl Role {
    const ALL: [Self; 5] = [Self::Constant, Self::Candidate, Self::Level, Self::Trailing, Self::Poor];

    fn is_shifted(self) -> bool {
        matches!(self, Self::Trailing | Self::Poor)
    }
}

/// The maxima of eight replicates.
#[derive(Clone, Copy)]
struct LaneMaxima {
    centred_sum: Lanes,
    /// Of the studentised means: over the models that are no step-down candidates, not recentred.
    rest: Lanes,
    /// Under Hansen's consistent recentring.
    consistent: Lanes,
    /// Under his recentring for the lower bound.
    lower: Lanes,
}

const NONE: Lanes = Lanes([f64::NEG_INFINITY; LANES]);

impl LaneMaxima {
    #[inline(always)]
    fn raise(&mut self, other: Self) {
        self.centred_sum = self.centred_sum.max(other.centred_sum);
        self.rest = self.rest.max(other.rest);
        self.consistent = self.consistent.max(other.consistent);
        self.lower = self.lower.max(other.lower);
    }

    /// Of models in one `role`, from the maxima of their studentised means, `plain` and `shifted`.
    #[inline(always)]
    fn of(role: Role, centred_sum: Lanes, plain: Lanes, shifted: Lanes) -> Self {
        match role {
            Role::Constant => Self { centred_sum, rest: NONE, consistent: NONE, lower: NONE },
            Role::Candidate => Self { centred_sum, rest: NONE, consistent: plain, lower: plain },
            Role::Level => Self { centred_sum, rest: plain, consistent: plain, lower: plain },
            Role::Trailing => Self { centred_sum, rest: plain, consistent: plain, lower: shifted },
            Role::Poor => Self { centred_sum, rest: plain, consistent: shifted, lower: shifted },
        }
    }
}

/// A model's contribution, and where its sums start.
#[derive(Clone, Copy)]
struct Placed {
    start: usize,
    contribution: Contribution,
}

/// Models of one role that go through the replicates together, and those that come next.
struct Sweep<'a> {
    models: &'a [Placed],
    next: &'a [Placed],
    totals: &'a [Lanes],
    weights: &'a [Lanes],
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
        let empty = LaneMaxima::of(Role::Constant, NONE, NONE, NONE);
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
            spa_lower: self.read(|maxima| Lanes::ZERO.max(maxima.lower)),
            spa: self.read(|maxima| Lanes::ZERO.max(maxima.consistent)),
            // Candidates have a positive mean, so the consistent maximum holds them unshifted.
            spa_upper: self.read(|maxima| Lanes::ZERO.max(maxima.rest).max(maxima.consistent)),
        }
    }

    /// The studentised maximum of the models that are no step-down candidates.
    pub fn of_rest(&self) -> Vec<f64> {
        self.read(|maxima| maxima.rest)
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
        let mut placed = Vec::with_capacity(contributions.len());
        for role in Role::ALL {
            let models = (0..).step_by(totals.len()).zip(contributions).filter(|(_, model)| model.role == role);
            placed.extend(models.map(|(start, &contribution)| Placed { start, contribution }));
        }
        let roles = placed.chunk_by(|a, b| a.contribution.role == b.contribution.role);
        let mut groups = roles.flat_map(|models| models.chunks(group)).peekable();
        while let Some(models) = groups.next() {
            let next = groups.peek().copied().unwrap_or_default();
            let sweep = Sweep { models, next, totals, weights: weights.unwrap_or(totals) };
            match (weights.is_some(), models[0].contribution.role.is_shifted()) {
                (true, true) => vectorised!(self.sweep::<true, true>(sums, sweep)),
                (true, false) => vectorised!(self.sweep::<true, false>(sums, sweep)),
                (false, true) => vectorised!(self.sweep::<false, true>(sums, sweep)),
                (false, false) => vectorised!(self.sweep::<false, false>(sums, sweep)),
            }
        }
    }

    #[inline(always)]
    fn sweep<const ADD: bool, const SHIFT: bool>(&mut self, sums: &mut [Lanes], sweep: Sweep) {
        let Sweep { models, next, totals, weights } = sweep;
        let blocks = totals.len();
        let role = models[0].contribution.role;
        // Sliced, so that a mismatch panics and cannot leave replicates out.
        let maxima = &mut self.blocks[..blocks];
        let weights = &weights[..blocks];
        for (block, ((maxima, &total), &weight)) in maxima.iter_mut().zip(totals).zip(weights).enumerate() {
            if let Some(line) = (block + LEAD).checked_sub(blocks) {
                for model in next {
                    prefetch(&sums[model.start], line);
                }
            }
            let mut centred_sums = NONE;
            let mut plain = NONE;
            let mut shifted = NONE;
            for Placed { start, contribution } in models {
                let sum = &mut sums[start + block];
                prefetch(sum, LEAD);
                if ADD {
                    *sum = weight.mul_add(Lanes::splat(contribution.value), *sum);
                }
                let centred_sum = sum.minus_product(total, Lanes::splat(contribution.mean));
                let scale = Lanes::splat(contribution.scale);
                centred_sums = centred_sums.max(centred_sum);
                plain = plain.max(centred_sum * scale);
                if SHIFT {
                    shifted = shifted.max(centred_sum.mul_add(scale, Lanes::splat(contribution.t)));
                }
            }
            maxima.raise(LaneMaxima::of(role, centred_sums, plain, shifted));
        }
    }
}
