//! Runs rows through expressions, models and the bootstrap, a partition of models per core.
//!
//! New models are run over the history in an engine of their own, which the live one then
//! adopts. Both directions of growth therefore share one code path.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use faer::Par;
use serde::{Deserialize, Serialize};

use super::History;
use crate::base::error::Result;
use crate::base::frame::Frame;
use crate::base::lanes::{Lanes, blocks};
use crate::base::random::mix;
use crate::bootstrap::{DrawCounts, Estimate, Evidence, Maxima, ModelStatistics, Overview, Resampler, RowWeights};
use crate::diagnostics::{Criteria, ModelProfiles, ScoredRow, SharedProfile};
use crate::expr::Graph;
use crate::forecast::{BenchmarkScorer, BenchmarkScores, ModelScorer, ModelScores, Protocol};
use crate::spec::{Bootstrap, Model, Score};

/// Models in a partition: few enough that their scores for one chunk of rows stay in a core's cache.
pub const PARTITION_SIZE: usize = 256;

/// Told how many more rows are done.
pub type Progress<'a> = &'a (dyn Fn(usize) + Sync);

#[derive(Serialize, Deserialize)]
pub struct Partition {
    pub scorer: ModelScorer,
    pub statistics: ModelStatistics,
    pub profiles: ModelProfiles,
}

/// Running hashes of the scored rows: their times, their targets and the benchmark's scores.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Digests(pub [u64; 3]);

