//! Weights × values, summed by parts.
//!
//! A resampled block starts or ends in about 2/block of the rows, and in between a replicate's
//! weight stands still. So Σ w(t) f(t) = Σ (w(t) − w(t−1)) × (f(t) + f(t+1) + …) has far fewer terms
//! than the dense product.

use rayon::prelude::*;

use crate::base::lanes::{LANES, Lanes, flat, prefetch, transpose, vectorised};

/// The [`Lanes`] of columns that are summed together. More would not fit the registers of AVX2.
const STRIP: usize = 4;
/// The columns in a strip. With fewer than this, the dense product wins.
pub const COLUMNS: usize = STRIP * LANES;
/// A step costs about as much as this many cells of the dense product.
const COST: usize = 2;
const MOST_ROWS: usize = 1 << u8::BITS;

/// Every strip reads all the steps, so they are kept small enough to stay in a core's cache beside it.
#[derive(Clone, Copy, Default)]
struct Step {
    row: u8,
    size: i8,
}

/// By the bits of a step's size. A load is quicker than a conversion.
const SIZES: [f64; 256] = {
    let mut sizes = [0.0; 256];
    let mut bits = 0;
    while bits < sizes.len() {
        sizes[bits] = bits as i8 as f64;
        bits += 1;
    }
    sizes
};

/// By row, a strip's sums from there on.
type Tails = [[Lanes; STRIP]; MOST_ROWS];

/// Where the weights of some rows change, and by how much. Before the first row they are zero.
pub struct WeightSteps {
    /// Replicate after replicate.
    steps: Vec<Step>,
    /// Where each replicate's steps end.
    ends: Vec<[usize; LANES]>,
}

/// Each weight less that of the row before, if all these are small whole numbers.
fn changes(weights: &[f64], replicates: usize) -> Option<Vec<i8>> {
    // Adding this leaves a whole number in the low bits, which vectorises as a cast does not.
    const ROUNDER: f64 = (3u64 << 51) as f64;
    let zeros = vec![0.0; replicates];
    let mut sizes = vec![0; weights.len()];
    let mut before = &zeros[..];
    for (sizes, row) in sizes.chunks_mut(replicates).zip(weights.chunks(replicates)) {
        let mut is_exact = true;
        vectorised!(for ((size, weight), before) in sizes.iter_mut().zip(row).zip(before) {
            *size = (weight - before + ROUNDER).to_bits() as i8;
            is_exact &= f64::from(*size) == weight - before;
        });
        if !is_exact {
            return None;
        }
        before = row;
    }
    Some(sizes)
}

impl WeightSteps {
    /// `None` if the weights are not small whole numbers, or change so often that the dense product is faster.
    pub fn find(weights: &[Lanes], rows: usize) -> Option<Self> {
        if rows > MOST_ROWS {
            return None;
        }
        let replicates = flat(weights).len() / rows;
        let sizes = changes(flat(weights), replicates)?;
        let count = vectorised!(sizes.iter().filter(|&&size| size != 0).count());
        if count > sizes.len() / COST {
            return None;
        }
        let mut steps = vec![Step::default(); count + 1];
        let mut ends = vec![[0; LANES]; replicates / LANES];
        let mut found = 0;
        for (replicate, end) in ends.as_flattened_mut().iter_mut().enumerate() {
            for (row, &size) in sizes[replicate..].iter().step_by(replicates).enumerate() {
                // Always written, and kept only if it is a step: a branch here would be unpredictable.
                steps[found] = Step { row: row as u8, size };
                found += usize::from(size != 0);
            }
            *end = found;
        }
        Some(Self { steps, ends })
    }

    /// Adds weights × values to `sums`, which go by column, then replicate. `values` has a row of
    /// `width` for each row of weights.
    pub fn add_product(&self, values: &[Lanes], width: usize, sums: &mut [Lanes], on_all_cores: bool) {
        let add = |tails: &mut Box<Tails>, (strip, sums): (usize, &mut [Lanes])| {
            vectorised!({
                sum_tails(values.chunks_exact(width).map(|row| &row[strip * STRIP..]), &mut tails[..]);
                self.add_strip(tails, sums);
            });
        };
        let new_tails = || Box::new([[Lanes::ZERO; STRIP]; MOST_ROWS]);
        let size = COLUMNS * self.ends.len();
        if on_all_cores {
            sums.par_chunks_mut(size).enumerate().for_each_init(new_tails, add);
        } else {
            let mut tails = new_tails();
            for strip in sums.chunks_mut(size).enumerate() {
                add(&mut tails, strip);
            }
        }
    }

    #[inline(always)]
    fn add_strip(&self, tails: &Tails, sums: &mut [Lanes]) {
        let mut start = 0;
        let mut tiles = [[Lanes::ZERO; LANES]; STRIP];
        for (block, ends) in self.ends.iter().enumerate() {
            for (replicate, &end) in ends.iter().enumerate() {
                let mut totals = [Lanes::ZERO; STRIP];
                for &Step { row, size } in &self.steps[start..end] {
                    let size = Lanes::splat(SIZES[usize::from(size as u8)]);
                    for (total, tail) in totals.iter_mut().zip(&tails[usize::from(row)]) {
                        *total = tail.mul_add(size, *total);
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
        for size in [0.5, 200.0] {
            assert!(WeightSteps::find(&[Lanes::splat(size); 100], 100).is_none());
        }
    }
}
