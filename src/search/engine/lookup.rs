//! Finds a model's results by its number, which is its place in the order of registration.

use super::{Engine, Partition};
use crate::base::lanes::{Lanes, flat};
use crate::bootstrap::{Estimate, ModelEvidence};

pub struct ModelLookup<'a> {
    pub(super) engine: &'a Engine,
}

impl ModelLookup<'_> {
    fn locate(&self, model: usize) -> (&Partition, usize) {
        let partitions = &self.engine.partitions;
        let partition = &partitions[partitions.partition_point(|partition| partition.end() <= model)];
        (partition, model - partition.first)
    }

    pub fn estimate(&self, model: usize) -> Estimate {
        let (partition, slot) = self.locate(model);
        partition.statistics.estimates()[slot]
    }

    pub fn evidence(&self, model: usize) -> ModelEvidence {
        let (partition, slot) = self.locate(model);
        partition.statistics.anytime.evidence(slot)
    }

    pub fn corrected_t(&self, model: usize) -> f64 {
        self.engine.resampler.correction().corrected_t(self.estimate(model).adjusted.t)
    }

    /// The corrected `t`, or zero for a model that is withheld.
    pub fn tested_t(&self, model: usize) -> f64 {
        self.engine.resampler.correction().corrected_t(self.estimate(model).adjusted.tested())
    }

    pub fn skewness(&self, model: usize) -> Option<f64> {
        let (partition, slot) = self.locate(model);
        partition.statistics.skewness(slot, &self.engine.resampler)
    }

    pub fn missing(&self, model: usize) -> u64 {
        let (partition, slot) = self.locate(model);
        partition.scorer.missing()[slot]
    }

    pub fn turnover(&self, model: usize) -> Option<f64> {
        let (partition, slot) = self.locate(model);
        partition.scorer.turnover(slot)
    }

    /// By asset, those that a portfolio decided on in the newest row.
    pub fn weights(&self, model: usize) -> Option<&[f64]> {
        let (partition, slot) = self.locate(model);
        partition.scorer.weights(slot)
    }

    /// That of the benchmark on its asset, for a model that is on one alone.
    pub fn own_benchmark_score(&self, model: usize) -> Option<f64> {
        let (partition, slot) = self.locate(model);
        self.engine.resampler.benchmark_score(Some(partition.statistics.asset(slot)?))
    }

    /// The replicates' `t`.
    pub fn studentised<'b>(&self, model: usize, buffer: &'b mut Vec<Lanes>) -> &'b [f64] {
        self.deviations(model, 1.0 / self.estimate(model).error, buffer)
    }

    /// `scale` × (replicate's advantage − observed advantage), by replicate.
    pub fn deviations<'b>(&self, model: usize, scale: f64, buffer: &'b mut Vec<Lanes>) -> &'b [f64] {
        let (partition, slot) = self.locate(model);
        partition.statistics.deviations(slot, &self.engine.resampler, scale, buffer);
        &flat(buffer)[..self.engine.resampler.replicates()]
    }
}
