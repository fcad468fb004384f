//! Models that are scored by their information coefficient.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::correlation::{RankedTargets, Spearman, pearson};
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

impl Source {
    /// Visits the values of all assets in each scored row.
    fn advance(&mut self, values: &Values, benchmark: &BenchmarkScores, target: NodeId, mut visit: impl FnMut(&[f64])) {
        match self {
            Self::Nothing => {}
            Self::Formula(decision) => decision.advance(values, benchmark, benchmark.is_pending(), |turn| {
                if let Turn::Scored { in_force, .. } = turn {
                    visit(in_force);
                }
            }),
            Self::Regression(fits) => fits.forecast(values, benchmark, target).chunks(values.assets()).for_each(visit),
        }
    }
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
        let target = self.target;
        let ranked =
            needs_ranks.then(|| RankedTargets::of(rows.iter().map(|&row| values.row(target, row)), values.assets()));
        let correlate = |source: &mut Source| {
            let mut correlations = Vec::with_capacity(rows.len());
            if let Some(targets) = &ranked {
                let mut spearman = Spearman::new(targets, |_, correlation| correlations.push(correlation));
                source.advance(values, benchmark, target, |xs| spearman.push(xs));
                spearman.flush();
            } else {
                source.advance(values, benchmark, target, |xs| {
                    correlations.push(pearson(xs, values.row(target, rows[correlations.len()])));
                });
            }
            // The benchmark of nothing has no values.
            correlations.resize(rows.len(), 0.0);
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
