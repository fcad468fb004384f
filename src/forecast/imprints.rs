//! What tells a model that repeats another, or that has never done anything, without keeping its rows.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::ModelScores;
use crate::base::lanes::{LANES, Lanes, append_lanes, blocks, vectorised};
use crate::base::random::mix;
use crate::scores::{HUGE, Ruin};

/// The lowest bits of a sum are dropped, since they may differ by rounding alone.
const ROUNDING_BITS: u32 = 16;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Imprint {
    /// Models whose advantages have been the same in every row have the same. `None` without an own row.
    pub digest: Option<u64>,
    /// Whether it has had a position or a value other than zero.
    pub is_active: bool,
}

impl Imprint {
    /// Of these rows and some `later` ones.
    pub fn and(self, later: Self) -> Self {
        let digest = self.digest.into_iter().chain(later.digest).reduce(mix);
        Self { digest, is_active: self.is_active || later.is_active }
    }
}

#[derive(Clone, Copy, Default, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
struct Sums {
    /// The advantages under two sets of random weights.
    projections: [Lanes; 2],
    own_rows: Lanes,
    /// The largest size of a value or a score.
    largest: Lanes,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Imprints {
    models: usize,
    blocks: Vec<Sums>,
}

impl Imprints {
    pub fn new(models: usize) -> Self {
        Self { models, blocks: vec![Sums::default(); blocks(models)] }
    }

    /// Appends models that have seen the same rows.
    pub fn absorb(&mut self, other: Self) {
        append_lanes(&mut self.blocks, self.models, &other.blocks, other.models);
        self.models += other.models;
    }

    /// Takes the scored rows of these `times`.
    pub fn observe(&mut self, scores: &ModelScores, times: &[i64]) {
        let weights_at = |&time: &i64| [1, 2].map(|set| mix(set, time as u64) as i64 as f64 / i64::MAX as f64);
        let weights = Vec::from_iter(times.iter().map(weights_at));
        vectorised!(for (block, kept) in self.blocks.iter_mut().enumerate() {
            let mut sums = *kept;
            for (line, weights) in weights.iter().enumerate() {
                let cells = scores.block.cells(line, block);
                for (projection, &weight) in sums.projections.iter_mut().zip(weights) {
                    *projection = cells.advantage.mul_add(Lanes::splat(weight), *projection);
                }
                sums.own_rows = sums.own_rows + cells.present();
                sums.largest = sums.largest.max(scores.values_in(line, block).abs()).max(cells.own.abs());
            }
            *kept = sums;
        });
        for &Ruin { line, slot } in scores.block.ruins() {
            self.blocks[slot / LANES].projections[0].0[slot % LANES] += HUGE * weights[line][0];
        }
    }

    pub fn of(&self, slot: usize) -> Imprint {
        let Sums { projections, own_rows, largest } = &self.blocks[slot / LANES];
        let lane = slot % LANES;
        let rounded =
            |sum: &Lanes| (sum.0[lane] + 0.0).to_bits().wrapping_add(1 << (ROUNDING_BITS - 1)) >> ROUNDING_BITS;
        Imprint {
            digest: (own_rows.0[lane] > 0.0).then(|| projections.iter().map(rounded).fold(0, mix)),
            is_active: largest.0[lane] > 0.0,
        }
    }
}
