//! Weights × values, summed by parts.
//!
//! A replicate's weights are a pile of spans of rows, about one for every block length. The values in a span add up
//! to the difference of two running sums. So Σ w(t) f(t) has far fewer terms than the dense product, and no factors.

use std::ops::Range;

use rayon::prelude::*;

use crate::base::lanes::{LANES, Lanes, flat, prefetch, transpose, vectorised};

/// With fewer columns than this, finding the spans takes longer than the dense product.
pub const COLUMNS: usize = 32;
/// A span costs about as much as this many cells of the dense product.
const COST: f64 = 3.3;
const MOST_ROWS: usize = 1 << u8::BITS;
/// The replicates that are summed side by side, so that no addition waits for the one before.
const ABREAST: usize = 4;

/// Rows that a replicate draws once.
#[derive(Clone, Copy)]
struct Span {
    first: u8,
    last: u8,
}

const NO_ROWS: Span = Span { first: 1, last: 0 };

/// Replicates with about as many spans each.
struct Peers {
    replicates: [usize; ABREAST],
    /// Their place in [`WeightSteps::spans`].
    spans: Range<usize>,
}

/// Where the weights of some rows step up and down.
pub struct WeightSteps {
    /// By rising number of spans, which lets a core foresee where each loop ends.
    peers: Vec<Peers>,
    spans: Vec<[Span; ABREAST]>,
}

/// Of eight columns, which is as many as stay in a core's nearest cache.
struct Scratch {
    /// By row, the sum of the values before it.
    running_sums: Box<[Lanes; MOST_ROWS + 1]>,
    /// By replicate.
    products: Vec<Lanes>,
}

/// The weights, if all are small whole numbers and none is negative.
fn counts(weights: &[f64]) -> Option<Vec<u8>> {
    // Adding this leaves a whole number in the low bits, which vectorises as a cast does not.
    const ROUNDER: f64 = (3u64 << 51) as f64;
    let mut counts = vec![0; weights.len()];
    let mut are_exact = true;
    vectorised!(for (count, &weight) in counts.iter_mut().zip(weights) {
        *count = (weight + ROUNDER).to_bits() as u8;
        are_exact &= f64::from(*count) == weight;
    });
    are_exact.then_some(counts)
}

/// Visits each replicate as often as its weight in one row exceeds that in another. `scratch` is as long as both.
fn each_excess(more: &[u8], less: &[u8], scratch: &mut [usize], mut visit: impl FnMut(usize)) {
    let mut found = 0;
    for (replicate, (more, less)) in more.iter().zip(less).enumerate() {
        // Always written, and kept only if it counts: a branch here would be unpredictable.
        scratch[found] = replicate;
        found += usize::from(more > less);
    }
    for &replicate in &scratch[..found] {
        for _ in less[replicate]..more[replicate] {
            visit(replicate);
        }
    }
}

impl WeightSteps {
    /// `None` if the weights are not small counts, or change so often that the dense product is faster.
    pub fn find(weights: &[Lanes], rows: usize) -> Option<Self> {
        if rows > MOST_ROWS {
            return None;
        }
        let counts = counts(flat(weights))?;
        let zeros = vec![0; counts.len() / rows];
        let padded = Vec::from_iter([&zeros[..]].into_iter().chain(counts.chunks(zeros.len())).chain([&zeros[..]]));
        let mut span_counts = vec![0; zeros.len()];
        for [before, row] in padded.array_windows() {
            vectorised!(for ((spans, count), before) in span_counts.iter_mut().zip(*row).zip(*before) {
                *spans += usize::from(count.saturating_sub(*before));
            });
        }
        let is_quicker = span_counts.iter().sum::<usize>() as f64 * COST <= counts.len() as f64;
        is_quicker.then(|| Self::of(&padded, &span_counts))
    }

    /// `padded` has the rows of weights, between two of zeros.
    fn of(padded: &[&[u8]], span_counts: &[usize]) -> Self {
        let mut order = Vec::from_iter(0..span_counts.len());
        order.sort_by_key(|&replicate| span_counts[replicate]);
        let mut peers = Vec::new();
        let mut spans = Vec::new();
        // By replicate, the place of its next span that lacks a first row.
        let mut next_first = vec![0; order.len()];
        for &replicates in order.as_chunks::<ABREAST>().0 {
            let start = spans.len();
            spans.resize(start + span_counts[replicates[ABREAST - 1]], [NO_ROWS; ABREAST]);
            for (place, replicate) in (start * ABREAST..).zip(replicates) {
                next_first[replicate] = place;
            }
            peers.push(Peers { replicates, spans: start..spans.len() });
        }
        let mut next_last = next_first.clone();
        let mut scratch = vec![0; order.len()];
        let places = spans.as_flattened_mut();
        for (row, [before, own, after]) in (0..=u8::MAX).zip(padded.array_windows()) {
            each_excess(own, before, &mut scratch, |replicate| {
                places[next_first[replicate]].first = row;
                next_first[replicate] += ABREAST;
            });
            each_excess(own, after, &mut scratch, |replicate| {
                places[next_last[replicate]].last = row;
                next_last[replicate] += ABREAST;
            });
        }
        Self { peers, spans }
    }

