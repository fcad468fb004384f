//! One of an engine's models, with all that the engine knows of it.

use super::{Engine, Partition};
use crate::base::lanes::{Lanes, flat};
use crate::bootstrap::{EdgeState, Estimate, ModelEvidence, Resampler};
use crate::forecast::Imprint;
use crate::scores::{CashSlopes, OwnRecord};

#[derive(Clone, Copy)]
pub struct ScoredModel<'a> {
    resampler: &'a Resampler,
    partition: &'a Partition,
    slot: usize,
}

impl Engine {
    /// A model's `number` is its place in the order of registration.
    pub fn model(&self, number: usize) -> ScoredModel<'_> {
        let partition = &self.partitions[self.partitions.partition_point(|partition| partition.end() <= number)];
        ScoredModel { resampler: &self.resampler, partition, slot: number - partition.first }
    }
}

impl<'a> ScoredModel<'a> {
    pub fn estimate(self) -> Estimate {
        self.partition.statistics.estimates()[self.slot]
    }

    pub fn evidence(self) -> ModelEvidence {
        self.partition.statistics.anytime.evidence(self.slot)
    }

    /// On its own rows since it joined the anytime test. `None` without such a row.
    pub fn advantage_since_registration(self) -> Option<f64> {
        self.partition.statistics.anytime.advantage(self.slot)
    }

    pub fn imprint(self) -> Imprint {
        self.partition.imprints.of(self.slot)
    }

    pub fn skewness(self) -> Option<f64> {
        self.partition.statistics.skewness(self.slot)
    }

    /// What the model earned in its own rows. `None` if it has none. An alpha is that of the rows that only trained, too.
    pub fn record(self) -> Option<OwnRecord> {
        let record = self.partition.statistics.record(self.slot)?;
        let alpha = self.partition.scorer.alpha().and_then(|scorer| scorer.alpha(self.slot));
        Some(OwnRecord { score: alpha.filter(|_| record.score.is_finite()).unwrap_or(record.score), ..record })
    }

    /// By factor, with `None` for one that the others explain.
    pub fn betas(self) -> Option<Vec<Option<f64>>> {
        self.partition.scorer.alpha()?.betas(self.slot)
    }

    pub fn cash_slopes(self) -> CashSlopes {
        self.partition.statistics.moments().cash_slopes(self.slot)
    }

    /// The root mean square of the series that the replicates sum first, over the model's own rows.
    pub fn row_size(self) -> f64 {
        (self.partition.statistics.moments().sum_of_squares(self.slot) / self.estimate().own_rows as f64).sqrt()
    }

    /// The scored rows in which the model is absent.
    pub fn missing(self) -> u64 {
        (self.resampler.rows() - self.estimate().own_rows) as u64
    }

    /// `None` unless the model is an edge.
    pub fn edge(self) -> Option<EdgeState> {
        let state = self.evidence().edge?;
        Some(if self.estimate().has_stopped { state.stopped(self.record()?.last) } else { state })
    }

    pub fn turnover(self) -> Option<f64> {
        self.partition.scorer.turnover(self.slot)
    }

    /// By asset, the weights that a portfolio decided on in the newest row.
    pub fn weights(self) -> Option<&'a [f64]> {
        self.partition.scorer.weights(self.slot)
    }

    /// The benchmark's score on the model's asset, for a model that is on one asset alone.
    pub fn benchmark_on_asset(self) -> Option<f64> {
        self.resampler.benchmark_score(Some(self.partition.statistics.asset(self.slot)?))
    }

    /// The model's `t` in each replicate.
    pub fn studentised(self, buffer: &mut Vec<Lanes>) -> &[f64] {
        self.scaled_deviations(1.0 / self.estimate().error, buffer)
    }

    /// Each replicate's advantage less the observed one.
    pub fn deviations(self, buffer: &mut Vec<Lanes>) -> &[f64] {
        self.scaled_deviations(1.0, buffer)
    }

    fn scaled_deviations(self, scale: f64, buffer: &mut Vec<Lanes>) -> &[f64] {
        self.partition.statistics.deviations(self.slot, self.resampler, scale, buffer);
        &flat(buffer)[..self.resampler.replicates()]
    }
}
