//! Each replicate's maximum over models, and the one pass over the sums that finds it.

use crate::base::lanes::{Lanes, flat, prefetch, vectorised};

/// How one model's centred sums enter the maxima.
#[derive(Clone, Copy)]
pub struct Contribution {
    /// Its advantage in a row that the sums have yet to take in.
    pub value: f64,
    pub mean: f64,
    /// From a centred sum to a studentised mean.
    pub scale: f64,
    /// Added to the studentised mean for `rest`, `consistent` and `lower`; −∞ leaves it out.
    pub shifts: [f64; 3],
}

/// By replicate, the maximum of: the centred sum; the studentised mean of the models that are no
/// step-down candidates; and the studentised mean under Hansen's consistent and lower recentring.
#[derive(Clone, Default)]
pub struct Maxima(Vec<[Lanes; 4]>);

/// The cache lines of each model that are fetched before they are needed.
const LEAD: usize = 4;

impl Maxima {
    pub fn new(blocks: usize) -> Self {
        Self(vec![[Lanes::splat(f64::NEG_INFINITY); 4]; blocks])
    }

    pub fn merge(mut self, other: Self) -> Self {
        for (mine, theirs) in self.0.as_flattened_mut().iter_mut().zip(other.0.as_flattened()) {
            *mine = mine.max(*theirs);
        }
        self
    }

    fn read(&self, replicates: usize, value: impl Fn(&[Lanes; 4]) -> Lanes) -> Vec<f64> {
        flat(&Vec::from_iter(self.0.iter().map(value)))[..replicates].to_vec()
    }

    /// White's replicates, then Hansen's lower, consistent and upper ones.
    pub fn of_tests(&self, replicates: usize, rows: usize) -> [Vec<f64>; 4] {
        [
            self.read(replicates, |&[centred, ..]| centred / rows as f64),
            self.read(replicates, |&[.., lower]| Lanes::ZERO.max(lower)),
            self.read(replicates, |&[_, _, consistent, _]| Lanes::ZERO.max(consistent)),
            // Candidates have a positive mean, so the consistent maximum holds them unshifted.
            self.read(replicates, |&[_, rest, consistent, _]| Lanes::ZERO.max(rest).max(consistent)),
        ]
    }

    /// The studentised maximum of the models that are no step-down candidates.
    pub fn of_rest(&self, replicates: usize) -> Vec<f64> {
        self.read(replicates, |&[_, rest, ..]| rest)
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
        let maxima = &mut self.0[..blocks];
        let weights = &weights[..blocks];
        for (block, ((maxima, &total), &weight)) in maxima.iter_mut().zip(totals).zip(weights).enumerate() {
            // Near the end of its sums, a model fetches for the one that takes its place in the next sweep.
            let ahead = if block + LEAD < blocks { LEAD } else { LEAD + sums.len() - blocks };
            let mut best = *maxima;
            let mut position = block;
            for &Contribution { value, mean, scale, shifts } in contributions {
                let sum = &mut sums[position];
                prefetch(sum, ahead);
                if ADD {
                    *sum = weight.mul_add(Lanes::splat(value), *sum);
                }
                let centred = sum.minus_product(total, Lanes::splat(mean));
                best[0] = best[0].max(centred);
                for (best, shift) in best[1..].iter_mut().zip(shifts) {
                    *best = best.max(centred.mul_add(Lanes::splat(scale), Lanes::splat(shift)));
                }
                position += blocks;
            }
            *maxima = best;
        }
    }
}
