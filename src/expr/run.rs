//! Takes a graph's nodes through some rows. The cores share out the nodes of one depth.

use std::borrow::Cow;
use std::mem::take;
use std::ops::Range;

use rayon::prelude::*;

use super::functions::Kernel;
use super::graph::Node;
use super::one_series::{Operation, elapsed};
use super::per_asset::{read_field, read_presence};
use super::state::{Memory, State};
use super::{Features, Graph, NodeId, Panel, Values};
use crate::base::frame::Frame;
use crate::base::lanes::worth_sharing;

/// Starting on a node takes about as long as a pass over this many numbers.
const NODE_WORK: usize = 32;

/// All that a node may read.
struct Inputs<'a, 'frame> {
    panel: Option<&'a Panel>,
    frame: &'frame Frame,
    rows: Range<usize>,
    values: &'a Values<'frame>,
    memories: &'a [Memory],
    /// The node that says which assets are present, if any other needs it.
    presence: Option<NodeId>,
}

/// A node whose turn has come, with what it remembers and its last values, whose room it takes again.
struct Task<'frame> {
    id: NodeId,
    memory: Memory,
    values: Cow<'frame, [f64]>,
}

impl Graph {
    /// Advances every node over the next rows, which are at least one. `values` lends the memory of the last run.
    pub fn run<'a>(&mut self, features: &Features, frame: &'a Frame, rows: Range<usize>, values: &mut Values<'a>) {
        let panel = features.panel().map(|panel| &**panel);
        values.rows = rows.len();
        values.assets = panel.map_or(0, |panel| panel.assets().len());
        values.nodes.resize(self.nodes.len(), Cow::default());
        if let Some(attendance) = &mut self.attendance {
            values.roll = attendance.call(panel, frame, rows.clone());
        }
        let presence = self.nodes.get_index_of(&Node::Presence);
        let fewest = worth_sharing(NODE_WORK + values.rows * values.assets.max(1));
        let mut tasks = Vec::new();
        for ids in &self.by_depth {
            let task =
                |&id: &NodeId| Task { id, memory: take(&mut self.memories[id]), values: take(&mut values.nodes[id]) };
            tasks.extend(ids.iter().map(task));
            let inputs = Inputs { panel, frame, rows: rows.clone(), values, memories: &self.memories, presence };
            tasks.par_iter_mut().with_min_len(fewest).for_each(|task| inputs.perform(&self.nodes[task.id], task));
            for task in tasks.drain(..) {
                self.memories[task.id] = task.memory;
                values.nodes[task.id] = task.values;
            }
        }
        self.remember(values, fewest);
    }

    /// Keeps the chunk's rows of the nodes with a value for each asset, now that all have read the earlier ones.
    fn remember(&mut self, values: &Values, fewest: usize) {
        if values.assets > 0 {
            let kept = self.memories.iter_mut().zip(&values.nodes);
            let kept = Vec::from_iter(kept.filter_map(|(memory, newest)| Some((memory.rows.as_mut()?, newest))));
            kept.into_par_iter()
                .with_min_len(fewest)
                .for_each(|(rows, newest)| rows.extend(newest, values.assets, &values.roll));
        }
        if let Some(course) = values.roll.common.last().filter(|course| course.is_fresh) {
            for buffer in self.memories.iter_mut().flat_map(|memory| &mut memory.buffer) {
                buffer.keep_last(course.rows.len());
            }
        }
    }
}

impl<'frame> Inputs<'_, 'frame> {
    fn perform(&self, node: &Node, Task { memory, values, .. }: &mut Task<'frame>) {
        let column = if let Node::Column(name) = node { self.frame.column(name) } else { None };
        *values = match column {
            Some(column) => column[self.rows.clone()].into(),
            None => {
                let mut out = take(values).into_owned();
                self.evaluate(node, &mut memory.state, &mut out);
                out.into()
            }
        };
        if let Some(buffer) = &mut memory.buffer {
            buffer.extend_along(values, &self.values.roll.common);
        }
    }

    fn evaluate(&self, node: &Node, state: &mut State, out: &mut Vec<f64>) {
        let Self { frame, values, memories, .. } = *self;
        let times = &frame.times[self.rows.clone()];
        let panel = || self.panel.expect("only a panel binds to assets");
        let operation = |op| Operation { op, operands: node.operands(), times, values, memories };
        let across = if let Node::Apply(op, _) | Node::PerAsset(op, _) = node
            && let Kernel::Across(kernel) = op.kernel()
        {
            Some((*op, kernel))
        } else {
            None
        };
        out.resize(
            if node.is_per_asset() || across.is_some() { values.rows * values.assets } else { values.rows },
            f64::NAN,
        );
        if let Some((op, kernel)) = across {
            operation(op).across(kernel, self.presence.expect("a comparison of assets adds their presence"), out);
            if !node.is_per_asset() {
                *out = out.iter().step_by(values.assets).copied().collect();
            }
            return;
        }
        match node {
            Node::Number(bits) => out.fill(f64::from_bits(*bits)),
            Node::Column(_) => out.fill(f64::NAN),
            Node::Elapsed => elapsed(times, state, out),
            Node::Apply(op, _) => operation(*op).of_one_series(state, out),
            Node::PerAsset(op, _) => operation(*op).per_asset(state, out),
            Node::Field(field) => {
                read_field(panel(), field, frame, self.rows.clone(), out);
                values.roll.blank_absent(out);
            }
            Node::Presence => {
                read_presence(panel(), frame, self.rows.clone(), out);
                values.roll.blank_absent(out);
            }
        }
    }
}
