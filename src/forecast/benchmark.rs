//! Decides which rows train and which are scored, and scores the benchmark on them.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{HUGE, ModelScorer, ModelScores};
use crate::expr::{Expr, Features, Graph, NodeId, Values};
use crate::spec::{Model, Score};

/// How models are evaluated: a search's definition, bound to the columns of its data.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Protocol {
    pub features: Features,
    pub target: Option<Arc<Expr>>,
    pub benchmark: Arc<Model>,
    pub horizon: usize,
    /// The first and last time that may train or be scored.
    pub span: (i64, i64),
    pub warmup: usize,
    pub score: Score,
    pub cost: f64,
    pub worst_loss: Option<f64>,
}

impl Protocol {
    pub fn target_node(&self, graph: &mut Graph) -> Option<NodeId> {
        self.target.as_ref().map(|target| graph.add(target, 0, &self.features))
    }

    /// Those of the target and the benchmark.
    pub fn expressions(&self) -> impl Iterator<Item = &Arc<Expr>> {
        self.target.iter().chain(self.benchmark.expressions())
    }

    /// The rows of `times` that lie within the span.
    pub fn inside(&self, times: &[i64]) -> Range<usize> {
        times.partition_point(|&time| time < self.span.0)..times.partition_point(|&time| time <= self.span.1)
    }
}

/// The roles of some consecutive rows.
#[derive(Default)]
pub struct RowRoles {
    /// Between `from` and `until`.
    pub inside: Range<usize>,
    /// The first row after the warm-up.
    pub warm_end: usize,
    /// Those whose values are needed.
    pub wanted: Vec<usize>,
}

/// A chunk of consecutive rows; for each scored one, the target and the benchmark's value and score.
#[derive(Default)]
pub struct BenchmarkScores {
    pub rows: RowRoles,
    pub targets: Vec<f64>,
    pub values: Vec<f64>,
    pub scores: Vec<f64>,
    /// A smaller advantage is rounding, which a studentised test must not mistake for a signal.
    pub rounding: Vec<f64>,
    /// The rows that are not scored because the benchmark scored −∞.
    pub ruins: Vec<usize>,
    /// The other rows that are not scored, from the search's first scored row on.
    pub dropped: Vec<Dropped>,
}

/// A row without a target, or without a score of the benchmark.
pub struct Dropped {
    pub row: usize,
    pub has_target: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct BenchmarkScorer {
    target: Option<NodeId>,
    benchmark: ModelScorer,
    warmup_left: usize,
    scored: usize,
    /// Σ |benchmark score|.
    magnitude: f64,
    /// Rows after the warm-up that had a target but no finite benchmark score.
    skipped: usize,
}

impl BenchmarkScorer {
    pub fn new(protocol: &Protocol, graph: &mut Graph) -> Self {
        Self {
            target: protocol.target_node(graph),
            benchmark: ModelScorer::new(std::slice::from_ref(&protocol.benchmark), protocol, graph),
            warmup_left: protocol.warmup,
            scored: 0,
            magnitude: 0.0,
            skipped: 0,
        }
    }

    /// The nodes that the target and the benchmark read.
    pub fn nodes_mut(&mut self) -> impl Iterator<Item = &mut NodeId> {
        self.target.iter_mut().chain(self.benchmark.nodes_mut())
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
        let target = |row: usize| self.target.map_or(0.0, |node| values[node][row]);
        let mut rows = RowRoles { warm_end: inside.start, inside: inside.clone(), wanted: Vec::new() };
        for row in inside.filter(|&row| target(row).abs() < HUGE) {
            if self.warmup_left > 0 {
                self.warmup_left -= 1;
                rows.warm_end = row + 1;
            } else {
                rows.wanted.push(row);
            }
        }
        let mut scores = ModelScores::default();
        self.benchmark.evaluate(values, &rows, &mut scores);
        let candidates = std::mem::take(&mut rows.wanted);
        let mut benchmark = BenchmarkScores { rows, ..BenchmarkScores::default() };
        let had_begun = self.scored > 0;
        for (line, row) in candidates.into_iter().enumerate() {
            let (score, value) = self.benchmark.score_alone(&mut scores, line, target(row));
            if score.abs() < HUGE {
                self.scored += 1;
                self.magnitude += score.abs();
                benchmark.rows.wanted.push(row);
                benchmark.targets.push(target(row));
                benchmark.values.push(value);
                benchmark.scores.push(score);
                benchmark.rounding.push((1e-12 * score.abs().max(self.magnitude / self.scored as f64)).max(1e-100));
            } else {
                self.skipped += 1;
                benchmark.ruins.extend((score < 0.0).then_some(row));
            }
        }
        let dropped = benchmark.unscored(had_begun).map(|row| Dropped { row, has_target: target(row).abs() < HUGE });
        benchmark.dropped = dropped.collect();
        benchmark
    }
}

impl BenchmarkScores {
    /// The rows that are neither scored nor ruins, leaving out those before the search's first scored row.
    fn unscored(&self, had_begun: bool) -> impl Iterator<Item = usize> {
        let RowRoles { inside, wanted, .. } = &self.rows;
        let start = if had_begun { inside.start } else { wanted.first().copied().unwrap_or(inside.end) };
        let mut scored = wanted.iter().peekable();
        (start..inside.end)
            .filter(move |row| scored.next_if(|&next| next == row).is_none() && !self.ruins.contains(row))
    }
}
