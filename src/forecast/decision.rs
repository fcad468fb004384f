//! A model's value for each asset, as it meets the target: late, and changed only when it is rebalanced.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::holding::Holding;
use super::{BenchmarkScores, Protocol};
use crate::expr::{Expr, Graph, NodeId, Status, Values};
use crate::spec::{Kind, Timing};

#[derive(Clone, Serialize, Deserialize)]
pub struct Decision {
    in_force: NodeId,
    holding: Option<Holding>,
}

/// What a [`Decision`] comes upon, row by row.
pub enum Turn<'a> {
    /// This asset was gone, and starts afresh.
    Returned(usize),
    Scored {
        row: usize,
        in_force: &'a [f64],
    },
}

impl Decision {
    pub fn new(kind: Kind, expr: &Expr, timing: Timing, protocol: &Protocol, graph: &mut Graph) -> Self {
        let in_force = protocol.in_force(kind, expr, timing, graph);
        Self { in_force: graph.per_asset(in_force), holding: Holding::new(timing.rebalance, graph) }
    }

    pub fn nodes_mut(&mut self) -> impl Iterator<Item = &mut NodeId> {
        [&mut self.in_force].into_iter().chain(self.holding.as_mut().and_then(Holding::node_mut))
    }

    /// Advances over the benchmark's rows. See [`Holding::hold`] for `waits`.
    #[inline(always)]
    pub fn advance(&mut self, values: &Values, benchmark: &BenchmarkScores, waits: bool, mut visit: impl FnMut(Turn)) {
        let Range { start, end } = benchmark.rows.inside;
        let mut scored = benchmark.rows.wanted.iter().peekable();
        let mut held = Vec::new();
        for row in start..end {
            for asset in values.roll.assets_that_are(Status::Returned, row) {
                self.holding.iter_mut().for_each(|holding| holding.forget(asset));
                visit(Turn::Returned(asset));
            }
            if scored.next_if_eq(&&row).is_none() {
                continue;
            }
            let mut in_force = values.row(self.in_force, row);
            if let Some(holding) = &mut self.holding {
                in_force.clone_into(&mut held);
                holding.hold(values, row, &mut held, waits);
                in_force = &held;
            }
            visit(Turn::Scored { row, in_force });
        }
    }
}
