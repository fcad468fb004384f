//! Running hashes that tell whether two engines have scored the same rows.

use serde::{Deserialize, Serialize};

use crate::base::random::mix;
use crate::forecast::BenchmarkScores;

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Digests {
    pub times: u64,
    pub targets: u64,
    pub benchmark_scores: u64,
    pub factors: u64,
}

/// Single precision, so that the last digit of a CSV export does not part two teams.
fn coarse(value: f64) -> u64 {
    u64::from((value as f32 + 0.0).to_bits())
}

impl Digests {
    /// `times` are those of all the rows of the chunk.
    pub(super) fn add(&mut self, times: &[i64], benchmark: &BenchmarkScores) {
        self.factors = benchmark.factors.iter().flatten().copied().map(coarse).fold(self.factors, mix);
        for (line, &row) in benchmark.rows.wanted.iter().enumerate() {
            self.times = mix(self.times, times[row] as u64);
            self.targets = mix(self.targets, coarse(benchmark.targets[line]));
            self.benchmark_scores = mix(self.benchmark_scores, coarse(benchmark.scores[line]));
        }
    }
}