impl Digests {
    fn add(&mut self, times: &[i64], benchmark: &BenchmarkScores) {
        // Single precision, so that the last digit of a CSV export does not part two teams.
        let coarse = |value: f64| u64::from((value as f32 + 0.0).to_bits());
        for ((&row, &target), &score) in benchmark.rows.wanted.iter().zip(&benchmark.targets).zip(&benchmark.scores) {
            let values = [times[row] as u64, coarse(target), coarse(score)];
            self.0 = std::array::from_fn(|part| mix(self.0[part], values[part]));
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Engine {
    graph: Graph,
    pub benchmark_scorer: BenchmarkScorer,
    pub resampler: Resampler,
    pub partitions: Vec<Partition>,
    pub profile: SharedProfile,
    pub evidence: Evidence,
    /// How many of the last models have yet to see their first scored row as a cohort.
    unregistered: usize,
    pub digests: Digests,
    #[serde(skip)]
    pub maxima: Maxima,
    /// Single rows sweep the partitions up and down in turn, starting with what is still in cache.
    #[serde(skip)]
    sweeps_down: bool,
}

/// The ranges of rows to evaluate at once, given the numbers that each row needs.
pub fn chunks(rows: usize, numbers_per_row: usize) -> impl Iterator<Item = Range<usize>> {
    let most = ((1 << 22) / numbers_per_row.max(1)).clamp(16, 256);
    let size = rows.div_ceil(rows.div_ceil(most).max(1)).max(1);
    (0..rows).step_by(size).map(move |start| start..rows.min(start + size))
}

impl Engine {
    /// An engine whose models do not take part in the anytime test until they are adopted.
    fn new(protocol: &Protocol, bootstrap: Bootstrap, models: &[Arc<Model>]) -> Self {
        let mut graph = Graph::default();
        let benchmark_scorer = BenchmarkScorer::new(protocol, &mut graph);
        let resampler = Resampler::new(bootstrap, protocol.score == Score::Sharpe);
        let partition = |models: &[Arc<Model>]| Partition {
            scorer: ModelScorer::new(models, protocol, &mut graph),
            statistics: ModelStatistics::new(models.len(), &resampler, protocol.worst_loss),
            profiles: ModelProfiles::new(models.len()),
        };
        let partitions = models.chunks(PARTITION_SIZE).map(partition).collect();
        Self {
            graph,
            benchmark_scorer,
            resampler,
            partitions,
            profile: SharedProfile::default(),
            evidence: Evidence::default(),
            unregistered: 0,
            digests: Digests::default(),
            maxima: Maxima::default(),
            sweeps_down: false,
        }
    }

    /// An engine without rows, whose models form the first cohort of the anytime test.
    pub fn live(protocol: &Protocol, bootstrap: Bootstrap, models: &[Arc<Model>]) -> Self {
        let mut engine = Self { unregistered: models.len(), ..Self::new(protocol, bootstrap, models) };
        engine.refresh();
        engine
    }

    /// Runs `models` over `history`. With `scored`, the number of rows that will be scored, a
    /// classical scheme draws its own indexes.
    pub fn backfill(
        protocol: &Protocol,
        bootstrap: Bootstrap,
        models: &[Arc<Model>],
        history: &History,
        scored: Option<usize>,
        progress: Progress,
    ) -> Result<Self> {
        let mut engine = Self::new(protocol, bootstrap, models);
        if let Some(rows) = scored {
            engine.resampler.count(DrawCounts::new(bootstrap, rows));
        }
        for piece in history.scan(&Arc::new(engine.graph.columns()), i64::MIN) {
            engine.run(protocol, &piece?.1, false, progress);
        }
        engine.resampler.stop_counting();
        engine.refresh();
        Ok(engine)
    }

    /// Takes in the models of an engine that has seen the same rows, without touching its own.
    pub fn adopt(&mut self, other: Engine) {
        let ids = self.graph.absorb(other.graph);
        for mut partition in other.partitions {
            for node in partition.scorer.nodes_mut() {
                *node = ids[*node];
            }
            self.unregistered += partition.scorer.len();
            match self.partitions.last_mut() {
                Some(last) if last.scorer.len() + partition.scorer.len() <= PARTITION_SIZE => {
                    last.scorer.absorb(partition.scorer);
                    last.statistics.absorb(partition.statistics);
                    last.profiles.absorb(partition.profiles);
                }
                _ => self.partitions.push(partition),
            }
        }
        self.maxima = std::mem::take(&mut self.maxima).merge(other.maxima);
    }

    /// Takes the next rows, and brings the estimates and maxima up to date.
    pub fn advance(&mut self, protocol: &Protocol, frame: &Frame, progress: Progress) {
        let before = self.resampler.rows();
        let is_single_row = frame.len() == 1;
        self.run(protocol, frame, is_single_row, progress);
        if !is_single_row && self.resampler.rows() > before {
            self.refresh();
        }
    }

    fn run(&mut self, protocol: &Protocol, frame: &Frame, is_single_row: bool, progress: Progress) {
        let rows = protocol.inside(&frame.times).end;
        let mut row_weights = RowWeights::default();
        let buffers = Mutex::new(Vec::new());
        // A few models are bound by drawing the weights, which are then best kept in one core's cache.
        let is_small =
            self.partitions.iter().map(|partition| partition.scorer.len()).sum::<usize>() < PARTITION_SIZE / 4;
        let par =
            if self.partitions.len() < rayon::current_num_threads() && !is_small { Par::rayon(0) } else { Par::Seq };
        let weights = self.resampler.replicates() * if is_small { 128 } else { 1 };
        let empty = self.no_maxima();
        let criteria = self.criteria(protocol);
        for chunk in chunks(rows, self.graph.len() + weights) {
            let times = &frame.times[chunk.clone()];
            let values = self.graph.run(frame, chunk.clone());
            let benchmark = self.benchmark_scorer.score(&values, protocol.inside(times));
            let scored = benchmark.scores.len();
            if scored > 0 {
                self.open_cohort();
            }
            self.digests.add(times, &benchmark);
            let scored_rows = ScoredRow::list(&benchmark, times, self.resampler.rows());
            self.profile.observe_benchmark(&benchmark, &scored_rows, criteria);
            if let Some(target) = self.benchmark_scorer.target() {
                let inside = benchmark.rows.inside.clone();
                self.profile.observe_targets(&values[target][inside.clone()], &times[inside]);
            }
            self.resampler.draw(&benchmark.scores, &mut row_weights);
            if !benchmark.rows.inside.is_empty() {
                let resampler = &self.resampler;
                let score = |maxima: &mut Option<Maxima>, partition: &mut Partition| {
                    let spare = || buffers.lock().expect("nothing panics while holding it");
                    let mut scores: ModelScores = spare().pop().unwrap_or_default();
                    partition.scorer.score(&values, &benchmark, &mut scores);
                    partition.profiles.observe(&scores, &scored_rows, criteria);
                    partition.profiles.observe_dropped(&partition.scorer.count_dropped(&values, &benchmark));
                    let evidence = partition.statistics.observe(&scores.advantages, &scores.ruins, &row_weights);
                    if scored > 0 && is_single_row {
                        partition.statistics.refresh(
                            resampler,
                            Some((&scores.advantages, &row_weights)),
                            maxima.get_or_insert_with(|| empty.clone()),
                        );
                    } else if scored > 0 {
                        partition.statistics.accumulate(&scores.advantages, &row_weights, resampler, par);
                    }
                    spare().push(scores);
                    evidence
                };
                self.sweeps_down ^= is_single_row;
                let (evidence, maxima) = sweep(&mut self.partitions, self.sweeps_down, score);
                for row in 0..scored {
                    self.evidence.record(evidence.iter().map(|partition| partition[row]).sum());
                }
                if is_single_row && scored > 0 {
                    self.maxima = maxima.unwrap_or_else(|| empty.clone());
                }
            }
            progress(chunk.len());
        }
        progress(frame.len() - rows);
    }

    pub fn criteria(&self, protocol: &Protocol) -> Criteria {
        Criteria::new(protocol, self.resampler.block())
    }

    /// The model that has added the most to the anytime test's e-value at any row; of equals, the first.
    pub fn strongest_evidence(&self) -> Option<usize> {
        let peaks = self.partitions.iter().flat_map(|partition| partition.statistics.peak_evidence()).enumerate();
        peaks.reduce(|best, next| if next.1 > best.1 { next } else { best }).map(|(model, _)| model)
    }

    fn no_maxima(&self) -> Maxima {
        Maxima::new(blocks(self.resampler.replicates()))
    }

    /// Recomputes the estimates and maxima from the sums.
    pub fn refresh(&mut self) {
        let empty = self.no_maxima();
        let resampler = &self.resampler;
        let refresh = |maxima: &mut Option<Maxima>, partition: &mut Partition| {
            partition.statistics.refresh(resampler, None, maxima.get_or_insert_with(|| empty.clone()));
        };
        self.maxima = sweep(&mut self.partitions, false, refresh).1.unwrap_or(empty);
    }

    fn open_cohort(&mut self) {
        if self.unregistered == 0 {
            return;
        }
        let mass = self.evidence.open_cohort(self.unregistered);
        for partition in self.partitions.iter_mut().rev() {
            let members = self.unregistered.min(partition.statistics.len());
            partition.statistics.register(partition.statistics.len() - members, mass);
            self.unregistered -= members;
        }
    }

    /// Takes the sums of the same models under other weights.
    pub fn take_sums(&mut self, mut other: Engine) {
        let mut theirs = other.partitions.iter().flat_map(|partition| {
            partition.statistics.sums().chunks(partition.statistics.sums().len() / partition.statistics.len())
        });
        for partition in &mut self.partitions {
            let models = partition.statistics.len();
            let sums = partition.statistics.sums_mut(&self.resampler);
            for (mine, theirs) in sums.chunks_mut(sums.len() / models).zip(&mut theirs) {
                mine.copy_from_slice(theirs);
            }
        }
        std::mem::swap(&mut self.resampler, &mut other.resampler);
        self.refresh();
    }

    /// Every model's estimate, in the order of registration.
    pub fn estimates(&self) -> impl Iterator<Item = &Estimate> {
        self.partitions.iter().flat_map(|partition| partition.statistics.estimates())
    }

    pub fn overview(&self) -> Overview {
        self.partitions
            .iter()
            .map(|partition| partition.statistics.overview())
            .fold(Overview::default(), Overview::merge)
    }

    /// Finds models by their number.
    pub fn index(&self) -> ModelLookup<'_> {
        let ends = self.partitions.iter().scan(0, |end, partition| {
            *end += partition.statistics.len();
            Some(*end)
        });
        ModelLookup { engine: self, ends: ends.collect() }
    }
}

/// Visits every partition on all cores, each core keeping maxima of its own.
fn sweep<T: Send>(
    partitions: &mut [Partition],
    downwards: bool,
    visit: impl Fn(&mut Option<Maxima>, &mut Partition) -> T + Sync,
) -> (Vec<T>, Option<Maxima>) {
    let cores = rayon::current_num_threads().min(partitions.len());
    let mut results: Vec<Option<T>> = partitions.iter().map(|_| None).collect();
    let queue = Mutex::new(partitions.iter_mut().zip(&mut results));
    let work = || {
        let mut maxima = None;
        let next = || {
            let mut queue = queue.lock().expect("nothing panics while holding it");
            if downwards { queue.next_back() } else { queue.next() }
        };
        while let Some((partition, result)) = next() {
            *result = Some(visit(&mut maxima, partition));
        }
        maxima
    };
    let mut maxima: Vec<Option<Maxima>> = vec![None; cores.max(1)];
    // The caller takes a share, which spares a single row two waits for a thread to wake.
    rayon::in_place_scope(|scope| {
        let (own, others) = maxima.split_at_mut(1);
        for theirs in others.iter_mut() {
            scope.spawn(|_| *theirs = work());
        }
        own[0] = work();
    });
    let maxima = maxima.into_iter().flatten().reduce(Maxima::merge);
    (results.into_iter().flatten().collect(), maxima)
}

pub struct ModelLookup<'a> {
    engine: &'a Engine,
    ends: Vec<usize>,
}

impl ModelLookup<'_> {
    fn locate(&self, model: usize) -> (&Partition, usize) {
        let index = self.ends.partition_point(|&end| end <= model);
        let partition = &self.engine.partitions[index];
        (partition, model + partition.statistics.len() - self.ends[index])
    }

    pub fn estimate(&self, model: usize) -> Estimate {
        let (partition, slot) = self.locate(model);
        partition.statistics.estimates()[slot]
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

    /// `scale` × (replicate's advantage − observed advantage), by replicate.
    pub fn deviations<'b>(&self, model: usize, scale: f64, buffer: &'b mut Vec<Lanes>) -> &'b [f64] {
        let (partition, slot) = self.locate(model);
        partition.statistics.deviations(slot, &self.engine.resampler, scale, buffer);
        &crate::base::lanes::flat(buffer)[..self.engine.resampler.replicates()]
    }
}
