//! A position on many assets, whose values are weights.

use serde::{Deserialize, Serialize};
use std::ops::Range;

use super::books::Books;
use super::scoring::{Trades, log_return};
use super::{BenchmarkScores, Protocol};
use crate::base::lanes::{sum_of_pairs, vectorised};
use crate::expr::{Expr, Graph, NodeId, Status, Values};
use crate::scores::HUGE;
use crate::spec::Score;

#[derive(Clone, Serialize, Deserialize)]
pub struct Portfolio {
    /// The weights as they are decided, and as they meet the target a horizon later.
    decided: NodeId,
    in_force: NodeId,
    target: NodeId,
    score: Score,
    cost: f64,
    books: Books,
    /// The weights that were closed in rows that are not scored. The next score pays for that.
    closed: f64,
    /// By asset, the weight as decided in its newest row.
    pub newest: Vec<f64>,
    pub trades: Trades,
}

#[inline(always)]
fn or_zero(value: f64) -> f64 {
    if value.abs() < HUGE { value } else { 0.0 }
}

impl Portfolio {
    pub fn new(position: &Expr, protocol: &Protocol, graph: &mut Graph) -> Self {
        let nodes = [graph.add(position, 0, &protocol.features), protocol.position_in_force(position, graph)];
        let [decided, in_force] = nodes.map(|node| graph.per_asset(node));
        Self {
            decided,
            in_force,
            target: protocol.target_node(graph).expect("a position is refused without a target"),
            score: protocol.score,
            cost: protocol.cost,
            books: Books::new(protocol.target_span),
            closed: 0.0,
            newest: Vec::new(),
            trades: Trades::default(),
        }
    }

    pub fn nodes_mut(&mut self) -> [&mut NodeId; 3] {
        [&mut self.decided, &mut self.in_force, &mut self.target]
    }

    /// Advances over the benchmark's rows, and returns the mean weight and the score in each.
    pub fn score(&mut self, values: &Values, benchmark: &BenchmarkScores) -> Vec<(f64, f64)> {
        self.decide(values, benchmark.rows.inside.clone());
        let mut cells = Vec::with_capacity(benchmark.rows.wanted.len());
        let mut scored = benchmark.rows.wanted.iter().peekable();
        vectorised!(for row in benchmark.rows.inside.clone() {
            for asset in assets_that_are(Status::Returned, values.roll.statuses(row)) {
                self.closed += self.books.close(asset);
            }
            if scored.next_if_eq(&&row).is_some() {
                cells.push(self.trade(values, row, row < benchmark.single_until));
            }
        });
        cells
    }

    /// Notes each asset's weight in the last of these `rows` in which it is not halted.
    fn decide(&mut self, values: &Values, rows: Range<usize>) {
        if rows.is_empty() {
            return;
        }
        self.newest.resize(values.assets(), 0.0);
        for (asset, newest) in self.newest.iter_mut().enumerate() {
            match rows
                .clone()
                .map(|row| (row, values.roll.status(row, asset)))
                .rfind(|&(_, status)| status != Status::Halted)
            {
                Some((_, Status::Gone)) => *newest = 0.0,
                Some((row, _)) => *newest = or_zero(values.cell(self.decided, row, asset)),
                None => {}
            }
        }
    }

    /// While it `is_single`, with one asset so far, a missing weight means what it does without assets.
    #[inline(always)]
    fn trade(&mut self, values: &Values, row: usize, is_single: bool) -> (f64, f64) {
        let weights = values.row(self.in_force, row);
        let held = self.books.turn(weights.len());
        self.trades.rows += 1;
        let known = sum_of_pairs(weights, weights, |weight, _| f64::from(weight.abs() < HUGE));
        if is_single && known == 0.0 {
            return (f64::NAN, f64::NAN);
        }
        let net = sum_of_pairs(weights, weights, |weight, _| or_zero(weight));
        let earned =
            sum_of_pairs(weights, values.row(self.target, row), |weight, target| or_zero(weight) * or_zero(target));
        // A halted asset has no weight in force. It sits out the trade, and then gets its position back.
        let halted = assets_that_are(Status::Halted, values.roll.statuses(row));
        let halted = Vec::from_iter(halted.map(|asset| (asset, std::mem::take(&mut held[asset]))));
        let traded = sum_of_pairs(weights, held, |weight, held| (or_zero(weight) - held).abs())
            + std::mem::take(&mut self.closed);
        for (held, &weight) in held.iter_mut().zip(weights) {
            *held = or_zero(weight);
        }
        for (asset, position) in halted {
            self.books.sit_out(asset, position);
        }
        self.trades.amount += traded;
        let after_costs = earned - self.cost * traded;
        (net / known, if self.score == Score::LogReturn { log_return(after_costs) } else { after_costs })
    }
}

fn assets_that_are(status: Status, statuses: &[Status]) -> impl Iterator<Item = usize> {
    (0..statuses.len()).filter(move |&asset| statuses[asset] == status)
}
