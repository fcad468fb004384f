//! Runs rows through expressions, models and the bootstrap, a partition of models per core.
//!
//! New models are run over the history in an engine of their own, which the live one then
//! adopts. Both directions of growth therefore share one code path.

mod arrivals;
mod digests;
mod partition;
mod pass;
mod replay;
mod rewind;
mod scored_model;
mod screening;
mod span;
mod training;
mod trial;

use std::ops::{Range, RangeInclusive};
use std::sync::{Arc, Mutex};

use arrivals::Arrivals;
pub use arrivals::Cohort;
pub use digests::Digests;
use faer::Par;
use partition::{Chunk, Summation, lock, sweep};
pub use partition::{PARTITION_SIZE, Partition};
use pass::MOST_CHUNK_ROWS;
pub use pass::{Pass, chunks};
pub use replay::Entrant;
pub use rewind::{Rewind, RewindableEngine};
pub use scored_model::ScoredModel;
pub use screening::{Screening, Twins};
use serde::{Deserialize, Serialize};
pub use span::{ScoredSpan, UNDATED_YEAR};
pub use training::{Training, train};
pub use trial::{Trial, TrialCounts, Trials, Undone};

use crate::base::error::Result;
use crate::base::frame::Frame;
use crate::base::names::Names;
use crate::bootstrap::{
    AnytimeRows, DrawCounts, Estimate, Evidence, Maxima, ModelEvidence, Overview, Resampler, RowWeights,
};
use crate::diagnostics::{Criteria, PriceWatch, ScoredRow, SharedProfile};
use crate::expr::{Graph, Restarts, Values};
use crate::forecast::{BenchmarkScorer, BenchmarkScores, ModelScores, Protocol};
use crate::history::History;
use crate::scores::Measure;
use crate::spec::{Bootstrap, Combine, Model, SearchSpec};

/// A callback that is told how many more rows are done.
pub type Progress<'a> = &'a (dyn Fn(usize) + Sync);

#[derive(Serialize, Deserialize)]
pub struct Engine {
    graph: Graph,
    pub benchmark_scorer: BenchmarkScorer,
    pub resampler: Resampler,
    pub partitions: Vec<Partition>,
    pub profile: SharedProfile,
    pub prices: PriceWatch,
    pub evidence: Evidence,
    /// The mass × e at which a model becomes an edge.
    edge_threshold: f64,
    arrivals: Arrivals,
    /// Set if the engine scores only a part of a cohort's models. Its evidence is then that of the parts so far.
    #[serde(skip)]
    pub cohort: Option<Cohort>,
    pub span: Option<ScoredSpan>,
    /// The time of the scored row that made them enough for p-values.
    pub testable_from: Option<i64>,
    /// The rows taken, scored or not, and the time of the last.
    rows: usize,
    last_time: Option<i64>,
    pub digests: Digests,
    #[serde(skip)]
    pub maxima: Maxima,
    /// Single rows sweep the partitions up and down in turn, starting with what is still in cache.
    #[serde(skip)]
    sweeps_down: bool,
}

/// Memory that is used again from chunk to chunk.
#[derive(Default)]
struct Buffers {
    row_weights: RowWeights,
    /// Room for the scores, one for each core that has been at work.
    scores: Mutex<Vec<ModelScores>>,
}

impl Engine {
    /// An engine whose models do not take part in the anytime test until they are adopted.
    fn new(protocol: &Protocol, bootstrap: Bootstrap, models: &[Arc<Model>]) -> Self {
        let mut graph = protocol.graph();
        let benchmark_scorer = BenchmarkScorer::new(protocol, &mut graph);
        let prices = PriceWatch::new(protocol, &mut graph);
        let resampler = Resampler::new(bootstrap, Measure::of(protocol.score));
        let partition = |(first, models)| Partition::new(first, models, protocol, &resampler, &mut graph);
        let partitions = (0..).step_by(PARTITION_SIZE).zip(models.chunks(PARTITION_SIZE)).map(partition).collect();
        Self {
            graph,
            benchmark_scorer,
            resampler,
            partitions,
            profile: SharedProfile::default(),
            prices,
            evidence: Evidence::default(),
            edge_threshold: f64::INFINITY,
            arrivals: Arrivals::default(),
            cohort: None,
            span: None,
            testable_from: None,
            rows: 0,
            last_time: None,
            digests: Digests::default(),
            maxima: Maxima::default(),
            sweeps_down: false,
        }
    }

