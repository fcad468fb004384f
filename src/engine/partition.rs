//! A run of models that one core takes through a chunk of rows, and the sharing of them among the cores.

use std::sync::{Arc, Mutex, MutexGuard};

use faer::Par;
use serde::{Deserialize, Serialize};

use crate::bootstrap::{AnytimeRows, Maxima, ModelStatistics, Registration, Resampler, RowWeights};
use crate::diagnostics::{Criteria, ModelProfiles, ScoredRow, Symptom};
use crate::expr::{Graph, Values};
use crate::forecast::{BenchmarkScores, Imprints, ModelScorer, ModelScores, Protocol};
use crate::spec::Model;

/// Models in a partition: few enough that their scores for one chunk of rows stay in a core's cache.
pub const PARTITION_SIZE: usize = 256;

#[derive(Serialize, Deserialize)]
pub struct Partition {
    /// The number of its first model in the engine.
    pub first: usize,
    pub scorer: ModelScorer,
    pub statistics: ModelStatistics,
    pub profiles: ModelProfiles,
    pub imprints: Imprints,
    /// Whether its models are known to have no symptom. A single row finds that out on all cores, which spares its report.
    #[serde(skip)]
    is_sound: bool,
}

/// How scored rows enter the replicates' sums.
#[derive(Clone, Copy, PartialEq)]
pub enum Summation {
    /// A single row, in the pass over the sums that also finds the maxima.
    WithMaxima,
    /// As a matrix product, which leaves the maxima out of date.
    Product(Par),
    /// As a product that takes them out again.
    Retraction,
    /// Not at all, in an engine without sums.
    None,
}

/// What all partitions share of some consecutive rows.
pub struct Chunk<'a> {
    pub values: &'a Values<'a>,
    pub benchmark: &'a BenchmarkScores,
    pub scored_rows: &'a [ScoredRow],
    /// By asset, the scored rows as the models on that asset alone see them.
    pub asset_rows: &'a [Vec<ScoredRow>],
    /// Its registrations are those of all the engine's models.
    pub anytime: AnytimeRows<'a>,
    pub row_weights: &'a RowWeights,
    pub resampler: &'a Resampler,
    pub criteria: Criteria,
    pub summation: Summation,
}

/// One core's maxima, which take no memory until it folds a model in.
#[derive(Clone, Default)]
pub struct CoreMaxima(Option<Maxima>);

impl CoreMaxima {
    pub fn get(&mut self, resampler: &Resampler) -> &mut Maxima {
        self.0.get_or_insert_with(|| Maxima::new(resampler.replicates()))
    }
}

impl Partition {
    pub fn new(
        first: usize,
        models: &[Arc<Model>],
        protocol: &Protocol,
        resampler: &Resampler,
        graph: &mut Graph,
    ) -> Self {
        let assets = models.iter().filter_map(|model| model.asset()).collect();
        Self {
            first,
            scorer: ModelScorer::new(models, protocol, graph),
            statistics: ModelStatistics::new(models.len(), assets, resampler, protocol.worst_loss),
            profiles: ModelProfiles::new(models),
            imprints: Imprints::new(models.len()),
            is_sound: false,
        }
    }

    pub fn without_sums(&self) -> Self {
        let statistics = self.statistics.without_sums();
        Self {
            first: self.first,
            scorer: self.scorer.clone(),
            statistics,
            profiles: self.profiles.clone(),
            imprints: self.imprints.clone(),
            is_sound: false,
        }
    }

    pub fn len(&self) -> usize {
        self.scorer.len()
    }

    /// The number of the model after its last.
    pub fn end(&self) -> usize {
        self.first + self.len()
    }

    /// The part of a registration that concerns these models, by slot.
    fn share_of(&self, registration: &Registration) -> Registration {
        let slot = |model: usize| model.clamp(self.first, self.end()) - self.first;
        Registration { models: slot(registration.models.start)..slot(registration.models.end), ..*registration }
    }

