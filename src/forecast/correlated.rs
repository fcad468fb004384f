//! Models that are scored by their information coefficient.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::correlation::{RankedTargets, Ranker, pearson};
use super::decision::{Decision, Turn};
use super::series::SeriesScorer;
use super::{BenchmarkScores, ModelScores, Protocol};
use crate::base::lanes::worth_sharing;
use crate::expr::{Graph, NodeId, Values};
use crate::spec::{Kind, Model, Score};

/// Ranking a value takes about as long as a pass over this many numbers.
const RANK_WORK: usize = 8;

/// A regression, which is fitted on each asset by itself.
#[derive(Clone, Serialize, Deserialize)]
struct Fits {
    nodes: Vec<NodeId>,
    /// Before any row. A new asset starts as this.
    fresh: SeriesScorer,
    by_asset: Vec<SeriesScorer>,
}

impl Fits {
    /// The forecasts of all assets, line after line.
    fn forecast(&mut self, values: &Values, benchmark: &BenchmarkScores, target: NodeId) -> Vec<f64> {
        let assets = values.assets();
        self.by_asset.resize_with(assets, || self.fresh.clone());
        let mut forecasts = vec![f64::NAN; benchmark.rows.wanted.len() * assets];
        let mut scores = ModelScores::default();
        for (asset, scorer) in self.by_asset.iter_mut().enumerate() {
            let mut own = BenchmarkScores::with_targets(&benchmark.rows, |row| values.cell(target, row, asset));
            own.scores = vec![0.0; own.targets.len().min(benchmark.scores.len())];
            scorer.score(&values.of_asset(&self.nodes, asset), &own, &mut scores);
            for (row, forecast) in own.rows.wanted.iter().zip(scores.values_of(0)) {
                forecasts[benchmark.rows.wanted.partition_point(|other| other < row) * assets + asset] = forecast;
            }
        }
        forecasts
    }
}

#[derive(Clone, Serialize, Deserialize)]
enum Source {
    /// The benchmark whose score is 0.
    Nothing,
    Formula(Decision),
    Regression(Box<Fits>),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct CorrelationScorer {
    target: NodeId,
    is_ranked: bool,
    sources: Vec<Source>,
}

impl CorrelationScorer {
    pub fn new(models: &[&Model], protocol: &Protocol, graph: &mut Graph) -> Self {
        let target = protocol.target_node(graph).expect("a panel has a target node");
        let source = |&model: &&Model| match model.formula() {
            Model::Expression(Kind::Returns, _) => Source::Nothing,
            Model::Expression(kind, expr) => {
                Source::Formula(Decision::new(*kind, expr, model.timing(), protocol, graph))
            }
            _ => {
                let mut fresh = SeriesScorer::new(&[model], protocol, graph);
                Source::Regression(Box::new(Fits { nodes: fresh.localise(), fresh, by_asset: Vec::new() }))
            }
        };
        Self { target, is_ranked: protocol.score == Score::RankIc, sources: models.iter().map(source).collect() }
    }

    pub fn buffered(&self) -> usize {
        let of_source = |source: &Source| {
            if let Source::Regression(fits) = source { fits.by_asset.first().map(SeriesScorer::buffered) } else { None }
        };
        self.sources.iter().filter_map(of_source).sum()
    }

    pub fn nodes_mut(&mut self) -> Vec<&mut NodeId> {
        let mut nodes = vec![&mut self.target];
        for source in &mut self.sources {
            match source {
                Source::Nothing => {}
                Source::Formula(decision) => nodes.extend(decision.nodes_mut()),
                Source::Regression(fits) => nodes.extend(&mut fits.nodes),
            }
        }
        nodes
    }

    /// Appends models that have seen the same rows, in the same graph.
    pub fn absorb(&mut self, other: Self) {
        self.sources.extend(other.sources);
    }

    /// Advances over the benchmark's rows, and writes each model's correlation as its value and its own score.
    pub fn score(&mut self, values: &Values, benchmark: &BenchmarkScores, scores: &mut ModelScores) {
        let rows = &benchmark.rows.wanted;
        let needs_ranks = self.is_ranked && !matches!(self.sources[..], [Source::Nothing]);
        let rank_targets = |&row: &usize| RankedTargets::of(values.row(self.target, row));
        let ranked_rows = if needs_ranks { &rows[..] } else { &[] }.par_iter();
        let ranked: Vec<_> =
            ranked_rows.with_min_len(worth_sharing(RANK_WORK * values.assets())).map(rank_targets).collect();
        let correlate = |source: &mut Source| {
            let mut ranker = Ranker::default();
            let mut correlations = Vec::with_capacity(rows.len());
            let mut push = |xs: &[f64]| {
                let line = correlations.len();
                correlations.push(match ranked.get(line) {
                    Some(targets) => ranker.spearman(xs, targets),
                    None => pearson(xs, values.row(self.target, rows[line])),
                });
            };
            match source {
                Source::Nothing => return vec![0.0; rows.len()],
                Source::Formula(decision) => decision.advance(values, benchmark, benchmark.is_pending(), |turn| {
                    if let Turn::Scored { in_force, .. } = turn {
                        push(in_force);
                    }
                }),
                Source::Regression(fits) => {
                    fits.forecast(values, benchmark, self.target).chunks(values.assets()).for_each(push)
                }
            }
            correlations
        };
        let fewest = worth_sharing(RANK_WORK * values.rows() * values.assets());
        let by_model: Vec<_> = self.sources.par_iter_mut().with_min_len(fewest).map(correlate).collect();
        scores.reset(rows.len(), by_model.len());
        for (slot, correlations) in by_model.into_iter().enumerate() {
            for (line, correlation) in correlations.into_iter().enumerate() {
                scores.set(line, slot, (correlation, correlation));
            }
        }
    }
}
