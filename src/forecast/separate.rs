//! Models that are each scored on one asset, against the benchmark on that asset.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::scoring::Trades;
use super::series::SeriesScorer;
use super::{BenchmarkScores, ModelScores, Protocol};
use crate::expr::{Graph, NodeId, Values};
use crate::scores::{Arrears, HUGE, Yardstick};
use crate::spec::Model;

/// Consecutive models on one asset.
#[derive(Clone, Serialize, Deserialize)]
struct AssetRun {
    asset: usize,
    first_slot: usize,
    nodes: Vec<NodeId>,
    scorer: SeriesScorer,
}

impl AssetRun {
    fn slots(&self) -> Range<usize> {
        self.first_slot..self.first_slot + self.scorer.len()
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct SeparateScorer {
    target: NodeId,
    runs: Vec<AssetRun>,
}

impl SeparateScorer {
    pub fn new(models: &[Arc<Model>], protocol: &Protocol, graph: &mut Graph) -> Self {
        let mut runs = Vec::<AssetRun>::new();
        for models in models.chunk_by(|a, b| a.asset() == b.asset()) {
            let members = Vec::from_iter(models.iter().map(|model| &**model));
            let mut scorer = SeriesScorer::new(&members, protocol, graph);
            runs.push(AssetRun {
                asset: models[0].asset().expect("all are on an asset"),
                first_slot: runs.last().map_or(0, |run| run.slots().end),
                nodes: scorer.localise(),
                scorer,
            });
        }
        Self { target: protocol.target_node(graph).expect("a panel has a target node"), runs }
    }

    pub fn buffered(&self) -> usize {
        self.runs.iter().map(|run| run.scorer.buffered()).sum()
    }

    pub fn trades(&self, slot: usize) -> Option<Trades> {
        let run = &self.runs[self.runs.partition_point(|run| run.slots().end <= slot)];
        run.scorer.trades(slot - run.first_slot)
    }

    pub fn nodes_mut(&mut self) -> impl Iterator<Item = &mut NodeId> {
        self.runs.iter_mut().flat_map(|run| &mut run.nodes).chain([&mut self.target])
    }

    /// Appends models that have seen the same rows, in the same graph, to so many `models`.
    pub fn absorb(&mut self, other: Self, models: usize) {
        self.runs.extend(other.runs.into_iter().map(|run| AssetRun { first_slot: run.first_slot + models, ..run }));
    }

    /// By model, the rows of [`BenchmarkScores::dropped`] in which its asset has a target.
    pub fn count_dropped(&self, values: &Values, benchmark: &BenchmarkScores) -> Vec<u64> {
        let of_run = |run: &AssetRun| {
            let targets = benchmark.dropped.iter().map(|dropped| values.cell(self.target, dropped.row, run.asset));
            std::iter::repeat_n(targets.filter(|target| target.abs() < HUGE).count() as u64, run.scorer.len())
        };
        self.runs.iter().flat_map(of_run).collect()
    }

    /// Writes each model's scores beside the benchmark's on its asset. Where its asset is not scored, a model is absent.
    pub fn score(&mut self, values: &Values, benchmark: &BenchmarkScores, scores: &mut ModelScores) {
        let lines = benchmark.rows.wanted.len();
        scores.reset(lines, self.runs.last().map_or(0, |run| run.slots().end));
        let mut yardsticks = vec![Yardstick { score: 0.0, rounding: 0.0 }; lines * self.runs.len()];
        let mut on_asset = ModelScores::default();
        let runs = self.runs.len();
        for (index, run) in self.runs.iter_mut().enumerate() {
            let own_benchmark = &benchmark.assets[run.asset];
            run.scorer.score(&values.of_asset(&run.nodes, run.asset), own_benchmark, &mut on_asset);
            for (own_line, line) in benchmark.lines_of(run.asset).enumerate() {
                yardsticks[line * runs + index] = own_benchmark.yardstick(own_line);
                for (member, slot) in run.slots().enumerate() {
                    scores.set(line, slot, on_asset.cell(own_line, member));
                }
            }
            if !on_asset.block.arrears().is_empty() {
                let lines = Vec::from_iter(benchmark.lines_of(run.asset));
                for &own in on_asset.block.arrears() {
                    let arrears = Arrears { line: lines[own.line], slot: run.first_slot + own.slot, ..own };
                    scores.block.set_arrears(arrears, own_benchmark.scores[own.line]);
                }
            }
        }
        scores
            .block
            .compare(|line| self.runs.iter().map(AssetRun::slots).zip(yardsticks[line * runs..].iter().copied()));
    }
}
