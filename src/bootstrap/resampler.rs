//! What all models of a search share: the weights, their totals and the benchmark's sums.

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::DrawCounts;
use super::baseline::{Baseline, add_weighted};
use super::steps::WeightSteps;
use super::weights::WeightProcess;
use crate::base::lanes::{Lanes, blocks, flat_mut};
use crate::scores::Measure;
use crate::spec::Bootstrap;

/// Some consecutive scored rows, ready for every [`ModelStatistics`](super::ModelStatistics) to add.
#[derive(Default)]
pub struct RowWeights {
    /// Row after row, each padded to whole lanes.
    pub(super) weights: Vec<Lanes>,
    rows: usize,
    steps: OnceLock<Option<WeightSteps>>,
}

impl RowWeights {
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// Negates the weights, so that adding these rows to the sums takes them out.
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
    pub(super) measure: Measure,
    pub(super) replicates: usize,
    rows: usize,
    /// [`Bootstrap::correction`], which is not stored.
    #[serde(skip)]
    is_corrected: bool,
    /// Σ weight, by replicate.
    pub(super) totals: Vec<Lanes>,
    process: WeightProcess,
    #[serde(skip)]
    counts: Option<DrawCounts>,
    benchmark: Baseline,
    /// The benchmark's sums on each asset, if every model is measured against the benchmark on its own.
    on_assets: Vec<Baseline>,
}

impl Resampler {
    /// Draws Poisson weights for a classical scheme, until [`Self::count`] gives it a sample size.
    pub fn new(settings: Bootstrap, measure: Measure) -> Self {
        let zeros = vec![Lanes::ZERO; blocks(settings.replicates)];
        Self {
            measure,
            replicates: settings.replicates,
            rows: 0,
            is_corrected: settings.correction,
            process: WeightProcess::new(settings),
            counts: None,
            benchmark: Baseline::new(measure, zeros.len()),
            on_assets: Vec::new(),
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
        self.rows
    }

    pub fn set_correction(&mut self, is_on: bool) {
        self.is_corrected = is_on;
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

    /// Draws the weights for rows in which the benchmark has these `scores`, and these on each asset.
    pub fn draw(&mut self, scores: &[f64], on_assets: &[Vec<f64>], row_weights: &mut RowWeights) {
        let (blocks, measure) = (self.totals.len(), self.measure);
        self.on_assets.resize_with(on_assets.len(), || Baseline::new(measure, blocks));
        self.rows += scores.len();
        row_weights.rows = scores.len();
        row_weights.steps.take();
        row_weights.weights.resize(scores.len() * self.totals.len(), Lanes::ZERO);
        for (line, weights) in row_weights.weights.chunks_exact_mut(blocks).enumerate() {
            let row = &mut flat_mut(weights)[..self.replicates];
            match &mut self.counts {
                Some(counts) => counts.next(row),
                None => self.process.next(row),
            }
            add_weighted(&mut self.totals, weights, 1.0);
            self.benchmark.push(measure, scores[line], weights);
            for (baseline, scores) in self.on_assets.iter_mut().zip(on_assets) {
                baseline.push(measure, scores[line], weights);
            }
        }
    }

    /// The benchmark on an `asset`, or else the search's. `None` for an asset that is newer than every row.
    pub(super) fn baseline(&self, asset: Option<usize>) -> Option<&Baseline> {
        asset.map_or(Some(&self.benchmark), |asset| self.on_assets.get(asset))
    }

    /// The benchmark's figure on an `asset`, or else in the whole search.
    pub fn benchmark_score(&self, asset: Option<usize>) -> Option<f64> {
        let figure = |baseline: &Baseline| self.measure.figure(baseline.power_sums(self.rows()));
        (self.rows() > 0).then(|| self.baseline(asset).map_or(0.0, figure))
    }
}