    fn without_sums(&self) -> Self {
        Self {
            graph: self.graph.clone(),
            benchmark_scorer: self.benchmark_scorer.clone(),
            resampler: self.resampler.clone(),
            partitions: self.partitions.iter().map(Partition::without_sums).collect(),
            profile: self.profile.clone(),
            prices: self.prices.clone(),
            arrivals: self.arrivals.clone(),
            cohort: None,
            maxima: Maxima::default(),
            ..*self
        }
    }

    /// Runs `models` over `history`, of which so many rows are `scored`, for the fixed-sample tests
    /// alone. A classical scheme draws its own indexes.
    pub fn resampled(
        protocol: &Protocol,
        bootstrap: Bootstrap,
        models: &[Arc<Model>],
        history: &History,
        scored: usize,
        progress: Progress,
    ) -> Result<Self> {
        let mut engine = Self::new(protocol, bootstrap, models);
        engine.resampler.count(DrawCounts::new(bootstrap, scored));
        engine.catch_up(protocol, history, i64::MIN..=i64::MAX, progress)?;
        engine.resampler.stop_counting();
        engine.refresh();
        Ok(engine)
    }

    /// Takes the rows of `span`, and leaves the maxima out of date.
    fn catch_up(
        &mut self,
        protocol: &Protocol,
        history: &History,
        span: RangeInclusive<i64>,
        progress: Progress,
    ) -> Result<()> {
        for frame in history.scan(&Arc::new(self.columns(protocol)), span.clone()) {
            let frame = frame?;
            self.run(protocol, &frame, frame.rows_within(&span), self.product(), progress);
        }
        Ok(())
    }

    fn retire(&mut self, model: usize) {
        let index = self.partitions.partition_point(|partition| partition.end() <= model);
        let partition = &mut self.partitions[index];
        partition.statistics.anytime.retire(model - partition.first);
    }

    /// The input columns that the graph reads.
    pub fn columns(&self, protocol: &Protocol) -> Names {
        self.graph.columns(&protocol.features)
    }

    pub fn restarts(&self) -> Option<Restarts> {
        self.graph.restarts()
    }

    fn models(&self) -> usize {
        self.partitions.last().map_or(0, Partition::end)
    }

    /// Whether both have scored the same rows, with the same targets and benchmark scores.
    pub fn has_scored_as(&self, other: &Engine) -> bool {
        self.resampler.rows() == other.resampler.rows() && self.digests == other.digests
    }

    /// Takes in the models of an engine that has seen the same rows, without touching its own.
    /// They are registered `after` this time.
    fn adopt(&mut self, other: Engine, after: Option<i64>) {
        self.arrivals.add(self.models()..self.models() + other.models(), after);
        let ids = self.graph.absorb(other.graph);
        for mut partition in other.partitions {
            for node in partition.scorer.nodes_mut() {
                *node = ids[*node];
            }
            partition.first = self.models();
            match self.partitions.last_mut() {
                Some(last) if last.len() + partition.len() <= PARTITION_SIZE => last.absorb(partition),
                _ => self.partitions.push(partition),
            }
        }
        self.maxima = std::mem::take(&mut self.maxima).merge(other.maxima);
    }

    /// A few models are bound by drawing the weights, which are then best kept in one core's cache.
    fn is_small(&self) -> bool {
        self.models() < PARTITION_SIZE / 4
    }

    /// With too few partitions to occupy the cores, they share each product instead.
    fn product(&self) -> Summation {
        let is_shared = self.partitions.len() < rayon::current_num_threads() && !self.is_small();
        Summation::Product(if is_shared { Par::rayon(0) } else { Par::Seq })
    }

