//! Whether a series wanders, as prices do, where scores should scatter.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::{Criteria, ScoredRow, Symptom};
use crate::base::lanes::Lanes;

/// Fewer rows can wander by chance.
const FEWEST_ROWS: u64 = 30;
/// A series is persistent if 1 / (1 − its first autocorrelation) is this many block lengths,
const MOST_BLOCKS: f64 = 1.25;
/// or fewer in a short sample, where even prices have not wandered far.
const ROWS_PER_BLOCK: f64 = 120.0;
const FEWEST_BLOCKS: f64 = 0.8;
/// It is also persistent if the kernel multiplies its variance by this share of the most that it can.
/// That sees a level through noise, such as a daily benchmark adds.
const MOST_KERNEL_SHARE: f64 = 0.6;

/// A row's *deviation* is its value less the mean of the earlier ones.
#[derive(Clone, Copy, Default, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
pub struct Persistence {
    sum: Lanes,
    previous: Lanes,
    step_squares: Lanes,
    deviation_squares: Lanes,
    /// Σ ρ^(t+1−s) d(s) and Σ ρ^|s−t| d(s) d(t), of the deviations d.
    decayed: Lanes,
    kernel: Lanes,
}

impl Persistence {
    #[inline(always)]
    pub fn push(&mut self, value: Lanes, row: &ScoredRow, criteria: Criteria) {
        if row.number > 1 {
            let deviation = value - self.sum * row.per_earlier_row;
            let step = value - self.previous;
            self.step_squares = self.step_squares + step * step;
            self.deviation_squares = self.deviation_squares + deviation * deviation;
            self.kernel = self.kernel + deviation * (deviation + self.decayed * 2.0);
            self.decayed = (self.decayed + deviation) * (1.0 - 1.0 / criteria.memory);
        }
        self.sum = self.sum + value;
        self.previous = value;
    }

    pub fn is_constant(&self, lane: usize, rows: u64) -> bool {
        // A constant deviates from its running mean by rounding alone.
        self.deviation_squares.0[lane] * rows as f64 <= 1e-20 * self.sum.0[lane].powi(2)
    }

    #[inline(always)]
    pub fn symptom(&self, lane: usize, rows: u64, criteria: Criteria) -> Option<Symptom> {
        let step_squares = self.step_squares.0[lane];
        let deviation_squares = self.deviation_squares.0[lane];
        let blocks = (rows as f64 / ROWS_PER_BLOCK).clamp(FEWEST_BLOCKS, MOST_BLOCKS);
        let is_smooth = 2.0 * deviation_squares > blocks * criteria.memory * step_squares;
        let fills_kernel = self.kernel.0[lane] > MOST_KERNEL_SHARE * (2.0 * criteria.memory - 1.0) * deviation_squares;
        (rows >= FEWEST_ROWS && (is_smooth || fills_kernel) && !self.is_constant(lane, rows))
            .then(|| Symptom::Persistent { autocorrelation: 1.0 - step_squares / (2.0 * deviation_squares) })
    }
}
