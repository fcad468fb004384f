//! The profiles of what all models share: the target and the benchmark.

use serde::{Deserialize, Serialize};

use super::extremes::{Extremes, Units};
use super::missing_code::Lowest;
use super::persistence::Persistence;
use super::values::ValueProfile;
use super::{Criteria, ScoredRow, Symptom};
use crate::forecast::{BenchmarkScores, HUGE};
use crate::spec::Score;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SharedProfile {
    targets: Extremes,
    lowest_target: Lowest,
    /// The assets that had the largest target and the lowest.
    largest_asset: usize,
    lowest_asset: usize,
    benchmark: ValueProfile,
    benchmark_persistence: Persistence,
}

impl SharedProfile {
    /// Takes a row's target, or every asset's, whether or not it is scored: a bad one spoils every fit that trains on it.
    pub fn observe_targets(&mut self, targets: &[f64], time: i64) {
        for (asset, &target) in targets.iter().enumerate().filter(|(_, target)| target.abs() < HUGE) {
            if target.abs() > self.targets.largest_size() {
                self.largest_asset = asset;
            }
            if target < self.lowest_target.value() {
                self.lowest_asset = asset;
            }
            self.targets.push(target, time);
            self.lowest_target.push(target, time);
        }
    }

    pub fn observe_benchmark(&mut self, benchmark: &BenchmarkScores, rows: &[ScoredRow], criteria: Criteria) {
        self.benchmark.add_ruins(benchmark.ruins.len());
        for (row, &value) in rows.iter().zip(&benchmark.values) {
            self.benchmark.push(value, row.benchmark_score, row, criteria.score);
            self.benchmark_persistence.push(row.benchmark_score, row, criteria);
        }
    }

    /// With the asset that shows it.
    pub fn target_symptom(&self, criteria: Criteria) -> Option<(Symptom, usize)> {
        let units = if criteria.score.is_of_returns() { Units::Returns } else { Units::Unknown };
        let outlier = || Some((Symptom::Outlier(self.targets.outlier(units)?), self.largest_asset));
        self.lowest_target.missing_code().map(|symptom| (symptom, self.lowest_asset)).or_else(outlier)
    }

    pub fn benchmark_symptoms(&self, scored: usize, criteria: Criteria) -> impl Iterator<Item = Symptom> {
        let rows = scored as u64;
        // Under any other score, what the benchmark does not share with a model shows in that model's advantage.
        let level = self.benchmark_persistence.symptom(rows, criteria).filter(|_| criteria.score == Score::Sharpe);
        [self.benchmark.units(rows, criteria.score), self.benchmark.outlier(criteria.score), level]
            .into_iter()
            .flatten()
    }
}
