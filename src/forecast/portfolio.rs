//! A position on many assets, whose values are weights.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::books::Books;
use super::decision::{Decision, Turn};
use super::scoring::{Trades, log_return};
use super::{BenchmarkScores, Protocol};
use crate::base::lanes::{sum_of_pairs, vectorised};
use crate::expr::{Expr, Graph, NodeId, Status, Values};
use crate::scores::HUGE;
use crate::spec::{Kind, Score, Timing};

#[derive(Clone, Serialize, Deserialize)]
pub struct Portfolio {
    /// The weights as they are decided, and as they meet the target.
    decided: NodeId,
    in_force: Decision,
    /// By asset, the weight as decided in its newest row.
    pub newest: Vec<f64>,
    desk: Desk,
}

/// Trades the weights that are in force.
#[derive(Clone, Serialize, Deserialize)]
struct Desk {
    target: NodeId,
    score: Score,
    cost: f64,
    books: Books,
    /// The weights that were closed in rows that are not scored. The next score pays for that.
    closed: f64,
    trades: Trades,
}

#[inline(always)]
fn or_zero(value: f64) -> f64 {
    if value.abs() < HUGE { value } else { 0.0 }
}

impl Portfolio {
    pub fn new(position: &Expr, timing: Timing, protocol: &Protocol, graph: &mut Graph) -> Self {
        let decided = graph.add(position, 0, &protocol.features);
        Self {
            decided: graph.per_asset(decided),
            in_force: Decision::new(Kind::Position, position, timing, protocol, graph),
            newest: Vec::new(),
            desk: Desk {
                target: protocol.target_node(graph).expect("a position is refused without a target"),
                score: protocol.score,
                cost: protocol.cost,
                books: Books::new(protocol.target_span),
                closed: 0.0,
                trades: Trades::default(),
            },
        }
    }

    pub fn nodes_mut(&mut self) -> impl Iterator<Item = &mut NodeId> {
        [&mut self.decided, &mut self.desk.target].into_iter().chain(self.in_force.nodes_mut())
    }

    pub fn trades(&self) -> Trades {
        self.desk.trades
    }

    /// Advances over the benchmark's rows, and returns the mean weight and the score in each.
    pub fn score(&mut self, values: &Values, benchmark: &BenchmarkScores) -> Vec<(f64, f64)> {
        self.decide(values, benchmark.rows.inside.clone());
        let mut cells = Vec::with_capacity(benchmark.rows.wanted.len());
        let desk = &mut self.desk;
        self.in_force.advance(values, benchmark, false, |turn| match turn {
            Turn::Returned(asset) => desk.closed += desk.books.close(asset),
            Turn::Scored { row, in_force } => {
                cells.push(vectorised!(desk.trade(values, row, in_force, row < benchmark.single_until)))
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
}

impl Desk {
    /// While it `is_single`, with one asset so far, a missing weight means what it does without assets.
    #[inline(always)]
    fn trade(&mut self, values: &Values, row: usize, weights: &[f64], is_single: bool) -> (f64, f64) {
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
        let halted = values.roll.assets_that_are(Status::Halted, row);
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
