//! A run of models, turned from node values into scores.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::correlated::CorrelationScorer;
use super::pooled::{PooledScorer, VisitAsset};
use super::scoring::Trades;
use super::separate::SeparateScorer;
use super::series::SeriesScorer;
use super::{AlphaScorer, BenchmarkScores, ModelScores, Protocol};
use crate::expr::{Graph, NodeId, Values};
use crate::spec::{Kind, Model};

#[derive(Clone, Serialize, Deserialize)]
enum Scorer {
    /// In a search without assets.
    Series(Box<SeriesScorer>),
    /// Each model on all assets together.
    Pooled(PooledScorer),
    /// Each on one asset, against the benchmark on that asset.
    Separate(SeparateScorer),
    /// Each by its correlation with the target, across the assets.
    Correlated(CorrelationScorer),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ModelScorer {
    scorer: Scorer,
    /// Under the score `alpha`, what takes the returns on from there.
    alpha: Option<AlphaScorer>,
    models: usize,
    /// The models that are given as returns, and so have no position to charge the search's `cost` on.
    uncharged: usize,
    has_regressions: bool,
    has_accounts: bool,
}

impl ModelScorer {
    /// Either all `models` are on one asset each, or none is.
    pub fn new(models: &[Arc<Model>], protocol: &Protocol, graph: &mut Graph) -> Self {
        let members = Vec::from_iter(models.iter().map(|model| &**model));
        let scorer = match protocol.features.panel() {
            None => Scorer::Series(Box::new(SeriesScorer::new(&members, protocol, graph))),
            Some(_) if models.iter().any(|model| model.asset().is_some()) => {
                Scorer::Separate(SeparateScorer::new(models, protocol, graph))
            }
            Some(_) if protocol.score.is_correlation() => {
                Scorer::Correlated(CorrelationScorer::new(&members, protocol, graph))
            }
            Some(_) => Scorer::Pooled(PooledScorer::new(&members, protocol, graph)),
        };
        Self {
            scorer,
            alpha: protocol
                .factors
                .as_ref()
                .map(|factors| AlphaScorer::new(factors, models.iter().map(|model| model.asset()))),
            models: models.len(),
            uncharged: models.iter().filter(|model| protocol.cost > 0.0 && model.kind() == Kind::Returns).count(),
            has_regressions: models.iter().any(|model| model.regression().is_some()),
            has_accounts: models.iter().any(|model| model.account().is_some()),
        }
    }

    pub fn len(&self) -> usize {
        self.models
    }

    pub fn alpha(&self) -> Option<&AlphaScorer> {
        self.alpha.as_ref()
    }

    pub fn has_regressions(&self) -> bool {
        self.has_regressions
    }

    /// Takes rows that all lie before `from`. Only an account has to see them, to know where its first return starts.
    pub fn pass_over(&mut self, values: &Values, benchmark: &BenchmarkScores) {
        if self.has_accounts {
            self.score(values, benchmark, &mut ModelScores::default());
        }
    }

    /// The values that its regressions' windows hold, for one asset of each model.
    pub fn buffered(&self) -> usize {
        match &self.scorer {
            Scorer::Series(scorer) => scorer.buffered(),
            Scorer::Pooled(scorer) => scorer.buffered(),
            Scorer::Separate(scorer) => scorer.buffered(),
            Scorer::Correlated(scorer) => scorer.buffered(),
        }
    }

    pub fn uncharged(&self) -> usize {
        self.uncharged
    }

    /// A model's mean change of position in a scored row. `None` unless it is scored by what it trades.
    pub fn turnover(&self, slot: usize) -> Option<f64> {
        let trades = match &self.scorer {
            Scorer::Series(scorer) => scorer.trades(slot),
            Scorer::Pooled(scorer) => scorer.trades(slot),
            Scorer::Separate(scorer) => scorer.trades(slot),
            Scorer::Correlated(_) => None,
        };
        trades.and_then(Trades::turnover)
    }

