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
    benchmark: ValueProfile,
    benchmark_persistence: Persistence,
}

impl SharedProfile {
    /// Takes targets whether or not they are scored: a bad one spoils every fit that trains on it.
    pub fn observe_targets(&mut self, targets: &[f64], times: &[i64]) {
        for (&target, &time) in targets.iter().zip(times).filter(|(target, _)| target.abs() < HUGE) {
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

    pub fn target_symptom(&self, criteria: Criteria) -> Option<Symptom> {
        let units = if criteria.score.is_of_returns() { Units::Returns } else { Units::Unknown };
        let outlier = || self.targets.outlier(units).map(Symptom::Outlier);
        self.lowest_target.missing_code().or_else(outlier)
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
