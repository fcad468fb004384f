//! A benchmark and some models, scored together without any statistics. Audits and replays of single models use this.

use std::sync::Arc;

use super::{BenchmarkScorer, BenchmarkScores, Extent, ModelScorer, ModelScores, Protocol};
use crate::expr::{Graph, NodeId, Values};
use crate::spec::Model;

#[derive(Clone)]
pub struct Scorers {
    benchmark: BenchmarkScorer,
    runs: Vec<ModelScorer>,
}

impl Scorers {
    /// The models are scored in `runs`, so that the scores in memory at once stay few.
    pub fn new<'a>(protocol: &Protocol, runs: impl IntoIterator<Item = &'a [Arc<Model>]>, graph: &mut Graph) -> Self {
        Self {
            benchmark: BenchmarkScorer::new(protocol, graph),
            runs: runs.into_iter().map(|models| ModelScorer::new(models, protocol, graph)).collect(),
        }
    }

    /// How many models each run has.
    pub fn run_lengths(&self) -> impl Iterator<Item = usize> {
        self.runs.iter().map(ModelScorer::len)
    }

    /// The nodes that are read, the target first, so that they can be pointed at other values.
    pub fn nodes_mut(&mut self) -> impl Iterator<Item = &mut NodeId> {
        self.benchmark.nodes_mut().chain(self.runs.iter_mut().flat_map(ModelScorer::nodes_mut))
    }

    /// Advances over the rows inside the `extent`, and visits each run with its number and its scores.
    pub fn score(
        &mut self,
        values: &Values,
        extent: Extent,
        scores: &mut ModelScores,
        mut visit: impl FnMut(usize, &BenchmarkScores, &ModelScores),
    ) {
        let benchmark = self.benchmark.score(values, extent);
        for (run, scorer) in self.runs.iter_mut().enumerate() {
            scorer.score(values, &benchmark, scores);
            visit(run, &benchmark, scores);
        }
    }
}
