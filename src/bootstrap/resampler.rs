//! What all models of a search share: the weights, their totals and the benchmark's sums.

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::DrawCounts;
use super::correction::{Correction, Traces};
use super::kernel::Kernels;
use super::moments::{RunningDeviation, sharpe};
use super::steps::WeightSteps;
use super::weights::WeightProcess;
use crate::base::double::Double;
use crate::base::lanes::{Lanes, blocks, flat, flat_mut, vectorised};
use crate::spec::Bootstrap;

/// Some consecutive scored rows, ready for every [`ModelStatistics`](super::ModelStatistics) to add.
#[derive(Default)]
pub struct RowWeights {
    /// Row after row, each padded to whole lanes.
    pub(super) weights: Vec<Lanes>,
    pub(super) kernels: Vec<Kernels>,
    /// Empty unless the score is `sharpe`.
    pub(super) benchmark: Vec<BenchmarkReturn>,
    steps: OnceLock<Option<WeightSteps>>,
}

#[derive(Clone, Copy)]
pub struct BenchmarkReturn {
    pub value: f64,
    /// In standard deviations of the earlier returns.
    pub standardised: f64,
}

/// What the benchmark's Sharpe ratio needs in each replicate.
#[derive(Clone, Serialize, Deserialize)]
struct BenchmarkSums {
    returns: Vec<Lanes>,
    squares: Vec<Lanes>,
    deviation: RunningDeviation,
}

impl RowWeights {
    pub fn rows(&self) -> usize {
        self.kernels.len()
    }

    /// So that adding these rows to the sums takes them out.
    pub fn negate(&mut self) {
        for weight in flat_mut(&mut self.weights) {
            *weight = -*weight;
        }
        self.steps.take();
    }

    /// The weights as steps, where that makes a product cheaper.
    pub(super) fn steps(&self) -> Option<&WeightSteps> {
        self.steps.get_or_init(|| WeightSteps::find(&self.weights, self.rows())).as_ref()
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Resampler {
    pub(super) replicates: usize,
    pub(super) kernels: Kernels,
    traces: Traces,
    /// [`Bootstrap::correction`], which is not stored.
    #[serde(skip)]
    is_corrected: bool,
    #[serde(skip)]
    poor_threshold: OnceLock<f64>,
    /// Σ weight, by replicate.
    pub(super) totals: Vec<Lanes>,
    process: WeightProcess,
    #[serde(skip)]
    counts: Option<DrawCounts>,
    benchmark_total: Double,
    benchmark_squares: Double,
    /// `None` unless the score is `sharpe`.
    benchmark_sums: Option<BenchmarkSums>,
}

impl Resampler {
    /// Draws Poisson weights for a classical scheme, until [`Self::count`] gives it a sample size.
    pub fn new(settings: Bootstrap, is_sharpe: bool) -> Self {
        let zeros = vec![Lanes::ZERO; blocks(settings.replicates)];
        let kernels = Kernels::new(settings.block);
        Self {
            replicates: settings.replicates,
            kernels,
            traces: Traces::new(&kernels.block),
            is_corrected: settings.correction,
            poor_threshold: OnceLock::new(),
            process: WeightProcess::new(settings),
            counts: None,
            benchmark_total: Double::ZERO,
            benchmark_squares: Double::ZERO,
            benchmark_sums: is_sharpe.then(|| BenchmarkSums {
                returns: zeros.clone(),
                squares: zeros.clone(),
                deviation: RunningDeviation::default(),
            }),
            totals: zeros,
        }
    }

    pub fn count(&mut self, counts: DrawCounts) {
        self.counts = Some(counts);
    }

    /// Drops the counts, which are large and cannot serve a further row.
    pub fn stop_counting(&mut self) {
        self.counts = None;
    }

    pub fn rows(&self) -> usize {
        self.kernels.rows()
    }

    pub fn set_correction(&mut self, is_on: bool) {
        self.is_corrected = is_on;
        self.poor_threshold.take();
    }

    /// For the rows drawn so far.
    pub fn correction(&self) -> Correction {
        if self.is_corrected { Correction::new(&self.kernels.block, &self.traces) } else { Correction::Off }
    }

    /// The adjusted `t` at or below which a model is clearly poor.
    pub(super) fn poor_threshold(&self) -> f64 {
        *self.poor_threshold.get_or_init(|| self.correction().poor_threshold(self.rows()))
    }

    pub fn settings(&self) -> Bootstrap {
        Bootstrap { correction: self.is_corrected, ..*self.process.settings() }
    }

    /// The mean block length.
    pub fn block(&self) -> f64 {
        self.process.settings().block
    }

    pub fn replicates(&self) -> usize {
        self.replicates
    }

    pub(super) fn is_sharpe(&self) -> bool {
        self.benchmark_sums.is_some()
    }

    pub(super) fn sums_per_model(&self) -> usize {
        if self.is_sharpe() { 2 } else { 1 }
    }

    /// Draws the weights for rows with these benchmark scores.
    pub fn draw(&mut self, scores: &[f64], row_weights: &mut RowWeights) {
        row_weights.kernels.clear();
        row_weights.benchmark.clear();
        row_weights.steps.take();
        self.poor_threshold.take();
        row_weights.weights.resize(scores.len() * self.totals.len(), Lanes::ZERO);
        for (&score, weights) in scores.iter().zip(row_weights.weights.chunks_exact_mut(self.totals.len())) {
            let row = &mut flat_mut(weights)[..self.replicates];
            match &mut self.counts {
                Some(counts) => counts.next(row),
                None => self.process.next(row),
            }
            self.kernels.advance();
            self.traces.advance(&self.kernels.block);
            row_weights.kernels.push(self.kernels);
            self.benchmark_total = self.benchmark_total + score.into();
            self.benchmark_squares = self.benchmark_squares + (score * score).into();
            let add = |sums: &mut [Lanes], value: f64| {
                vectorised!(for (sum, weight) in flat_mut(sums).iter_mut().zip(flat(weights)) {
                    *sum += weight * value;
                });
            };
            add(&mut self.totals, 1.0);
            if let Some(BenchmarkSums { returns, squares, deviation }) = &mut self.benchmark_sums {
                add(returns, score);
                add(squares, score * score);
                let standardised = deviation.standardise(score, self.kernels.rows());
                row_weights.benchmark.push(BenchmarkReturn { value: score, standardised });
            }
        }
    }

    /// The benchmark's mean score, and its mean square.
    pub(super) fn benchmark_means(&self) -> [f64; 2] {
        [self.benchmark_total, self.benchmark_squares].map(|sum| sum.high / self.rows() as f64)
    }

    pub fn benchmark_score(&self) -> Option<f64> {
        let [mean, square] = self.benchmark_means();
        (self.rows() > 0).then(|| if self.is_sharpe() { sharpe(mean, square).0 } else { mean })
    }

    /// Under `sharpe`: the sums of the benchmark's returns and of their squares, by replicate.
    pub(super) fn benchmark_sums(&self) -> (&[Lanes], &[Lanes]) {
        let sums = self.benchmark_sums.as_ref().expect("only a search under `sharpe` asks");
        (&sums.returns, &sums.squares)
    }
}