    /// By asset, the weights that a portfolio decided on in the newest row.
    pub fn weights(&self, slot: usize) -> Option<&[f64]> {
        if let Scorer::Pooled(scorer) = &self.scorer { scorer.weights(slot) } else { None }
    }

    /// The nodes that the models read, so that they can be pointed at other values.
    pub fn nodes_mut(&mut self) -> Vec<&mut NodeId> {
        match &mut self.scorer {
            Scorer::Series(scorer) => scorer.nodes_mut().collect(),
            Scorer::Pooled(scorer) => scorer.nodes_mut().collect(),
            Scorer::Separate(scorer) => scorer.nodes_mut().collect(),
            Scorer::Correlated(scorer) => scorer.nodes_mut(),
        }
    }

    /// Appends models that have seen the same rows, in the same graph.
    pub fn absorb(&mut self, other: Self) {
        let offset = self.len();
        match (&mut self.scorer, other.scorer) {
            (Scorer::Series(mine), Scorer::Series(theirs)) => mine.absorb(*theirs),
            (Scorer::Pooled(mine), Scorer::Pooled(theirs)) => mine.absorb(theirs),
            (Scorer::Separate(mine), Scorer::Separate(theirs)) => mine.absorb(theirs, offset),
            (Scorer::Correlated(mine), Scorer::Correlated(theirs)) => mine.absorb(theirs),
            _ => unreachable!("a search combines its assets in one way"),
        }
        if let Some((mine, theirs)) = self.alpha.as_mut().zip(other.alpha) {
            mine.absorb(theirs);
        }
        self.models += other.models;
        self.uncharged += other.uncharged;
        self.has_regressions |= other.has_regressions;
        self.has_accounts |= other.has_accounts;
    }

    /// By model, the rows of [`BenchmarkScores::dropped`] that it could have been scored in.
    pub fn count_dropped(&self, values: &Values, benchmark: &BenchmarkScores) -> Vec<u64> {
        let with_target = || benchmark.dropped.iter().filter(|dropped| dropped.has_target).count() as u64;
        match &self.scorer {
            _ if benchmark.dropped.is_empty() => Vec::new(),
            Scorer::Series(scorer) => scorer.count_dropped(values, benchmark),
            Scorer::Pooled(_) | Scorer::Correlated(_) => vec![with_target(); self.len()],
            Scorer::Separate(scorer) => scorer.count_dropped(values, benchmark),
        }
    }

    /// Writes the value and the own score of the only model, which is the benchmark.
    pub(super) fn score_alone(
        &mut self,
        values: &Values,
        candidates: &BenchmarkScores,
        scores: &mut ModelScores,
        visit: VisitAsset,
    ) {
        match &mut self.scorer {
            Scorer::Series(scorer) => scorer.score(values, candidates, scores),
            Scorer::Pooled(scorer) => scorer.score(values, candidates, scores, visit),
            Scorer::Correlated(scorer) => scorer.score(values, candidates, scores),
            Scorer::Separate(_) => unreachable!("the benchmark is on every asset"),
        }
    }

    /// Advances over the rows that the benchmark was scored on, and sets each model's scores against the benchmark's.
    pub fn score(&mut self, values: &Values, benchmark: &BenchmarkScores, scores: &mut ModelScores) {
        let models = self.len();
        let with_benchmark = |line| [(0..models, benchmark.yardstick(line))];
        match &mut self.scorer {
            Scorer::Series(scorer) => {
                scorer.score(values, benchmark, scores);
                scores.block.compare(with_benchmark);
            }
            Scorer::Pooled(scorer) => {
                scorer.score(values, benchmark, scores, &mut |_, _| ());
                scores.block.compare(with_benchmark);
            }
            Scorer::Correlated(scorer) => {
                scorer.score(values, benchmark, scores);
                scores.block.compare(with_benchmark);
            }
            Scorer::Separate(scorer) => scorer.score(values, benchmark, scores),
        }
        if let Some((alpha, factors)) = self.alpha.as_mut().zip(benchmark.factors.as_ref()) {
            alpha.score(factors, &mut scores.block);
        }
    }
}
