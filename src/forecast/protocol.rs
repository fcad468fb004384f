//! A search's definition, bound to the columns of its data.

use indexmap::IndexSet;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Cash, Factors};
use crate::expr::{Builder, Expr, Features, Function, Graph, NodeId, Prices};
use crate::spec::{Combine, Kind, Model, Score, Timing};

/// Where a search's span and its holdout lie among some consecutive rows.
pub struct Extent {
    pub inside: Range<usize>,
    /// Earlier rows feed expressions and fits, and are not scored.
    pub first_tested: usize,
}

impl Extent {
    pub fn whole(rows: usize) -> Self {
        Self { inside: 0..rows, first_tested: 0 }
    }

    /// The rows that tests and audits may use.
    pub fn tested(&self) -> Range<usize> {
        self.first_tested.clamp(self.inside.start, self.inside.end)..self.inside.end
    }
}

/// How models are evaluated.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Protocol {
    pub features: Features,
    pub target: Option<Arc<Expr>>,
    /// The rows that one value of a traded target spans. It is 1 if the target is not traded.
    pub target_span: usize,
    pub max_gap: usize,
    pub cash: Option<Cash>,
    /// Globs over the columns that cash is not taken off.
    pub excess: Vec<String>,
    pub benchmark: Arc<Model>,
    /// `None` unless the score is `alpha`.
    pub factors: Option<Factors>,
    pub horizon: usize,
    /// The first and last time that may train or be scored.
    pub span: (i64, i64),
    /// The first time that is scored, if the rows before it are only for training.
    pub holdout: Option<i64>,
    /// Whether the times are on a calendar.
    pub is_dated: bool,
    pub warmup: usize,
    pub score: Score,
    pub cost: f64,
    pub worst_loss: Option<f64>,
    pub combine: Combine,
}

impl Protocol {
    /// The graph that this search's expressions are evaluated in, as yet without nodes.
    pub fn graph(&self) -> Graph {
        Graph::new(self.prices())
    }

    /// What an asset needs to be present, if the search trades a target that is made from prices. A row without a rate is
    /// passed over like one without a price, so that the move across it is not lost.
    pub(super) fn prices(&self) -> Option<Prices> {
        let target =
            self.target.as_ref().filter(|target| self.score.is_of_markets() && self.features.is_of_prices(target))?;
        let rate = self.cash.iter().filter_map(Cash::expression);
        let inputs: IndexSet<_> =
            [target].into_iter().chain(rate).flat_map(|expr| self.features.inputs_of(expr)).collect();
        Some(Prices { inputs: inputs.into_iter().collect(), max_gap: self.max_gap })
    }

    /// The series that must be above zero: those under `return` in the target, and the values of an `equity` benchmark.
    pub fn positive_prices(&self) -> IndexSet<Arc<Expr>> {
        let of_target = self.target.iter().flat_map(|target| self.features.prices_in(target));
        of_target.chain(self.benchmark.account().map(|account| account.value.clone())).collect()
    }

    /// The series whose values are the benchmark's moves: its own returns or account, or else the target.
    pub(super) fn benchmark_series(&self) -> Arc<Expr> {
        let own =
            self.benchmark.values().filter(|expr| self.benchmark.kind() == Kind::Returns && expr.constant().is_none());
        own.or(self.target.as_ref()).cloned().unwrap_or_else(|| Expr::number(0.0))
    }

    /// Whether the benchmark's next score covers the rows in which it had none.
    pub(super) fn benchmark_bridges_gaps(&self) -> bool {
        self.benchmark.account().is_some() || self.benchmark_series().constant().is_some() || self.prices().is_some()
    }

    /// The node of a model's values as they meet the target. That is after their delay, and for a position a horizon
    /// more, in the asset's own rows.
    pub(super) fn in_force(&self, kind: Kind, expr: &Expr, timing: Timing, graph: &mut Graph) -> NodeId {
        let lag = timing.lag(kind, self.horizon);
        if lag == 0 || self.features.panel().is_none() || expr.constant().is_some() || self.prices().is_none() {
            return graph.add(expr, lag, &self.features);
        }
        let decided = graph.add(expr, 0, &self.features);
        let decided = graph.per_asset(decided);
        graph.apply(Function::Lag.over(lag), &[decided])
    }

    /// The target's node. In a panel it has a value for each asset. Without a target, that is 0 for those that are present.
    pub fn target_node(&self, graph: &mut Graph) -> Option<NodeId> {
        let target = self.target_over_cash();
        if self.features.panel().is_none() {
            return target.map(|target| graph.add(&target, 0, &self.features));
        }
        let node = graph.add(&target.unwrap_or_else(|| Expr::number(0.0)), 0, &self.features);
        Some(graph.per_asset(node))
    }

    /// The expression of a model that is a portfolio.
    pub fn weights_of<'a>(&self, model: &'a Model) -> Option<&'a Expr> {
        let has_portfolios =
            self.features.panel().is_some() && self.combine == Combine::Portfolio && self.score.is_of_returns();
        match model.formula() {
            Model::Expression(Kind::Position, weights) if has_portfolios => Some(weights),
            _ => None,
        }
    }

    /// The same search, scored by the simple returns that the models earn.
    pub fn on_simple_returns(&self) -> Self {
        Self { score: Score::MeanReturn, factors: None, ..self.clone() }
    }

    /// The same search on its training rows alone. `None` without a holdout.
    pub fn on_training_rows(&self) -> Option<Self> {
        Some(Self { span: (self.span.0, self.holdout? - 1), holdout: None, ..self.clone() })
    }

    /// The expressions of the target, the benchmark, cash and the factors.
    pub fn expressions(&self) -> impl Iterator<Item = &Arc<Expr>> {
        let factors = self.factors.iter().flat_map(|factors| &factors.named).map(|(_, expr)| expr);
        self.target
            .iter()
            .chain(self.benchmark.expressions())
            .chain(self.cash.iter().filter_map(Cash::expression))
            .chain(factors)
    }

    pub fn extent(&self, times: &[i64]) -> Extent {
        Extent { inside: self.inside(times), first_tested: times.partition_point(|&time| Some(time) < self.holdout) }
    }

    /// The rows of `times` that lie within the span.
    pub fn inside(&self, times: &[i64]) -> Range<usize> {
        times.partition_point(|&time| time < self.span.0)..times.partition_point(|&time| time <= self.span.1)
    }
}
