//! Each replicate's maximum over models, and the one pass over the sums that finds it.

use crate::base::lanes::{Lanes, flat, prefetch, vectorised};

/// How one model's centred sums enter the maxima.
#[derive(Clone, Copy)]
pub struct Terms {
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

/// Models per sweep: enough that the maxima are loaded rarely, few enough for the prefetcher.
const GROUP: usize = 4;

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

    /// Folds in one model per entry of `terms`. With `row`, first adds weights × value to each
    /// model's sums, in the same pass over memory.
    pub(super) fn fold(
        &mut self,
        sums: &mut [Lanes],
        terms: &[Terms],
        totals: &[Lanes],
        row: Option<(&[Lanes], &[f64])>,
    ) {
        vectorised!(match row {
            Some((weights, values)) => self.sweep_all::<true>(sums, terms, totals, weights, values),
            None => self.sweep_all::<false>(sums, terms, totals, totals, &[]),
        })
    }

    #[inline(always)]
    fn sweep_all<const ADD: bool>(
        &mut self,
        sums: &mut [Lanes],
        terms: &[Terms],
        totals: &[Lanes],
        weights: &[Lanes],
        values: &[f64],
    ) {
        let mut model = 0;
        while model < terms.len() {
            let (sums, terms, values) =
                (&mut sums[model * totals.len()..], &terms[model..], if ADD { &values[model..] } else { values });
            model += if terms.len() >= GROUP {
                self.sweep::<ADD, GROUP>(sums, terms, totals, weights, values)
            } else {
                self.sweep::<ADD, 1>(sums, terms, totals, weights, values)
            };
        }
    }

    #[inline(always)]
    fn sweep<const ADD: bool, const N: usize>(
        &mut self,
        sums: &mut [Lanes],
        terms: &[Terms],
        totals: &[Lanes],
        weights: &[Lanes],
        values: &[f64],
    ) -> usize {
        let blocks = totals.len();
        let terms: [Terms; N] = std::array::from_fn(|model| terms[model]);
        let values: [f64; N] = std::array::from_fn(|model| if ADD { values[model] } else { 0.0 });
        let mut models = sums.chunks_exact_mut(blocks);
        let sums: [&mut [Lanes]; N] = std::array::from_fn(|_| &mut models.next().expect("a model has sums")[..blocks]);
        let (maxima, weights) = (&mut self.0[..blocks], &weights[..blocks]);
        for block in 0..blocks {
            let (mut best, total, weight) = (maxima[block], totals[block], weights[block]);
            for model in 0..N {
                let Terms { mean, scale, shifts } = terms[model];
                // The hardware does not look beyond the end of a page, let alone to the next group.
                prefetch(&sums[model][block], N * blocks);
                let mut sum = sums[model][block];
                if ADD {
                    sum = weight.mul_add(Lanes::splat(values[model]), sum);
                    sums[model][block] = sum;
                }
                let centred = sum.minus_product(total, Lanes::splat(mean));
                best[0] = best[0].max(centred);
                for (best, shift) in best[1..].iter_mut().zip(shifts) {
                    *best = best.max(centred.mul_add(Lanes::splat(scale), Lanes::splat(shift)));
                }
            }
            maxima[block] = best;
        }
        N
    }
}
