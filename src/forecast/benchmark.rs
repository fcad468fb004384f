//! Decides which rows train and which are scored, and scores the benchmark on them.

use std::borrow::Cow;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::benchmark_scores::{Dropped, Magnitude, RowRoles};
use super::{BenchmarkScores, ModelScorer, ModelScores, Protocol};
use crate::expr::{Graph, NodeId, Values};
use crate::scores::HUGE;

#[derive(Clone, Serialize, Deserialize)]
pub struct BenchmarkScorer {
    target: Option<NodeId>,
    /// In a panel, which assets have been present.
    listing: Option<NodeId>,
    benchmark: ModelScorer,
    warmup_left: usize,
    magnitude: Magnitude,
    asset_magnitudes: Vec<Magnitude>,
    /// Rows after the warm-up that had a target but no finite benchmark score.
    skipped: usize,
}

impl BenchmarkScorer {
    pub fn new(protocol: &Protocol, graph: &mut Graph) -> Self {
        Self {
            target: protocol.target_node(graph),
            listing: protocol.features.panel().map(|_| graph.listing()),
            benchmark: ModelScorer::new(std::slice::from_ref(&protocol.benchmark), protocol, graph),
            warmup_left: protocol.warmup,
            magnitude: Magnitude::default(),
            asset_magnitudes: Vec::new(),
            skipped: 0,
        }
    }

    /// The nodes that the target and the benchmark read.
    pub fn nodes_mut(&mut self) -> impl Iterator<Item = &mut NodeId> {
        self.target.iter_mut().chain(&mut self.listing).chain(self.benchmark.nodes_mut())
    }

    pub fn target(&self) -> Option<NodeId> {
        self.target
    }

    pub fn skipped(&self) -> usize {
        self.skipped
    }

    pub fn warmup_left(&self) -> usize {
        self.warmup_left
    }

    /// Advances over the rows `inside`.
    pub fn score(&mut self, values: &Values, inside: Range<usize>) -> BenchmarkScores {
        let targets = self.targets(values, inside.end);
        let candidates = self.candidates(values, &targets, inside);
        let mut scores = ModelScores::default();
        let mut on_assets = vec![Vec::new(); candidates.assets.len()];
        self.benchmark.score_alone(values, &candidates, &mut scores, &mut |asset, scores| {
            on_assets[asset] = (0..scores.block.lines()).map(|line| scores.cell(line, 0)).collect();
        });

        let had_begun = self.magnitude.rows > 0;
        let mut benchmark = candidates.scored(|line| scores.cell(line, 0), &mut self.magnitude);
        self.skipped += candidates.rows.wanted.len() - benchmark.rows.wanted.len();
        let dropped = benchmark.unscored(had_begun).map(|row| Dropped { row, has_target: targets[row].abs() < HUGE });
        benchmark.dropped = dropped.collect();

        self.asset_magnitudes.resize(candidates.assets.len(), Magnitude::default());
        for ((asset, cells), magnitude) in candidates.assets.iter().zip(on_assets).zip(&mut self.asset_magnitudes) {
            let cell = |line: usize| match benchmark.rows.wanted.binary_search(&asset.rows.wanted[line]) {
                // A portfolio has no score on one asset. A model that has none either is then out of that market.
                Ok(_) => cells.get(line).copied().unwrap_or((f64::NAN, 0.0)),
                Err(_) => (f64::NAN, f64::NAN),
            };
            let scored = asset.scored(cell, magnitude);
            benchmark.assets.push(scored);
        }
        benchmark
    }

    /// The target of each row up to `end`. In a panel, the mean of the assets that have one.
    fn targets<'a>(&self, values: &'a Values, end: usize) -> Cow<'a, [f64]> {
        let Some(target) = self.target else { return vec![0.0; end].into() };
        if self.listing.is_none() {
            return Cow::Borrowed(&values[target]);
        }
        let mean = |row: usize| {
            let known = || values.row(target, row).iter().filter(|target| target.abs() < HUGE);
            known().sum::<f64>() / known().count() as f64
        };
        (0..end).map(mean).collect()
    }

    /// The rows after the warm-up that have a target, as yet without the benchmark's values and scores.
    fn candidates(&mut self, values: &Values, targets: &[f64], inside: Range<usize>) -> BenchmarkScores {
        let mut rows = RowRoles { warm_end: inside.start, inside: inside.clone(), wanted: Vec::new() };
        for row in inside.filter(|&row| targets[row].abs() < HUGE) {
            if self.warmup_left > 0 {
                self.warmup_left -= 1;
                rows.warm_end = row + 1;
            } else {
                rows.wanted.push(row);
            }
        }
        let mut candidates = BenchmarkScores::with_targets(&rows, |row| targets[row]);
        if let Some((target, listing)) = self.target.zip(self.listing) {
            let of_asset = |asset| BenchmarkScores::with_targets(&rows, |row| values.cell(target, row, asset));
            candidates.assets = (0..values.assets()).map(of_asset).collect();
            let has_two = |&row: &usize| values.row(listing, row).iter().filter(|&&listed| listed == 1.0).count() > 1;
            candidates.single_until = (0..values.rows()).find(has_two).unwrap_or(values.rows());
        }
        candidates
    }
}
