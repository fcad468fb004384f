//! Ranks the assets of a row. Plain numbers sort fastest, so each value's lowest bits make way for its asset's number.

use crate::base::lanes::{LANES, Lanes, each_lane, vectorised};

/// A sorting network takes eight rows at once and never mispredicts a branch. It pays from so many rows on,
const FEWEST_ROWS: usize = 4;
/// and while they fit in a core's cache.
const MOST_ASSETS: usize = 4096;

/// Scratch space.
#[derive(Default)]
pub struct Ranking {
    order: Vec<u64>,
    keys: Vec<Lanes>,
}

impl Ranking {
    /// Replaces the values in rows of so many `assets` by their ranks, over their count. Ties share their mean rank, and
    /// NaN takes no part. No value may be infinite.
    pub fn rank_rows(&mut self, values: &mut [f64], assets: usize) {
        let low_bits = assets.next_power_of_two() as u64 - 1;
        for rows in values.chunks_mut(LANES * assets) {
            if rows.len() >= FEWEST_ROWS * assets && assets <= MOST_ASSETS {
                vectorised!(self.rank_in_lanes(rows, assets, low_bits));
            } else {
                rows.chunks_mut(assets).for_each(|row| self.rank_alone(row, low_bits));
            }
        }
    }

    fn rank_alone(&mut self, xs: &mut [f64], low_bits: u64) {
        let entry = |(asset, &x): (usize, &f64)| (!x.is_nan()).then(|| sort_key(x) & !low_bits | asset as u64);
        self.order.clear();
        self.order.extend(xs.iter().enumerate().filter_map(entry));
        self.order.sort_unstable();
        assign(xs, &mut self.order, low_bits);
    }

    #[inline(always)]
    fn rank_in_lanes(&mut self, rows: &mut [f64], assets: usize, low_bits: u64) {
        self.keys.clear();
        self.keys.resize(assets, Lanes::splat(f64::INFINITY));
        for (lane, row) in rows.chunks(assets).enumerate() {
            for (asset, (keys, &x)) in self.keys.iter_mut().zip(row).enumerate() {
                let key = f64::from_bits((x + 0.0).to_bits() & !low_bits | asset as u64);
                keys.0[lane] = if x.is_nan() { f64::INFINITY } else { key };
            }
        }
        sort_lanes(&mut self.keys);
        let mut are_alike = [false; LANES];
        for pair in self.keys.windows(2) {
            for (lane, is_alike) in are_alike.iter_mut().enumerate() {
                let [lower, upper] = [pair[0].0[lane], pair[1].0[lane]];
                *is_alike |= (lower.to_bits() ^ upper.to_bits() <= low_bits) & (upper < f64::INFINITY);
            }
        }
        for (lane, row) in rows.chunks_mut(assets).enumerate() {
            let known = &self.keys[..self.keys.partition_point(|keys| keys.0[lane] < f64::INFINITY)];
            let entries = known.iter().map(|keys| keys.0[lane].to_bits());
            if are_alike[lane] {
                self.order.clear();
                self.order.extend(entries);
                assign(row, &mut self.order, low_bits);
                continue;
            }
            for (entry, rank) in entries.zip(1u32..) {
                row[(entry & low_bits) as usize] = rank.into();
            }
            row.iter_mut().for_each(|rank| *rank /= known.len() as f64);
        }
    }
}

/// Sorts each lane by Batcher's merge exchange (Knuth, algorithm 5.2.2 M).
#[inline(always)]
fn sort_lanes(keys: &mut [Lanes]) {
    let half = keys.len().next_power_of_two() / 2;
    let halvings = |from: usize| std::iter::successors(Some(from), |size| Some(size / 2)).take_while(|&size| size > 0);
    for run in halvings(half) {
        exchange(keys, run, 0, run);
        for reach in halvings(half).take_while(|&reach| reach > run) {
            exchange(keys, run, run, reach - run);
        }
    }
}

/// Orders each key of every other `run`, from the `first` on, with the one that lies so far `apart`.
#[inline(always)]
fn exchange(keys: &mut [Lanes], run: usize, first: usize, apart: usize) {
    for turn in 0.. {
        let lower = first + turn + (turn & !(run - 1));
        let Some(&upper_keys) = keys.get(lower + apart) else { return };
        let lower_keys = keys[lower];
        // A plain comparison would be stored through a mask, which is slow on AMD's cores before Zen 4.
        keys[lower] = each_lane!(|i| lower_keys.0[i].min(upper_keys.0[i]));
        keys[lower + apart] = each_lane!(|i| lower_keys.0[i].max(upper_keys.0[i]));
    }
}

/// Writes the ranks of entries that are in order, but for those whose values differ only in their `low_bits`.
fn assign(xs: &mut [f64], order: &mut [u64], low_bits: u64) {
    let mut below = 0.0;
    for alike in order.chunk_by_mut(|a, b| a ^ b <= low_bits) {
        below = match alike {
            [only] => {
                xs[(*only & low_bits) as usize] = below + 1.0;
                below + 1.0
            }
            _ => rank_alike(xs, alike, low_bits, below),
        };
    }
    vectorised!(xs.iter_mut().for_each(|rank| *rank /= below));
}

/// An integer that orders as the number does.
#[inline(always)]
fn sort_key(x: f64) -> u64 {
    let bits = (x + 0.0).to_bits();
    if bits >> 63 == 1 { !bits } else { bits | 1 << 63 }
}

/// Ranks entries whose values differ at most in their `low_bits`, above so many others. Returns the count with these.
fn rank_alike(xs: &mut [f64], alike: &mut [u64], low_bits: u64, mut below: f64) -> f64 {
    let position = |entry: u64| (entry & low_bits) as usize;
    alike.sort_unstable_by_key(|&entry| sort_key(xs[position(entry)]));
    let mut rest = &*alike;
    while let Some(&first) = rest.first() {
        let value = xs[position(first)];
        let (tied, above) = rest.split_at(rest.iter().take_while(|&&entry| xs[position(entry)] == value).count());
        for &entry in tied {
            xs[position(entry)] = below + (tied.len() + 1) as f64 / 2.0;
        }
        below += tied.len() as f64;
        rest = above;
    }
    below
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::Random;

    #[test]
    fn eight_rows_at_once_are_ranked_as_each_alone() {
        let mut random = Random::new(1, 0);
        for assets in (1..70).chain([500, 513]) {
            let value = |cell: usize| match (cell / assets, random.normals()) {
                (0, [x, _]) => x.round() * 0.0,
                (1, [x, y]) => x.round() * (1.0 + 1e-15 * y),
                (2, [x, y]) if x < y => f64::NAN,
                (3, _) => f64::NAN,
                (_, [x, _]) => x,
            };
            let mut together = Vec::from_iter((0..13 * assets).map(value));
            let mut alone = together.clone();
            Ranking::default().rank_rows(&mut together, assets);
            alone.chunks_mut(assets).for_each(|row| Ranking::default().rank_rows(row, assets));
            assert_eq!(format!("{together:?}"), format!("{alone:?}"), "{assets} assets");
        }
    }
}
