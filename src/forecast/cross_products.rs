//! The sums and cross-products of some columns, updated a row at a time.
//!
//! They are taken about one observed row, in double-double, so neither a high level nor a million
//! updates costs accuracy. Products are kept in tiles of one column against eight, and only the
//! tiles that hold a pair in use.

use indexmap::IndexSet;
use serde::{Deserialize, Serialize};

use super::solve::noise_floor;
use crate::base::double::Double;
use crate::base::lanes::{LANES, Lanes, blocks, each_lane};

/// The most by which elimination may shrink a determinant before `f64` is no longer enough.
pub const MOST_GROWTH: f64 = 1e6;

#[derive(Clone, Serialize, Deserialize)]
pub struct CrossProducts {
    pub rows: usize,
    /// A column, and the block of columns that it is multiplied with.
    tiles: IndexSet<[u32; 2]>,
    origin: Vec<Lanes>,
    sums: Vec<Double<Lanes>>,
    /// The squares, block by block, and then the tiles.
    products: Vec<Double<Lanes>>,
    /// In a rolling window: each square's peak, and the rows removed, since the last fresh start.
    peaks: Vec<Lanes>,
    removed: usize,
}

/// Moments about their means, as the solves need them for one row.
#[derive(Default)]
pub struct Centred {
    pub means: Vec<Double<Lanes>>,
    pub products: Vec<Double<Lanes>>,
    /// The products in `f64`. A square is NaN if only the exact solve can judge its column.
    pub rounded: Vec<Lanes>,
    pub floors: Vec<Lanes>,
    /// Each column's distance from its mean in the row to forecast, and that of zero.
    pub distances: [Vec<Lanes>; 2],
}

#[inline(always)]
pub fn entry(blocks: &[Double<Lanes>], position: usize) -> Double {
    blocks[position / LANES].lane(position % LANES)
}

fn tile([a, b]: [u32; 2]) -> [u32; 2] {
    [a.min(b), a.max(b) / LANES as u32]
}

impl CrossProducts {
    pub fn new(columns: usize, pairs: impl Iterator<Item = [u32; 2]>) -> Self {
        let tiles: IndexSet<_> = pairs.filter(|[a, b]| a != b).map(tile).collect();
        let blocks = blocks(columns);
        let origin = vec![Lanes::ZERO; blocks];
        let sums = vec![Double::default(); blocks];
        let products = vec![Double::default(); blocks + tiles.len()];
        Self { rows: 0, tiles, peaks: origin.clone(), origin, sums, products, removed: 0 }
    }

    /// Where the product of a pair in use is.
    pub fn position(&self, [a, b]: [u32; 2]) -> usize {
        let tile = || self.tiles.get_index_of(&tile([a, b])).expect("every pair in use has a tile");
        if a == b { a as usize } else { (self.sums.len() + tile()) * LANES + a.max(b) as usize % LANES }
    }

    /// The moments of some `columns` alone, whose `pairs` are numbered by their place in that list.
    pub fn select(&self, columns: &[u32], pairs: impl Iterator<Item = [u32; 2]> + Clone) -> Self {
        let mut part = Self { rows: self.rows, removed: self.removed, ..Self::new(columns.len(), pairs.clone()) };
        for (to, from) in columns.iter().map(|&column| column as usize).enumerate() {
            part.origin[to / LANES].0[to % LANES] = self.origin[from / LANES].0[from % LANES];
            part.peaks[to / LANES].0[to % LANES] = self.peaks[from / LANES].0[from % LANES];
            part.sums[to / LANES].set_lane(to % LANES, entry(&self.sums, from));
        }
        for pair in pairs {
            let to = part.position(pair);
            let from = self.position(pair.map(|column| columns[column as usize]));
            part.products[to / LANES].set_lane(to % LANES, entry(&self.products, from));
        }
        part
    }

    /// `shifted` is scratch space.
    #[inline(always)]
    pub fn add(&mut self, row: &[Lanes], shifted: &mut Vec<Double<Lanes>>) {
        if self.rows == 0 {
            self.origin.copy_from_slice(row);
            self.sums.fill(Double::default());
            self.products.fill(Double::default());
            self.peaks.fill(Lanes::ZERO);
            self.removed = 0;
        }
        self.rows += 1;
        self.update::<true>(row, shifted);
    }

    /// Forgets a row. Returns whether the moments must start afresh from their window, because
    /// what is left is tiny beside what was subtracted, or rounding has had long to gather.
    #[inline(always)]
    pub fn remove(&mut self, row: &[Lanes], shifted: &mut Vec<Double<Lanes>>) -> bool {
        for (peak, square) in self.peaks.iter_mut().zip(&self.products) {
            *peak = peak.max(square.high);
        }
        self.update::<false>(row, shifted);
        self.rows -= 1;
        self.removed += 1;
        let rows = Lanes::splat(self.rows as f64);
        let mut margin = Lanes::ZERO;
        for ((&sum, &square), &peak) in self.sums.iter().zip(&self.products).zip(&self.peaks) {
            margin = margin.min((square * rows.into() - sum * sum).high - peak * rows * 1e-14);
        }
        self.removed > 64 * self.rows || margin != Lanes::ZERO
    }

    #[inline(always)]
    fn update<const ADD: bool>(&mut self, row: &[Lanes], shifted: &mut Vec<Double<Lanes>>) {
        let (squares, products) = self.products.split_at_mut(self.sums.len());
        shifted.resize(row.len(), Double::default());
        for (block, (sum, square)) in self.sums.iter_mut().zip(squares).enumerate() {
            let value = Double::difference(row[block], self.origin[block]);
            (*sum, *square) =
                if ADD { (*sum + value, *square + value * value) } else { (*sum - value, *square - value * value) };
            shifted[block] = value;
        }
        for (product, &[column, block]) in products.iter_mut().zip(&self.tiles) {
            let value = entry(shifted, column as usize).splat() * shifted[block as usize];
            *product = if ADD { *product + value } else { *product - value };
        }
    }

    /// Needs at least one row.
    #[inline(always)]
    pub fn centre(&self, row: &[Lanes], out: &mut Centred) {
        let Centred { means, products, rounded, floors, distances: [distances, of_zero] } = out;
        let rows = self.rows as f64;
        let blocks = self.sums.len();
        let per_row = (Double::from(1.0) / Double::from(rows)).splat();
        means.resize(blocks, Double::default());
        products.resize(self.products.len(), Double::default());
        rounded.resize(self.products.len(), Lanes::ZERO);
        for list in [&mut *floors, distances, of_zero] {
            list.resize(blocks, Lanes::ZERO);
        }
        for block in 0..blocks {
            means[block] = self.sums[block] * per_row;
            products[block] = self.products[block] - self.sums[block] * means[block];
        }
        for (index, &[column, block]) in (blocks..).zip(&self.tiles) {
            products[index] = self.products[index] - entry(&self.sums, column as usize).splat() * means[block as usize];
            rounded[index] = products[index].high;
        }
        for block in 0..blocks {
            let mean = means[block] + self.origin[block].into();
            let squares = products[block].high;
            let floor = each_lane!(|i| noise_floor(squares.0[i], mean.high.0[i], rows));
            means[block] = mean;
            floors[block] = floor;
            distances[block] = (Double::from(row[block]) - mean).high;
            of_zero[block] = Lanes::ZERO - mean.high;
            rounded[block] = squares.if_above(floor * (10.0 * MOST_GROWTH), squares, Lanes::splat(f64::NAN));
        }
        // Column 0 is the target, which is never a pivot.
        rounded[0].0[0] = products[0].high.0[0];
    }
}
