//! A run of models of any kinds on one series, turned from node values into scores.

use std::collections::VecDeque;
use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use serde::{Deserialize, Serialize};

use super::accounts::AccountScorer;
use super::benchmark_scores::RowRoles;
use super::holding::Holding;
use super::model_scores::Line;
use super::regressions::Regressions;
use super::scoring::{Density, ScoreFunction, SharedRow, Trades};
use super::{BenchmarkScores, ModelScores, Protocol};
use crate::base::lanes::{LANES, flat_mut, prefetch, vectorised};
use crate::expr::{Expr, Function, Graph, NodeId, Status, Values};
use crate::scores::HUGE;
use crate::spec::Model;

/// A model whose values are a node's.
#[derive(Clone, Serialize, Deserialize)]
struct Direct {
    slot: usize,
    value: NodeId,
    variance: Option<NodeId>,
}

/// A model that is not traded as its values come.
#[derive(Clone, Serialize, Deserialize)]
struct Timed {
    slot: usize,
    /// A regression's forecasts wait so many scored rows. The graph delays every other model.
    delay: usize,
    waiting: VecDeque<f64>,
    holding: Option<Holding>,
}

impl Timed {
    fn advance(&mut self, values: &Values, row: usize, value: &mut f64, is_benchmark: bool) {
        if self.delay > 0 {
            self.waiting.push_back(*value);
            *value = (self.waiting.len() > self.delay).then(|| self.waiting.pop_front()).flatten().unwrap_or(f64::NAN);
        }
        if let Some(holding) = &mut self.holding {
            holding.hold(values, row, std::slice::from_mut(value), is_benchmark);
        }
    }

