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

/// The maxima of eight replicates, over the models of one role.
#[derive(Clone, Copy)]
struct LaneMaxima {
    centred_sum: Lanes,
    /// Of the studentised means, as they are and shifted by their `t`.
    plain: Lanes,
    shifted: Lanes,
}

const NONE: Lanes = Lanes([f64::NEG_INFINITY; LANES]);

impl LaneMaxima {
    const EMPTY: Self = Self { centred_sum: NONE, plain: NONE, shifted: NONE };

    fn merged(self, other: Self) -> Self {
        Self {
            centred_sum: self.centred_sum.max(other.centred_sum),
            plain: self.plain.max(other.plain),
            shifted: self.shifted.max(other.shifted),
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
    /// Empty for a role that no model has. Kept apart, they go from memory through a sweep's registers and back,
    /// with no [masked store](Lanes::raise).
    by_role: [Vec<LaneMaxima>; Role::ALL.len()],
}

/// The cache lines of each model that are fetched before they are needed.
const LEAD: usize = 4;

impl Maxima {
    /// Those of no model.
    pub fn new(replicates: usize) -> Self {
        Self { replicates, ..Self::default() }
    }

    pub fn merge(mut self, other: Self) -> Self {
        for (mine, theirs) in self.by_role.iter_mut().zip(other.by_role) {
            if mine.is_empty() {
                *mine = theirs;
                continue;
            }
            for (mine, theirs) in mine.iter_mut().zip(theirs) {
                *mine = mine.merged(theirs);
            }
        }
        self
    }

    /// By replicate, the largest of `floor` and of what each role gives.
    fn read(&self, floor: f64, given: impl Fn(Role, &LaneMaxima) -> Lanes) -> Vec<f64> {
        let mut largest = vec![Lanes::splat(floor); blocks(self.replicates)];
        for role in Role::ALL {
            for (largest, maxima) in largest.iter_mut().zip(&self.by_role[role as usize]) {
                *largest = largest.max(given(role, maxima));
            }
        }
        flat(&largest)[..self.replicates].to_vec()
    }

    /// After this many scored rows.
    pub fn of_tests(&self, rows: usize) -> Replicates {
        let studentised = |is_shifted: fn(Role) -> bool| {
            self.read(0.0, |role, maxima| match role {
                Role::Constant => NONE,
                _ if is_shifted(role) => maxima.shifted,
                _ => maxima.plain,
            })
        };
        Replicates {
            reality_check: self.read(f64::NEG_INFINITY, |_, maxima| maxima.centred_sum / rows as f64),
            spa_lower: studentised(Role::is_shifted),
            spa: studentised(|role| role == Role::Poor),
            spa_upper: studentised(|_| false),
        }
    }

    /// The studentised maximum of the models that are no step-down candidates.
    pub fn of_rest(&self) -> Vec<f64> {
        self.read(f64::NEG_INFINITY, |role, maxima| match role {
            Role::Constant | Role::Candidate => NONE,
            Role::Level | Role::Trailing | Role::Poor => maxima.plain,
        })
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
        let maxima = &mut self.by_role[models[0].contribution.role as usize];
        maxima.resize(self.replicates.div_ceil(LANES), LaneMaxima::EMPTY);
        // Sliced, so that a mismatch panics and cannot leave replicates out.
        let maxima = &mut maxima[..blocks];
        let weights = &weights[..blocks];
        for (block, ((maxima, &total), &weight)) in maxima.iter_mut().zip(totals).zip(weights).enumerate() {
            if let Some(line) = (block + LEAD).checked_sub(blocks) {
                for model in next {
                    prefetch(&sums[model.start], line);
                }
            }
            let LaneMaxima { centred_sum: mut centred_sums, mut plain, mut shifted } = *maxima;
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
            *maxima = LaneMaxima { centred_sum: centred_sums, plain, shifted };
        }
    }
}
