//! The factors' returns in the scored rows.

use serde::{Deserialize, Serialize};

use crate::expr::{Graph, NodeId, Values};
use crate::forecast::benchmark_scores::RowRoles;
use crate::forecast::{Factors, Protocol};
use crate::scores::HUGE;

/// Reads the named factors off the graph.
#[derive(Clone, Serialize, Deserialize)]
pub struct FactorReader {
    nodes: Vec<NodeId>,
    /// Where returns are taken of prices, the next one covers the rows that were not scored, and so must the factors.
    spans_gaps: bool,
    carried: Vec<f64>,
    /// The rows between `from` and `until` that lack a factor.
    pub incomplete_rows: usize,
}

/// A factor with a value for each asset stands for their mean.
fn value(values: &Values, node: NodeId, row: usize) -> f64 {
    let known = || values.row(node, row).iter().filter(|value| value.abs() < HUGE);
    known().sum::<f64>() / known().count() as f64
}

impl FactorReader {
    pub fn new(factors: &Factors, protocol: &Protocol, graph: &mut Graph) -> Self {
        Self {
            nodes: factors.named.iter().map(|(_, expr)| graph.add(expr, 0, &protocol.features)).collect(),
            spans_gaps: protocol.prices().is_some() || protocol.benchmark.account().is_some(),
            carried: vec![0.0; factors.named.len()],
            incomplete_rows: 0,
        }
    }

    pub fn nodes_mut(&mut self) -> &mut [NodeId] {
        &mut self.nodes
    }

    pub fn has_all(&self, values: &Values, row: usize) -> bool {
        self.nodes.iter().all(|&node| !value(values, node, row).is_nan())
    }

    /// The factors of each of the wanted `rows`, line after line. `is_passed_over` tells the rows whose moves the
    /// next return includes.
    pub fn read(&mut self, values: &Values, rows: &RowRoles, is_passed_over: impl Fn(usize) -> bool) -> Vec<f64> {
        let mut lines = Vec::with_capacity(rows.wanted.len() * self.nodes.len());
        let mut wanted = rows.wanted.iter().peekable();
        for row in rows.inside.clone() {
            let own = self.nodes.iter().map(|&node| value(values, node, row));
            if wanted.next_if_eq(&&row).is_some() {
                lines.extend(own.zip(&mut self.carried).map(|(value, carried)| value + std::mem::take(carried)));
            } else if self.spans_gaps && is_passed_over(row) {
                for (value, carried) in own.zip(&mut self.carried).filter(|(value, _)| !value.is_nan()) {
                    *carried += value;
                }
            } else {
                self.carried.fill(0.0);
            }
        }
        lines
    }
}
