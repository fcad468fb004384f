//! A position on many assets, whose values are weights.

use serde::{Deserialize, Serialize};

use super::scoring::{Trades, log_return};
use super::{BenchmarkScores, Protocol};
use crate::base::lanes::{sum_of_pairs, vectorised};
use crate::expr::{Expr, Graph, NodeId, Values};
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
    /// By asset: in the last scored row, and as decided in the newest row. It starts flat.
    held: Vec<f64>,
    pub newest: Vec<f64>,
    pub trades: Trades,
}

#[inline(always)]
fn or_zero(value: f64) -> f64 {
    if value.abs() < HUGE { value } else { 0.0 }
}

impl Portfolio {
    pub fn new(position: &Expr, protocol: &Protocol, graph: &mut Graph) -> Self {
        let [decided, in_force] = [0, protocol.horizon].map(|lag| {
            let node = graph.add(position, lag, &protocol.features);
            graph.per_asset(node)
        });
        Self {
            decided,
            in_force,
            target: protocol.target_node(graph).expect("a position is refused without a target"),
            score: protocol.score,
            cost: protocol.cost,
            held: Vec::new(),
            newest: Vec::new(),
            trades: Trades::default(),
        }
    }

    pub fn nodes_mut(&mut self) -> [&mut NodeId; 3] {
        [&mut self.decided, &mut self.in_force, &mut self.target]
    }

    /// Advances over the benchmark's rows, and returns the mean weight and the score in each.
    pub fn score(&mut self, values: &Values, benchmark: &BenchmarkScores) -> Vec<(f64, f64)> {
        self.held.resize(values.assets(), 0.0);
        if let Some(row) = benchmark.rows.inside.clone().next_back() {
            self.newest.clear();
            self.newest.extend(values.row(self.decided, row).iter().copied().map(or_zero));
        }
        let mut cells = Vec::with_capacity(benchmark.rows.wanted.len());
        vectorised!(for &row in &benchmark.rows.wanted {
            let is_single = row < benchmark.single_until;
            cells.push(self.trade(values.row(self.in_force, row), values.row(self.target, row), is_single));
        });
        cells
    }

    /// While it `is_single`, with one asset so far, a missing weight means what it does without assets.
    #[inline(always)]
    fn trade(&mut self, weights: &[f64], targets: &[f64], is_single: bool) -> (f64, f64) {
        self.trades.rows += 1;
        let known = sum_of_pairs(weights, weights, |weight, _| f64::from(weight.abs() < HUGE));
        if is_single && known == 0.0 {
            return (f64::NAN, f64::NAN);
        }
        let net = sum_of_pairs(weights, weights, |weight, _| or_zero(weight));
        let earned = sum_of_pairs(weights, targets, |weight, target| or_zero(weight) * or_zero(target));
        let traded = sum_of_pairs(weights, &self.held, |weight, held| (or_zero(weight) - held).abs());
        for (held, &weight) in self.held.iter_mut().zip(weights) {
            *held = or_zero(weight);
        }
        self.trades.amount += traded;
        let after_costs = earned - self.cost * traded;
        (net / known, if self.score == Score::LogReturn { log_return(after_costs) } else { after_costs })
    }
}