    fn run(
        &mut self,
        protocol: &Protocol,
        frame: &Frame,
        rows: Range<usize>,
        summation: Summation,
        progress: Progress,
    ) {
        let times = &frame.times[rows.clone()];
        let weights_per_row = self.resampler.replicates() * if self.is_small() { 128 } else { 1 };
        let mut pass = Pass::new(protocol, frame, rows, self.graph.width(&protocol.features) + weights_per_row);
        let mut buffers = Buffers::default();
        let mut take_chunks = || {
            while let Some((times, values)) = pass.next(&mut self.graph) {
                self.take_chunk(protocol, times, values, summation, &mut buffers);
                progress(times.len());
            }
        };
        // A chunk is many short parallel steps. Within the pool, no core has to be woken for each.
        let is_much_work = times.len() > if protocol.features.panel().is_some() { 1 } else { MOST_CHUNK_ROWS };
        if is_much_work {
            rayon::scope(|_| take_chunks())
        } else {
            take_chunks()
        }
        progress(times.len() - protocol.inside(times).end);
        self.rows += times.len();
        self.last_time = times.last().copied().or(self.last_time);
    }

    fn take_chunk(
        &mut self,
        protocol: &Protocol,
        times: &[i64],
        values: &Values,
        summation: Summation,
        buffers: &mut Buffers,
    ) {
        let benchmark = self.benchmark_scorer.score(values, protocol.extent(times));
        if benchmark.rows.inside.is_empty() {
            for partition in &mut self.partitions {
                partition.scorer.pass_over(values, &benchmark);
            }
            return;
        }
        let earlier_rows = self.resampler.rows();
        let scored_rows = ScoredRow::list(&benchmark, times, earlier_rows);
        let registrations = self.arrivals.register(&scored_rows, &self.evidence, self.cohort.as_ref());
        let scored_times = Vec::from_iter(scored_rows.iter().map(|row| row.time));
        let enough = (self.resampler.settings().rows_needed() - 1).checked_sub(earlier_rows);
        self.testable_from = self.testable_from.or(enough.and_then(|row| scored_times.get(row).copied()));
        let mut extend_span = |&time: &i64| {
            self.span = ScoredSpan::extended(self.span, time);
            self.span.filter(|_| protocol.is_dated).and_then(|span| span.periods_per_year()).unwrap_or(UNDATED_YEAR)
        };
        let rows_per_year = Vec::from_iter(scored_times.iter().map(&mut extend_span));
        let criteria = self.criteria(protocol);
        self.digests.add(times, &benchmark);
        self.profile.observe_benchmark(&benchmark, &scored_rows, criteria);
        self.profile.observe_factors(&benchmark, &scored_rows, criteria);
        self.profile_inputs(times, values, &benchmark);
        let own_benchmarks = 0..if protocol.combine == Combine::Separate { values.assets() } else { 0 };
        let on_assets =
            Vec::from_iter(own_benchmarks.clone().map(|asset| benchmark.as_tested(benchmark.scores_on(asset))));
        let asset_rows =
            Vec::from_iter(own_benchmarks.map(|asset| ScoredRow::on_asset(&scored_rows, &benchmark, asset)));
        self.resampler.draw(&benchmark.as_tested(benchmark.scores.clone()), &on_assets, &mut buffers.row_weights);
        if summation == Summation::Retraction {
            buffers.row_weights.negate();
        }

        let chunk = Chunk {
            values,
            benchmark: &benchmark,
            scored_rows: &scored_rows,
            asset_rows: &asset_rows,
            anytime: AnytimeRows {
                times: &scored_times,
                rows_per_year: &rows_per_year,
                registrations: &registrations,
                edge_threshold: self.edge_threshold,
            },
            row_weights: &buffers.row_weights,
            resampler: &self.resampler,
            criteria,
            summation,
        };
        self.sweeps_down ^= summation == Summation::WithMaxima;
        let (evalues, maxima) = sweep(&mut self.partitions, self.sweeps_down, |partition, maxima| {
            let mut scores = lock(&buffers.scores).pop().unwrap_or_default();
            let evalues = partition.advance(&chunk, &mut scores, maxima);
            lock(&buffers.scores).push(scores);
            evalues
        });
        for row in 0..scored_rows.len() {
            if registrations.binary_search_by_key(&row, |registration| registration.row).is_ok() {
                self.evidence.open_cohort();
            }
            let shares = evalues.iter().map(|partition| partition[row]);
            self.evidence.record(match &mut self.cohort {
                Some(cohort) => cohort.add(earlier_rows + row, shares),
                None => shares.sum(),
            });
        }
        if let Some(maxima) = maxima {
            self.maxima = maxima;
        }
    }

