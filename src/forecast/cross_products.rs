//! The sums and cross-products of some columns, updated a row at a time.
//!
//! Products are kept in tiles of one column against eight, and only the tiles that hold a pair in use.

use indexmap::IndexSet;
use serde::{Deserialize, Serialize};

use super::columns::{ColumnSums, MOST_TURNS, OwnMoments};
use super::fit::{Member, pivot};
use crate::base::double::Double;
use crate::base::lanes::{LANES, Lanes, blocks};

#[derive(Clone, Serialize, Deserialize)]
pub struct CrossProducts {
    pub rows: usize,
    /// A column, and the block of columns that it is multiplied with.
    tiles: IndexSet<[u32; 2]>,
    blocks: Vec<ColumnSums>,
    /// The squares, block by block, and then the tiles.
    products: Vec<Double<Lanes>>,
    /// In a rolling window: the rows that have left since the last fresh start.
    removed: usize,
}

/// Moments about their means, as the solves need them for one row.
#[derive(Default)]
pub struct Centred {
    offsets: Vec<Double<Lanes>>,
    pub means: Vec<Double<Lanes>>,
    pub products: Vec<Double<Lanes>>,
    /// The products in `f64`, with the squares as [pivots](pivot).
    pub rounded: Vec<Lanes>,
    pub floors: Vec<Lanes>,
    /// Each column's distance from its mean in the row to forecast, and that of zero.
    pub distances: Vec<Lanes>,
    pub distances_of_zero: Vec<Lanes>,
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
        let mut tiles: IndexSet<_> = pairs.filter(|[a, b]| a != b).map(tile).collect();
        // Then a column's products with consecutive ones are consecutive too.
        tiles.sort_unstable();
        let blocks = vec![ColumnSums::default(); blocks(columns)];
        let products = vec![Double::default(); blocks.len() + tiles.len()];
        Self { rows: 0, tiles, blocks, products, removed: 0 }
    }

    /// The vectors of sums that a row updates.
    pub fn size(&self) -> usize {
        self.blocks.len() + self.products.len()
    }

    /// Where the product of a pair in use is.
    pub fn position(&self, [a, b]: [u32; 2]) -> usize {
        let tile = || self.tiles.get_index_of(&tile([a, b])).expect("every pair in use has a tile");
        if a == b { a as usize } else { (self.blocks.len() + tile()) * LANES + a.max(b) as usize % LANES }
    }

    pub fn of(&self, member: &Member) -> OwnMoments {
        let column = |&term: &u32| self.blocks[term as usize / LANES].lane(term as usize % LANES);
        OwnMoments {
            rows: self.rows,
            removed: self.removed,
            columns: member.terms.iter().map(column).collect(),
            products: member.pairs().map(|pair| entry(&self.products, self.position(pair))).collect(),
        }
    }

    /// Overwrites those that `member` uses, for all who share them.
    pub fn set(&mut self, member: &Member, moments: &OwnMoments) {
        self.rows = moments.rows;
        self.removed = self.removed.max(moments.removed);
        for (&term, &column) in member.terms.iter().zip(&moments.columns) {
            self.blocks[term as usize / LANES].set_lane(term as usize % LANES, column);
        }
        for (pair, &product) in member.pairs().zip(&moments.products) {
            let position = self.position(pair);
            self.products[position / LANES].set_lane(position % LANES, product);
        }
    }

    /// `shifted` is scratch space.
    #[inline(always)]
    pub fn add(&mut self, row: &[Lanes], shifted: &mut Vec<Double<Lanes>>) {
        if self.rows == 0 {
            for (block, &origin) in self.blocks.iter_mut().zip(row) {
                *block = ColumnSums { origin, ..ColumnSums::default() };
            }
            self.products.fill(Double::default());
            self.removed = 0;
        }
        self.rows += 1;
        self.update::<true>(row, shifted);
    }

    /// Forgets a row. Returns whether the moments must start afresh from their window, because
    /// what is left is tiny beside what was subtracted, or rounding has had long to gather.
    #[inline(always)]
    pub fn remove(&mut self, row: &[Lanes], shifted: &mut Vec<Double<Lanes>>) -> bool {
        for (block, squares) in self.blocks.iter_mut().zip(&self.products) {
            block.peak.raise(squares.high);
        }
        self.update::<false>(row, shifted);
        self.rows -= 1;
        self.removed += 1;
        let rows = Lanes::splat(self.rows as f64);
        let mut margin = Lanes::ZERO;
        for (block, &squares) in self.blocks.iter().zip(&self.products) {
            margin = margin.min(block.margin(squares, rows));
        }
        self.removed > MOST_TURNS * self.rows || margin != Lanes::ZERO
    }

    #[inline(always)]
    fn update<const ADD: bool>(&mut self, row: &[Lanes], shifted: &mut Vec<Double<Lanes>>) {
        let (squares, products) = self.products.split_at_mut(self.blocks.len());
        shifted.resize(row.len(), Double::default());
        for (index, (block, squares)) in self.blocks.iter_mut().zip(squares).enumerate() {
            let value = Double::difference(row[index], block.origin);
            block.sum = block.sum.step::<ADD>(value);
            *squares = squares.step::<ADD>(value * value);
            shifted[index] = value;
        }
        for (product, &[column, block]) in products.iter_mut().zip(&self.tiles) {
            *product = product.step::<ADD>(entry(shifted, column as usize).splat() * shifted[block as usize]);
        }
    }

    /// Needs at least one row.
    #[inline(always)]
    pub fn centre(&self, row: &[Lanes], out: &mut Centred) {
        let Centred { offsets, means, products, rounded, floors, distances, distances_of_zero } = out;
        let rows = self.rows as f64;
        let blocks = self.blocks.len();
        let per_row = (Double::from(1.0) / Double::from(rows)).splat();
        offsets.resize(blocks, Double::default());
        means.resize(blocks, Double::default());
        products.resize(self.products.len(), Double::default());
        rounded.resize(self.products.len(), Lanes::ZERO);
        for list in [&mut *floors, distances, distances_of_zero] {
            list.resize(blocks, Lanes::ZERO);
        }
        for (index, block) in self.blocks.iter().enumerate() {
            let centred = block.centre(self.products[index], Lanes::splat(rows), per_row);
            offsets[index] = centred.offset;
            means[index] = centred.mean;
            products[index] = centred.squares;
            floors[index] = centred.floor;
            rounded[index] = pivot(centred.squares.high, centred.floor);
            distances[index] = (Double::from(row[index]) - centred.mean).high;
            distances_of_zero[index] = Lanes::ZERO - centred.mean.high;
        }
        for (index, &[column, block]) in (blocks..).zip(&self.tiles) {
            let sum = self.blocks[column as usize / LANES].sum.lane(column as usize % LANES);
            products[index] = self.products[index] - sum.splat() * offsets[block as usize];
            rounded[index] = products[index].high;
        }
        // Column 0 is the target, which is never a pivot.
        rounded[0].0[0] = products[0].high.0[0];
    }
}
