//! Weights × values, summed by parts.
//!
//! A resampled block starts or ends in about 2/block of the rows, and in between a replicate's
//! weight stands still. So Σ w(t) f(t) = Σ (w(t) − w(t−1)) × (f(t) + f(t+1) + …) has far fewer terms
//! than the dense product.

use rayon::prelude::*;

use crate::base::lanes::{LANES, Lanes, prefetch, transpose, vectorised};

/// The [`Lanes`] of columns that are summed together. More would not fit the registers of AVX2.
const STRIP: usize = 4;
/// The columns in a strip. With fewer than this, the dense product wins.
pub const COLUMNS: usize = STRIP * LANES;
/// A step costs about as much as this many cells of the dense product.
const COST: usize = 4;

/// Where the weights of some rows change, and by how much. Before the first row they are zero.
pub struct WeightSteps {
    rows: usize,
    /// Replicate after replicate.
    steps: Vec<(usize, f64)>,
    /// Where each replicate's steps end.
    ends: Vec<[usize; LANES]>,
}

impl WeightSteps {
    /// `None` if the weights change so often that the dense product is faster.
    pub fn find(weights: &[Lanes], rows: usize) -> Option<Self> {
        let width = weights.len() / rows;
        let most = weights.len() * LANES / COST;
        let mut steps = Vec::with_capacity(most + rows);
        let mut ends = vec![[0; LANES]; width];
        let mut found = vec![(0, 0.0); rows];
        for (replicate, end) in ends.as_flattened_mut().iter_mut().enumerate() {
            let mut count = 0;
            let mut before = 0.0;
            for row in 0..rows {
                let weight = weights[row * width + replicate / LANES].0[replicate % LANES];
                // Always written, and kept only if it is a step: a branch here would be unpredictable.
                found[count] = (row, weight - before);
                count += usize::from(weight != before);
                before = weight;
            }
            steps.extend_from_slice(&found[..count]);
            *end = steps.len();
            if *end > most {
                return None;
            }
        }
        Some(Self { rows, steps, ends })
    }

    /// Adds weights × values to `sums`, which go by column, then replicate. `values` has a row of
    /// `width` for each row of weights.
    pub fn add_product(&self, values: &[Lanes], width: usize, sums: &mut [Lanes], on_all_cores: bool) {
        let add = |tails: &mut Vec<_>, (strip, sums): (usize, &mut [Lanes])| {
            tails.resize(self.rows, [Lanes::ZERO; STRIP]);
            vectorised!({
                sum_tails(values.chunks_exact(width).map(|row| &row[strip * STRIP..]), tails);
                self.add_strip(tails, sums);
            });
        };
        let size = COLUMNS * self.ends.len();
        if on_all_cores {
            sums.par_chunks_mut(size).enumerate().for_each_init(Vec::new, add);
        } else {
            let mut tails = Vec::new();
            for strip in sums.chunks_mut(size).enumerate() {
                add(&mut tails, strip);
            }
        }
    }

    #[inline(always)]
    fn add_strip(&self, tails: &[[Lanes; STRIP]], sums: &mut [Lanes]) {
        let mut start = 0;
        let mut tiles = [[Lanes::ZERO; LANES]; STRIP];
        for (block, ends) in self.ends.iter().enumerate() {
            for (replicate, &end) in ends.iter().enumerate() {
                let mut totals = [Lanes::ZERO; STRIP];
                for &(row, step) in &self.steps[start..end] {
                    for (total, tail) in totals.iter_mut().zip(&tails[row]) {
                        *total = tail.mul_add(Lanes::splat(step), *total);
                    }
                }
                for (tile, total) in tiles.iter_mut().zip(totals) {
                    tile[replicate] = total;
                }
                start = end;
            }
            let mut position = block;
            for tile in &tiles {
                for column in transpose(tile) {
                    if let Some(sum) = sums.get_mut(position) {
                        prefetch(sum, 1);
                        *sum = *sum + column;
                    }
                    position += self.ends.len();
                }
            }
        }
    }
}

/// Sets each of `tails` to the sum of its own row and all later ones.
#[inline(always)]
fn sum_tails<'a>(rows: impl DoubleEndedIterator<Item = &'a [Lanes]> + ExactSizeIterator, tails: &mut [[Lanes; STRIP]]) {
    let mut sums = [Lanes::ZERO; STRIP];
    for (row, tail) in rows.zip(tails).rev() {
        for (index, sum) in sums.iter_mut().enumerate() {
            *sum = *sum + row.get(index).copied().unwrap_or(Lanes::ZERO);
        }
        *tail = sums;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::lanes::{blocks, flat, flat_mut, row_blocks};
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
            let weights = weights(Scheme::Poisson, 10.0, replicates, rows);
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
    }
}
