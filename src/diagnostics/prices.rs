//! Watches the prices that returns are taken of, for one that is zero, negative or infinite.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::Symptom;
use crate::expr::{Expr, Graph, NodeId, PanelName, Values};
use crate::forecast::Protocol;

#[derive(Clone, Copy, Serialize, Deserialize)]
struct BadPrice {
    /// Its place among [`Protocol::positive_prices`], and its asset.
    series: usize,
    asset: usize,
    value: f64,
    time: i64,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct PriceWatch {
    nodes: Vec<NodeId>,
    first: Option<BadPrice>,
    count: u64,
}

impl PriceWatch {
    pub fn new(protocol: &Protocol, graph: &mut Graph) -> Self {
        let nodes = protocol.positive_prices().iter().map(|price| graph.add(price, 0, &protocol.features)).collect();
        Self { nodes, first: None, count: 0 }
    }

    pub fn observe(&mut self, values: &Values, rows: Range<usize>, times: &[i64]) {
        for row in rows {
            for (series, &node) in self.nodes.iter().enumerate() {
                for (asset, &value) in values.row(node, row).iter().enumerate() {
                    if value <= 0.0 || value == f64::INFINITY {
                        self.first.get_or_insert(BadPrice { series, asset, value, time: times[row] });
                        self.count += 1;
                    }
                }
            }
        }
    }

    /// The symptom, with the column that the first bad price comes from, if it reads any.
    pub fn symptom(&self, protocol: &Protocol) -> Option<(Symptom, Option<String>)> {
        let BadPrice { series, asset, value, time } = self.first?;
        let inputs = protocol.features.inputs_of(&protocol.positive_prices()[series]);
        let column = inputs.first().and_then(|input| match (&**input, protocol.features.panel()) {
            (Expr::Field(field), Some(panel)) => Some(PanelName { field, asset: &panel.assets()[asset] }.to_string()),
            (input, _) => input.input_name().cloned(),
        });
        Some((Symptom::BadPrice { value, time, count: self.count }, column))
    }
}
