//! Scores a model of the kind `equity`. Between any two of its values it earns their ratio, and is compared with the
//! benchmark over the same span.

use serde::{Deserialize, Serialize};

use super::scoring::log_return;
use super::{BenchmarkScores, ModelScores, Protocol};
use crate::expr::{Builder, Expr, Function, Graph, NodeId, Values};
use crate::scores::Arrears;
use crate::spec::{Account, Model, Score};

/// A simple return, and what cash earned over the same span.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Earning {
    total: f64,
    cash: f64,
}

impl Earning {
    /// This earning compounded with the one `before` it, if there is one.
    fn after(self, before: Option<Self>) -> Self {
        let Some(before) = before else { return self };
        let total = if self.total <= -1.0 { self.total } else { before.total + self.total * (1.0 + before.total) };
        Self { total, cash: before.cash + self.cash }
    }

    fn score(self, score: Score) -> f64 {
        if score == Score::LogReturn { log_return(self.total - self.cash) } else { self.total - self.cash }
    }
}

/// What has happened since an account's last scored value.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Pending {
    /// The account's earnings in rows that were not scored.
    own: Option<Earning>,
    /// The benchmark's earnings in scored rows in which the account had no value.
    benchmark: Option<Earning>,
    /// Whether the benchmark has moved in a row that counts for nobody. The account's next return cannot be matched then.
    is_unmatched: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct AccountScorer {
    pub slot: usize,
    value: NodeId,
    /// The return since the last value, and what cash earned meanwhile.
    pub returns: NodeId,
    cash: Option<NodeId>,
    score: Score,
    /// Whether the benchmark's values are returns that cash is taken off.
    benchmark_pays_cash: bool,
    pending: Pending,
}

impl AccountScorer {
    pub fn new(slot: usize, model: &Model, account: &Account, protocol: &Protocol, graph: &mut Graph) -> Self {
        let features = &protocol.features;
        let value = graph.add(&account.value, 0, features);
        let value = if features.panel().is_some() { graph.per_asset(value) } else { value };
        let flows = graph.add(account.flows.as_ref().unwrap_or(&Expr::number(0.0)), 0, features);
        let cash = protocol.cash.as_ref().filter(|_| protocol.includes_cash(model)).map(|cash| {
            let rate = graph.add(&cash.rate(), 0, features);
            graph.apply(Function::Interest.into(), &[rate, value])
        });
        Self {
            slot,
            value,
            returns: graph.apply(Function::Account.into(), &[value, flows]),
            cash,
            score: protocol.score,
            benchmark_pays_cash: protocol.cash.is_some() && protocol.includes_cash(&protocol.benchmark),
            pending: Pending::default(),
        }
    }

    pub fn nodes_mut(&mut self) -> impl Iterator<Item = &mut NodeId> {
        [&mut self.value, &mut self.returns].into_iter().chain(&mut self.cash)
    }

    /// `None` where the benchmark has no score, as while it is scored itself.
    fn benchmark_earning(&self, benchmark: &BenchmarkScores, line: usize) -> Option<Earning> {
        let score = *benchmark.scores.get(line)?;
        let excess = if self.score == Score::LogReturn { libm::expm1(score) } else { score };
        let total = if self.benchmark_pays_cash { benchmark.values[line] } else { excess };
        Some(Earning { total, cash: total - excess })
    }

    /// Advances over a chunk's rows, and writes the account's return and score in the lines that have one.
    pub fn score(&mut self, values: &Values, benchmark: &BenchmarkScores, scores: &mut ModelScores) {
        let mut scored = benchmark.rows.wanted.iter().enumerate().peekable();
        let mut discarded = benchmark.rows.discarded.iter().peekable();
        for row in 0..benchmark.rows.inside.end {
            let has_value = values[self.value][row].is_finite();
            let earning =
                Earning { total: values[self.returns][row], cash: self.cash.map_or(0.0, |cash| values[cash][row]) };
            let earning = Some(earning).filter(|earning| !earning.total.is_nan());
            let line = scored.next_if(|(_, next)| **next == row).map(|(line, _)| line);
            let is_discarded = discarded.next_if_eq(&&row).is_some() && line.is_none();
            match (earning, line) {
                // A ruin counts wherever it happens.
                _ if self.pending.own.is_some_and(|own| own.total <= -1.0) => {
                    if let Some(line) = line {
                        self.pending = Pending::default();
                        scores.set(line, self.slot, (-1.0, f64::NEG_INFINITY));
                    }
                }
                (Some(earning), _) if is_discarded && earning.total <= -1.0 && row >= benchmark.rows.inside.start => {
                    self.pending.own = Some(earning);
                }
                _ if is_discarded => self.pending = Pending { is_unmatched: !has_value, ..Pending::default() },
                (Some(earning), Some(line)) => self.settle(earning, line, benchmark, scores),
                (Some(earning), None) => self.pending.own = Some(earning.after(self.pending.own)),
                (None, _) if has_value => self.pending = Pending::default(),
                (None, Some(line)) => {
                    let missed = self.benchmark_earning(benchmark, line);
                    self.pending.benchmark = missed.map(|missed| missed.after(self.pending.benchmark));
                }
                (None, None) => {}
            }
        }
    }

    fn settle(&mut self, earning: Earning, line: usize, benchmark: &BenchmarkScores, scores: &mut ModelScores) {
        let pending = std::mem::take(&mut self.pending);
        let earning = earning.after(pending.own);
        if earning.total <= -1.0 {
            return scores.set(line, self.slot, (-1.0, f64::NEG_INFINITY));
        }
        if pending.is_unmatched {
            return;
        }
        let own = earning.score(self.score);
        scores.set(line, self.slot, (earning.total, own));
        if let Some(latest) = self.benchmark_earning(benchmark, line).filter(|_| pending.benchmark.is_some()) {
            let over_span = latest.after(pending.benchmark).score(self.score);
            scores
                .block
                .set_arrears(Arrears { line, slot: self.slot, own, benchmark: over_span }, benchmark.scores[line]);
        }
    }
}
