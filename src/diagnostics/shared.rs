//! The profiles of what all models share: the target, the benchmark, cash and the factors.

use serde::{Deserialize, Serialize};

use super::extremes::{Extremes, Units};
use super::missing_code::Lowest;
use super::persistence::Persistence;
use super::values::{ValueProfile, outcome};
use super::{Criteria, ScoredRow, Symptom};
use crate::base::lanes::{Lanes, vectorised};
use crate::forecast::BenchmarkScores;
use crate::scores::HUGE;
use crate::spec::Score;

/// The target and the benchmark are one series each, which all lanes have alike.
const LANE: usize = 0;
/// Cash that earns more than this in a year is probably in percent, or a yearly rate in every row.
const HIGHEST_RATE: f64 = 0.25;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SharedProfile {
    targets: Extremes,
    lowest_target: Lowest,
    /// The assets that had the largest target and the lowest.
    largest_asset: usize,
    lowest_asset: usize,
    benchmark: ValueProfile,
    benchmark_persistence: Persistence,
    /// The sum of `risk_free` over the scored rows.
    total_rate: f64,
    factors: Vec<FactorProfile>,
}

/// A fault in a factor shrinks every beta on it, and its premium then passes for alpha.
#[derive(Clone, Default, Serialize, Deserialize)]
struct FactorProfile {
    values: ValueProfile,
    persistence: Persistence,
}

impl SharedProfile {
    /// Takes a row's target, or every asset's, whether or not it is scored: a bad one spoils every fit that trains on it.
    pub fn observe_targets(&mut self, targets: &[f64], time: i64) {
        vectorised!(for (asset, &target) in targets.iter().enumerate().filter(|(_, target)| target.abs() < HUGE) {
            if target.abs() > self.targets.largest_size(LANE) {
                self.largest_asset = asset;
            }
            if target < self.lowest_target.value(LANE) {
                self.lowest_asset = asset;
            }
            self.targets.push(Lanes::splat(target), time);
            self.lowest_target.push(Lanes::splat(target), time);
        });
    }

    pub fn observe_benchmark(&mut self, benchmark: &BenchmarkScores, rows: &[ScoredRow], criteria: Criteria) {
        self.benchmark.add_ruins(LANE, benchmark.ruins.len());
        for ((row, &value), &score) in rows.iter().zip(&benchmark.values).zip(&benchmark.scores) {
            let [value, score, target] = [value, score, row.target].map(Lanes::splat);
            self.benchmark.push(value, outcome(criteria.score, value, score, target), row.time);
            self.benchmark_persistence.push(score, row, criteria);
        }
    }

    pub fn observe_factors(&mut self, benchmark: &BenchmarkScores, rows: &[ScoredRow], criteria: Criteria) {
        let Some(factors) = benchmark.factors.as_ref().filter(|factors| !factors.is_empty()) else { return };
        self.factors.resize_with(factors.len() / rows.len(), FactorProfile::default);
        for (row, values) in rows.iter().zip(factors.chunks(self.factors.len())) {
            for (profile, value) in self.factors.iter_mut().zip(values.iter().copied().map(Lanes::splat)) {
                profile.values.push(value, value, row.time);
                profile.persistence.push(value, row, criteria);
            }
        }
    }

    /// Each with the number of its factor.
    pub fn factor_symptoms(&self, scored: usize, criteria: Criteria) -> impl Iterator<Item = (usize, Symptom)> {
        self.factors.iter().enumerate().filter_map(move |(factor, FactorProfile { values, persistence })| {
            Some((
                factor,
                persistence.symptom(LANE, scored as u64, criteria).or_else(|| values.outlier(LANE, criteria))?,
            ))
        })
    }

    pub fn observe_rate(&mut self, rate: f64) {
        self.total_rate += rate;
    }

    pub fn rate_symptom(&self, scored: usize, rows_per_year: Option<f64>) -> Option<Symptom> {
        let rate = self.total_rate / scored as f64 * rows_per_year.unwrap_or(1.0);
        (rate > HIGHEST_RATE).then_some(Symptom::HighRate { rate, is_yearly: rows_per_year.is_some() })
    }

    /// The target's symptom, with the asset that shows it.
    pub fn target_symptom(&self, criteria: Criteria) -> Option<(Symptom, usize)> {
        let units = if criteria.score.is_of_returns() { Units::Returns } else { Units::Unknown };
        let outlier = || Some((Symptom::Outlier(self.targets.outlier(LANE, units)?), self.largest_asset));
        self.lowest_target.missing_code(LANE).map(|symptom| (symptom, self.lowest_asset)).or_else(outlier)
    }

    pub fn benchmark_symptoms(&self, scored: usize, criteria: Criteria) -> impl Iterator<Item = Symptom> {
        let rows = scored as u64;
        // Under a mean, what the benchmark does not share with a model shows in that model's advantage.
        let level = self
            .benchmark_persistence
            .symptom(LANE, rows, criteria)
            .filter(|_| criteria.compares_ratios || criteria.score == Score::Alpha);
        [self.benchmark.units(LANE, rows, criteria.score), self.benchmark.outlier(LANE, criteria), level]
            .into_iter()
            .flatten()
    }
}