    fn start_afresh(&mut self) {
        self.waiting.clear();
        self.holding.iter_mut().for_each(|holding| holding.forget(0));
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct SeriesScorer {
    timed: Vec<Timed>,
    direct: Vec<Direct>,
    accounts: Vec<AccountScorer>,
    regressions: Vec<Regressions>,
    /// What is taken off a `returns` model.
    cash: Option<NodeId>,
    /// Whether the accounts and the benchmark both carry their returns across the rows that are not scored.
    bridges_gaps: bool,
    function: ScoreFunction,
}

/// An outside forecast comes without a variance, so it gets the mean square of its earlier errors.
fn error_variance(forecast: &Arc<Expr>, target: &Arc<Expr>) -> Arc<Expr> {
    let error = Expr::apply(Function::Subtract, &[target, forecast]);
    let known = Expr::apply(Function::Equal, &[&error, &error]);
    let square = Expr::apply(Function::Multiply, &[&error, &error]);
    Expr::apply(
        Function::Divide,
        &[&Expr::apply(Function::Cumsum, &[&square]), &Expr::apply(Function::Cumsum, &[&known])],
    )
}

impl SeriesScorer {
    pub fn new(models: &[&Model], protocol: &Protocol, graph: &mut Graph) -> Self {
        let mut direct = Vec::new();
        let mut timed = Vec::new();
        let mut accounts = Vec::new();
        let mut by_window = IndexMap::<_, Vec<_>>::new();
        for (slot, model) in models.iter().enumerate() {
            let timing = model.timing();
            let delay = model.regression().map_or(0, |_| timing.delay);
            let holding = Holding::new(timing.rebalance, graph);
            if delay > 0 || holding.is_some() {
                timed.push(Timed { slot, delay, waiting: VecDeque::new(), holding });
            }
            match model.formula() {
                Model::Regression(regression) => {
                    by_window.entry(regression.window).or_default().push((slot, regression))
                }
                Model::Expression(kind, expr) => {
                    let value = protocol.in_force(*kind, expr, timing, graph);
                    let variance = (protocol.target.as_ref().filter(|_| protocol.score.needs_variance()))
                        .map(|target| graph.add(&error_variance(expr, target), protocol.horizon, &protocol.features));
                    direct.push(Direct { slot, value, variance });
                }
                Model::Account(account) => accounts.push(AccountScorer::new(slot, model, account, protocol, graph)),
                Model::OnAsset(..) | Model::Traded(..) => unreachable!("a formula wraps no other"),
            }
        }
        let regressions = by_window.into_iter().map(|(window, members)| {
            let target = protocol.target_node(graph).expect("a regression is refused without a target");
            Regressions::new(window, &members, target, protocol, graph)
        });
        Self {
            regressions: regressions.collect(),
            timed,
            direct,
            accounts,
            cash: protocol.cash_per_row().map(|cash| graph.add(&cash, 0, &protocol.features)),
            bridges_gaps: protocol.benchmark_bridges_gaps(),
            function: ScoreFunction::new(models, protocol),
        }
    }

    pub fn len(&self) -> usize {
        self.function.len()
    }

    /// The values that its regressions' windows hold.
    pub fn buffered(&self) -> usize {
        self.regressions.iter().map(Regressions::buffered).sum()
    }

    pub fn trades(&self, slot: usize) -> Option<Trades> {
        self.function.trades(slot)
    }

    /// The nodes that the models read, so that they can be pointed at other values.
    pub fn nodes_mut(&mut self) -> impl Iterator<Item = &mut NodeId> {
        let direct =
            self.direct.iter_mut().flat_map(|direct| [&mut direct.value].into_iter().chain(&mut direct.variance));
        let accounts = self.accounts.iter_mut().flat_map(AccountScorer::nodes_mut);
        let regressions = self.regressions.iter_mut().flat_map(Regressions::nodes_mut);
        let calendars = self.timed.iter_mut().filter_map(|timed| timed.holding.as_mut()?.node_mut());
        direct.chain(accounts).chain(regressions).chain(calendars).chain(&mut self.cash)
    }

    /// Makes it read [one asset's values](Values::of_asset) of the nodes that are returned.
    pub fn localise(&mut self) -> Vec<NodeId> {
        let mut nodes = IndexSet::new();
        for node in self.nodes_mut() {
            (*node, _) = nodes.insert_full(*node);
        }
        nodes.into_iter().collect()
    }

    /// Appends models that have seen the same rows, in the same graph.
    pub fn absorb(&mut self, other: Self) {
        let offset = self.len();
        for mut theirs in other.regressions {
            theirs.shift_slots(offset);
            match self.regressions.iter_mut().find(|mine| mine.window == theirs.window) {
                Some(mine) => mine.absorb(theirs),
                None => self.regressions.push(theirs),
            }
        }
        self.direct.extend(other.direct.into_iter().map(|direct| Direct { slot: direct.slot + offset, ..direct }));
        self.timed.extend(other.timed.into_iter().map(|timed| Timed { slot: timed.slot + offset, ..timed }));
        for mut account in other.accounts {
            account.slot += offset;
            self.accounts.push(account);
        }
        self.function.absorb(other.function);
    }

    /// Advances over `rows`, and fills in every model's value for the wanted ones.
    fn evaluate(&mut self, values: &Values, rows: &RowRoles, scores: &mut ModelScores) {
        scores.reset_values(rows.wanted.len(), self.len(), self.function.score().needs_variance());
        // Eight columns at a time, so that each line is written whole.
        let columns: Vec<_> = self.direct.iter().map(|direct| (direct.slot, &*values[direct.value])).collect();
        for (index, block) in columns.chunks(LANES).enumerate() {
            for (line, &row) in flat_mut(&mut scores.values).chunks_exact_mut(scores.block.width()).zip(&rows.wanted) {
                // Columns are too short for the hardware to foresee, so the next eight are fetched in turn.
                if let Some((_, next)) = columns.get((index + 1) * LANES + row % LANES) {
                    prefetch(&next[row], 0);
                }
                for &(slot, column) in block.iter() {
                    line[slot] = column[row];
                }
            }
        }
        for (slot, variance) in self.direct.iter().filter_map(|direct| Some((direct.slot, direct.variance?))) {
            for (line, &row) in rows.wanted.iter().enumerate() {
                scores.line_mut(line).densities[slot] = Density { variance: values[variance][row], penalty: 0.0 };
            }
        }
        for regressions in &mut self.regressions {
            regressions.run(values, rows, scores);
        }
    }

    /// By model, the rows of [`BenchmarkScores::dropped`] that it could have been scored in. Regressions are
    /// not solved for those rows, and count wherever there is a target.
    pub fn count_dropped(&self, values: &Values, benchmark: &BenchmarkScores) -> Vec<u64> {
        let mut counts = vec![benchmark.dropped.iter().filter(|dropped| dropped.has_target).count() as u64; self.len()];
        for &Direct { slot, value, .. } in &self.direct {
            let needs_target = self.function.kind(slot).needs_target();
            let scorable = benchmark.dropped.iter().filter(|dropped| dropped.has_target || !needs_target);
            counts[slot] = scorable.filter(|dropped| values[value][dropped.row].abs() < HUGE).count() as u64;
        }
        for account in &self.accounts {
            let lost = benchmark.dropped.iter().filter(|dropped| values[account.returns][dropped.row].abs() < HUGE);
            counts[account.slot] = if self.bridges_gaps { 0 } else { lost.count() as u64 };
        }
        counts
    }

    /// Advances over the benchmark's rows, and writes each model's value and own score, which is NaN if it has none.
    pub fn score(&mut self, values: &Values, benchmark: &BenchmarkScores, scores: &mut ModelScores) {
        self.evaluate(values, &benchmark.rows, scores);
        let mut scored = benchmark.rows.wanted.iter().enumerate().peekable();
        for row in benchmark.rows.inside.clone() {
            if values.roll.status(row, 0) == Status::Returned {
                self.function.close_positions();
                self.timed.iter_mut().for_each(Timed::start_afresh);
            }
            let Some((line, _)) = scored.next_if(|(_, next)| **next == row) else { continue };
            let cash = self.cash.map_or(0.0, |cash| values[cash][row]);
            for timed in &mut self.timed {
                timed.advance(values, row, &mut scores.line_mut(line).values[timed.slot], benchmark.is_pending());
            }
            let Line { values, densities, scores } = scores.line_mut(line);
            // The benchmark has no values while it is scored itself.
            let rival = benchmark.values.get(line).copied().unwrap_or(values[0]);
            let shared = SharedRow { target: benchmark.targets[line], benchmark: rival, cash };
            vectorised!(self.function.row(shared, values, densities, scores));
        }
        for account in &mut self.accounts {
            account.score(values, benchmark, scores);
        }
    }
}
