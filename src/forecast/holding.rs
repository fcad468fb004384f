//! Keeps positions as they are between the rows in which they are rebalanced.

use serde::{Deserialize, Serialize};

use crate::expr::{Builder, Function, Graph, NodeId, Status, Values};
use crate::spec::Rebalance;

#[derive(Clone, Serialize, Deserialize)]
enum Schedule {
    /// So many scored rows lie between two changes, of which so many are left.
    Rows { between: usize, left: usize },
    /// The node that numbers the periods, and the period of the last change.
    Calendar { periods: NodeId, last: Option<f64> },
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Holding {
    schedule: Schedule,
    /// By asset, the value that was last taken up.
    held: Vec<f64>,
}

impl Holding {
    /// `None` for a position that changes in every row.
    pub fn new(rebalance: Rebalance, graph: &mut Graph) -> Option<Self> {
        let mut by_calendar =
            |periods: Function| Schedule::Calendar { periods: graph.apply(periods.into(), &[]), last: None };
        let schedule = match rebalance {
            Rebalance::Every(1) => return None,
            Rebalance::Every(rows) => Schedule::Rows { between: rows - 1, left: 0 },
            Rebalance::Weekly => by_calendar(Function::WhichWeek),
            Rebalance::Monthly => by_calendar(Function::WhichMonth),
        };
        Some(Self { schedule, held: Vec::new() })
    }

    pub fn node_mut(&mut self) -> Option<&mut NodeId> {
        if let Schedule::Calendar { periods, .. } = &mut self.schedule { Some(periods) } else { None }
    }

    /// Drops the value of an asset that starts afresh.
    pub fn forget(&mut self, asset: usize) {
        if let Some(held) = self.held.get_mut(asset) {
            *held = f64::NAN;
        }
    }

    /// Takes a scored row, and replaces the `wanted` values by those in force. A benchmark decides which rows are scored, so
    /// one that `waits` lets no row count before it has a value.
    pub fn hold(&mut self, values: &Values, row: usize, wanted: &mut [f64], waits: bool) {
        let is_due = match self.schedule {
            Schedule::Rows { left, .. } => left == 0,
            Schedule::Calendar { periods, last } => last != Some(values[periods][row]),
        };
        if is_due && waits && wanted.iter().all(|value| value.is_nan()) {
            return;
        }
        match &mut self.schedule {
            Schedule::Rows { between, left } => *left = if is_due { *between } else { *left - 1 },
            Schedule::Calendar { periods, last } => *last = Some(values[*periods][row]),
        }
        self.held.resize(wanted.len(), f64::NAN);
        for (asset, (held, wanted)) in self.held.iter_mut().zip(wanted).enumerate() {
            let is_absent = values.roll.status(row, asset).is_absent();
            if is_due && values.roll.status(row, asset) != Status::Halted {
                *held = *wanted;
            }
            *wanted = if is_absent { f64::NAN } else { *held };
        }
    }
}
