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
    /// Under `sharpe`: the benchmark's return, as it is and standardised.
    pub(super) benchmark: Vec<[f64; 2]>,
    steps: OnceLock<Option<WeightSteps>>,
}

impl RowWeights {
    pub fn rows(&self) -> usize {
        self.kernels.len()
    }

    /// The weights as steps, where that makes a product cheaper.
    pub(super) fn steps(&self) -> Option<&WeightSteps> {
        self.steps.get_or_init(|| WeightSteps::find(&self.weights, self.rows())).as_ref()
    }
}

#[derive(Serialize, Deserialize)]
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
    /// The sum of the benchmark's scores, and of their squares.
    benchmark: [Double; 2],
    /// Under `sharpe`: the same two sums by replicate, and the benchmark's running spread.
    weighted: Option<([Vec<Lanes>; 2], RunningDeviation)>,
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
            benchmark: [Double::ZERO; 2],
            weighted: is_sharpe.then(|| ([zeros.clone(), zeros.clone()], RunningDeviation::default())),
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

    /// The mean block length.
    pub fn block(&self) -> f64 {
        self.process.settings().block
    }

    pub fn replicates(&self) -> usize {
        self.replicates
    }

    pub(super) fn is_sharpe(&self) -> bool {
        self.weighted.is_some()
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
            self.benchmark = [self.benchmark[0] + score.into(), self.benchmark[1] + (score * score).into()];
            let add = |sums: &mut [Lanes], value: f64| {
                vectorised!(for (sum, weight) in flat_mut(sums).iter_mut().zip(flat(weights)) {
                    *sum += weight * value;
                });
            };
            add(&mut self.totals, 1.0);
            if let Some(([first, second], deviation)) = &mut self.weighted {
                add(first, score);
                add(second, score * score);
                row_weights.benchmark.push([score, deviation.standardise(score, self.kernels.rows())]);
            }
        }
    }

    fn benchmark_means(&self) -> [f64; 2] {
        self.benchmark.map(|sum| sum.high / self.rows() as f64)
    }

    pub fn benchmark_score(&self) -> Option<f64> {
        let [mean, square] = self.benchmark_means();
        (self.rows() > 0).then(|| if self.is_sharpe() { sharpe(mean, square).0 } else { mean })
    }

    /// Under `sharpe`: the benchmark's sums by replicate, and their means.
    pub(super) fn benchmark_sums(&self) -> ([&[Lanes]; 2], [f64; 2]) {
        let ([first, second], _) = self.weighted.as_ref().expect("only a search under `sharpe` asks");
        ([first, second], self.benchmark_means())
    }
}