    /// Appends models that have seen the same rows, in the same graph.
    pub fn absorb(&mut self, other: Self) {
        self.scorer.absorb(other.scorer);
        self.statistics.absorb(other.statistics);
        self.profiles.absorb(other.profiles);
        self.imprints.absorb(other.imprints);
        self.is_sound = false;
    }

    /// Reports the slot of an active model with each of its symptoms, after so many `scored` rows.
    pub fn examine(&self, scored: usize, criteria: Criteria, mut report: impl FnMut(usize, Symptom)) {
        if self.is_sound {
            return;
        }
        for (slot, estimate) in self.statistics.estimates().iter().enumerate() {
            if !estimate.is_retired {
                self.profiles
                    .examine(slot, scored as u64, estimate.own_advantage, criteria, |symptom| report(slot, symptom));
            }
        }
    }

    /// Takes a chunk, and returns these models' part of each scored row's e-value. `scores` is scratch space.
    pub fn advance(&mut self, chunk: &Chunk, scores: &mut ModelScores, maxima: &mut CoreMaxima) -> Vec<f64> {
        let Chunk { values, benchmark, row_weights, resampler, .. } = *chunk;
        self.is_sound = false;
        self.scorer.score(values, benchmark, scores);
        let rows_of = |slot| self.statistics.asset(slot).map_or(chunk.scored_rows, |asset| &chunk.asset_rows[asset]);
        self.profiles.observe(scores, rows_of, chunk.criteria);
        self.profiles.observe_dropped(&self.scorer.count_dropped(values, benchmark));
        self.imprints.observe(scores, chunk.anytime.times);
        let scores = &scores.block;
        let registrations =
            Vec::from_iter(chunk.anytime.registrations.iter().map(|registration| self.share_of(registration)));
        let anytime = AnytimeRows { registrations: &registrations, ..chunk.anytime };
        let evalues = self.statistics.observe(scores, &anytime);
        match chunk.summation {
            _ if chunk.scored_rows.is_empty() => {}
            Summation::WithMaxima => {
                self.statistics.accumulate_and_refresh(scores, row_weights, resampler, maxima.get(resampler));
                let mut is_sound = true;
                self.examine(resampler.rows(), chunk.criteria, |_, _| is_sound = false);
                self.is_sound = is_sound;
            }
            Summation::Product(par) => self.statistics.accumulate(scores, row_weights, resampler, par),
            Summation::Retraction => self.statistics.accumulate(scores, row_weights, resampler, Par::Seq),
            Summation::None => {}
        }
        evalues
    }
}

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().expect("nothing panics while holding it")
}

/// Visits every partition on all cores. Returns what each visit gave, in the partitions' order, and
/// the maxima of all cores, if any kept some.
pub fn sweep<T: Send>(
    partitions: &mut [Partition],
    downwards: bool,
    visit: impl Fn(&mut Partition, &mut CoreMaxima) -> T + Sync,
) -> (Vec<T>, Option<Maxima>) {
    let cores = rayon::current_num_threads().min(partitions.len());
    let mut results: Vec<Option<T>> = partitions.iter().map(|_| None).collect();
    let queue = Mutex::new(partitions.iter_mut().zip(&mut results));
    let next = || if downwards { lock(&queue).next_back() } else { lock(&queue).next() };
    let work = |maxima: &mut CoreMaxima| {
        while let Some((partition, result)) = next() {
            *result = Some(visit(partition, maxima));
        }
    };
    let mut maxima = vec![CoreMaxima::default(); cores.max(1)];
    // The caller takes a share, which spares a single row two waits for a thread to wake.
    rayon::in_place_scope(|scope| {
        let (own, others) = maxima.split_at_mut(1);
        for theirs in others {
            scope.spawn(|_| work(theirs));
        }
        work(&mut own[0]);
    });
    let maxima = maxima.into_iter().filter_map(|core| core.0).reduce(Maxima::merge);
    (results.into_iter().flatten().collect(), maxima)
}