    /// Adds weights × values to `sums`, which go by column, then replicate. `values` has a row of
    /// `width` for each row of weights.
    pub fn add_product(&self, values: &[Lanes], width: usize, sums: &mut [Lanes], on_all_cores: bool) {
        let replicates = self.peers.len() * ABREAST;
        let add = |Scratch { running_sums, products }: &mut Scratch, (strip, sums): (usize, &mut [Lanes])| {
            vectorised!({
                let mut total = Lanes::ZERO;
                for (row, after) in values.chunks_exact(width).zip(&mut running_sums[1..]) {
                    total = total + row[strip];
                    *after = total;
                }
            });
            vectorised!(self.multiply(running_sums, products, sums));
            vectorised!(add_transposed(products, sums));
        };
        let new_scratch =
            || Scratch { running_sums: Box::new([Lanes::ZERO; _]), products: vec![Lanes::ZERO; replicates] };
        // Eight columns of sums take as many `Lanes` as there are replicates.
        if on_all_cores {
            sums.par_chunks_mut(replicates).enumerate().for_each_init(new_scratch, add);
        } else {
            let mut scratch = new_scratch();
            for strip in sums.chunks_mut(replicates).enumerate() {
                add(&mut scratch, strip);
            }
        }
    }

    #[inline(always)]
    fn multiply(&self, running_sums: &[Lanes; MOST_ROWS + 1], products: &mut [Lanes], sums: &[Lanes]) {
        for (index, Peers { replicates, spans }) in self.peers.iter().enumerate() {
            // The sums arrive from memory meanwhile.
            for line in 0..ABREAST {
                prefetch(&sums[0], index * ABREAST + line);
            }
            let mut totals = [Lanes::ZERO; ABREAST];
            for spans in &self.spans[spans.clone()] {
                for (total, Span { first, last }) in totals.iter_mut().zip(spans) {
                    *total = *total + (running_sums[usize::from(*last) + 1] - running_sums[usize::from(*first)]);
                }
            }
            for (&replicate, total) in replicates.iter().zip(totals) {
                products[replicate] = total;
            }
        }
    }
}

/// `products` go by replicate, and `sums` by column, of which there are up to eight.
#[inline(always)]
fn add_transposed(products: &[Lanes], sums: &mut [Lanes]) {
    let (squares, _) = products.as_chunks::<LANES>();
    for (block, square) in squares.iter().enumerate() {
        for (column, product) in transpose(square).into_iter().enumerate() {
            if let Some(sum) = sums.get_mut(column * squares.len() + block) {
                *sum = *sum + product;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::lanes::{blocks, flat_mut, row_blocks};
    use crate::base::random::Random;
    use crate::bootstrap::weights::WeightProcess;
    use crate::spec::{Bootstrap, Scheme};

    fn weights(scheme: Scheme, block: f64, replicates: usize, rows: usize) -> Vec<Lanes> {
        let mut chain = WeightProcess::new(Bootstrap { scheme, replicates, block, seed: 3, correction: true });
        let mut weights = vec![Lanes::ZERO; rows * blocks(replicates)];
        for row in weights.chunks_mut(blocks(replicates)) {
            chain.next(&mut flat_mut(row)[..replicates]);
        }
        weights
    }

    #[test]
    fn summing_by_parts_gives_the_plain_product() {
        for (replicates, rows, columns) in [(101, 256, 77), (8, 40, 32), (1, 17, 33), (250, 100, 7)] {
            let weights = weights(Scheme::Poisson, if rows < 100 { 10.0 } else { 3.0 }, replicates, rows);
            let width = row_blocks(columns);
            let mut random = Random::new(1, 0);
            let stride = blocks(replicates) * LANES;
            let mut values = vec![Lanes::ZERO; rows * width];
            flat_mut(&mut values).fill_with(|| 3.0 + random.normals()[0]);
            let steps = WeightSteps::find(&weights, rows).unwrap();
            let [alone, shared] = [false, true].map(|on_all_cores| {
                let mut sums = vec![Lanes::splat(1.0); columns * blocks(replicates)];
                steps.add_product(&values, width, &mut sums, on_all_cores);
                sums
            });
            assert_eq!(alone, shared);
            for (cell, sum) in flat(&alone).iter().enumerate() {
                let term = |row| {
                    flat(&weights)[row * stride + cell % stride] * flat(&values)[row * width * LANES + cell / stride]
                };
                let plain = 1.0 + (0..rows).map(term).sum::<f64>();
                assert!((sum - plain).abs() < 1e-11, "cell {cell}: {sum} against {plain}");
            }
        }
    }

    #[test]
    fn restless_weights_are_left_to_the_dense_product() {
        assert!(WeightSteps::find(&weights(Scheme::Gaussian, 10.0, 100, 100), 100).is_none());
        assert!(WeightSteps::find(&weights(Scheme::Poisson, 2.0, 100, 100), 100).is_none());
        for size in [0.5, -1.0, 200.0, 256.0] {
            assert!(WeightSteps::find(&[Lanes::splat(size); 100], 100).is_none());
        }
    }
}
