//! A search's definition, bound to the columns of its data.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::expr::{Expr, Features, Graph, NodeId};
use crate::spec::{Combine, Kind, Model, Score};

/// How models are evaluated.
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
    pub combine: Combine,
}

impl Protocol {
    /// The target's node. In a panel it has a value for each asset. Without a target, that is 0 for those that are present.
    pub fn target_node(&self, graph: &mut Graph) -> Option<NodeId> {
        if self.features.panel().is_none() {
            return self.target.as_ref().map(|target| graph.add(target, 0, &self.features));
        }
        let node = graph.add(self.target.as_ref().unwrap_or(&Expr::number(0.0)), 0, &self.features);
        Some(graph.per_asset(node))
    }

    /// The expression of a model that is a portfolio.
    pub fn weights_of<'a>(&self, model: &'a Model) -> Option<&'a Expr> {
        let has_portfolios =
            self.features.panel().is_some() && self.combine == Combine::Portfolio && self.score.is_of_returns();
        match model {
            Model::Expression(Kind::Position, weights) if has_portfolios => Some(weights),
            _ => None,
        }
    }

    /// The same search, scored by the simple returns that the models earn.
    pub fn on_simple_returns(&self) -> Self {
        Self { score: Score::MeanReturn, ..self.clone() }
    }

    /// The expressions of the target and the benchmark.
    pub fn expressions(&self) -> impl Iterator<Item = &Arc<Expr>> {
        self.target.iter().chain(self.benchmark.expressions())
    }

    /// The rows of `times` that lie within the span.
    pub fn inside(&self, times: &[i64]) -> Range<usize> {
        times.partition_point(|&time| time < self.span.0)..times.partition_point(|&time| time <= self.span.1)
    }
}
