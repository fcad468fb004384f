//! Whether a series wanders, as prices do, where scores should scatter.

use serde::{Deserialize, Serialize};

use super::{Criteria, ScoredRow, Symptom};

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
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Persistence {
    sum: f64,
    previous: f64,
    step_squares: f64,
    deviation_squares: f64,
    /// Σ ρ^(t+1−s) d(s) and Σ ρ^|s−t| d(s) d(t), of the deviations d.
    decayed: f64,
    kernel: f64,
}

impl Persistence {
    #[inline(always)]
    pub fn push(&mut self, value: f64, row: &ScoredRow, criteria: Criteria) {
        if row.number > 1 {
            let deviation = value - self.sum * row.per_earlier_row;
            self.step_squares += (value - self.previous).powi(2);
            self.deviation_squares += deviation * deviation;
            self.kernel += deviation * (deviation + 2.0 * self.decayed);
            self.decayed = (self.decayed + deviation) * (1.0 - 1.0 / criteria.memory);
        }
        self.sum += value;
        self.previous = value;
    }

    pub fn is_constant(&self, rows: u64) -> bool {
        // A constant deviates from its running mean by rounding alone.
        self.deviation_squares * rows as f64 <= 1e-20 * self.sum * self.sum
    }

    pub fn symptom(&self, rows: u64, criteria: Criteria) -> Option<Symptom> {
        let blocks = (rows as f64 / ROWS_PER_BLOCK).clamp(FEWEST_BLOCKS, MOST_BLOCKS);
        let is_smooth = 2.0 * self.deviation_squares > blocks * criteria.memory * self.step_squares;
        let fills_kernel = self.kernel > MOST_KERNEL_SHARE * (2.0 * criteria.memory - 1.0) * self.deviation_squares;
        (rows >= FEWEST_ROWS && !self.is_constant(rows) && (is_smooth || fills_kernel))
            .then(|| Symptom::Persistent { autocorrelation: 1.0 - self.step_squares / (2.0 * self.deviation_squares) })
    }
}