    fn profile_inputs(&mut self, times: &[i64], values: &Values, benchmark: &BenchmarkScores) {
        self.prices.observe(values, benchmark.rows.inside.clone(), times);
        if let Some(rate) = self.benchmark_scorer.rate() {
            for &row in &benchmark.rows.wanted {
                self.profile.observe_rate(values.row(rate, row).iter().copied().fold(0.0, f64::max));
            }
        }
        if let Some(target) = self.benchmark_scorer.target() {
            for row in benchmark.rows.inside.clone() {
                self.profile.observe_targets(values.row(target, row), times[row]);
            }
        }
    }

    pub fn criteria(&self, protocol: &Protocol) -> Criteria {
        Criteria::new(protocol, self.resampler.block())
    }

    /// Every model's evidence, in the order of registration.
    pub fn all_evidence(&self) -> impl Iterator<Item = ModelEvidence> {
        self.partitions.iter().flat_map(|partition| partition.statistics.anytime.all_evidence())
    }

    /// The model whose evidence is the largest by this `measure`, with that value; of equals, the first.
    pub fn most_evidence(&self, measure: impl Fn(ModelEvidence) -> f64) -> Option<(usize, f64)> {
        self.all_evidence().map(measure).enumerate().reduce(|best, next| if next.1 > best.1 { next } else { best })
    }

    /// The models that are edges, in the order of registration.
    pub fn edges(&self) -> impl Iterator<Item = usize> {
        self.partitions
            .iter()
            .flat_map(|partition| partition.statistics.anytime.edges().map(|slot| partition.first + slot))
    }

    /// Recomputes the estimates and maxima from the sums.
    pub fn refresh(&mut self) {
        let resampler = &self.resampler;
        let (_, maxima) = sweep(&mut self.partitions, false, |partition, maxima| {
            partition.statistics.refresh(resampler, maxima.get(resampler));
        });
        self.maxima = maxima.unwrap_or_else(|| Maxima::new(resampler.replicates()));
    }

    /// Under a classical scheme, whose indexes depend on the sample size, draws the sums of its `trials` again.
    pub fn redraw(
        &mut self,
        protocol: &Protocol,
        spec: &SearchSpec,
        trials: &Trials,
        history: &History,
        progress: Progress,
    ) -> Result<()> {
        let bootstrap = spec.definition.bootstrap;
        let scored = self.resampler.rows();
        if bootstrap.scheme.streams() || scored == 0 {
            return Ok(());
        }
        spec.limits.check_cells(scored as f64, "rows", bootstrap.replicates)?;
        let models = Vec::from_iter(trials.values().map(|trial| trial.model.clone()));
        self.take_sums(Self::resampled(protocol, bootstrap, &models, history, scored, progress)?);
        Ok(())
    }

    /// Takes the sums of the same models under other weights.
    fn take_sums(&mut self, mut other: Engine) {
        let mut theirs = other.partitions.iter().flat_map(|partition| {
            partition.statistics.sums().chunks(partition.statistics.sums().len() / partition.len())
        });
        for partition in &mut self.partitions {
            let models = partition.len();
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

    pub fn has_regressions(&self) -> bool {
        self.partitions.iter().any(|partition| partition.scorer.has_regressions())
    }

    pub fn overview(&self) -> Overview {
        self.partitions
            .iter()
            .map(|partition| partition.statistics.overview())
            .fold(Overview::default(), Overview::merge)
    }
}
