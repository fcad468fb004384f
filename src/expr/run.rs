//! Takes a graph's nodes through some rows.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;

use rayon::prelude::*;

use super::buffer::RowBuffer;
use super::graph::Node;
use super::operators::{State, apply, look_back};
use super::per_asset::{Operation, read_field, read_presence};
use super::{Buffer, Features, Graph, NodeId, Op, Panel, Values};
use crate::base::frame::Frame;
use crate::base::lanes::{vectorised, worth_sharing};
use crate::base::time::YEAR;

/// All that a node may read.
struct Inputs<'a, 'frame> {
    frame: &'frame Frame,
    rows: Range<usize>,
    values: &'a Values<'frame>,
    buffers: &'a BTreeMap<NodeId, Buffer>,
}

/// A node whose turn has come, with the memory of its last values.
struct Task<'a, 'frame> {
    id: NodeId,
    node: &'a Node,
    state: &'a mut State,
    memory: Cow<'frame, [f64]>,
}

impl Graph {
    /// Advances every node over the next rows, which are at least one. `values` lends the memory of the last run.
    pub fn run<'a>(&mut self, features: &Features, frame: &'a Frame, rows: Range<usize>, values: &mut Values<'a>) {
        values.rows = rows.len();
        let panel = features.panel().map(|panel| &**panel);
        if let Some(attendance) = &mut self.attendance {
            values.roll = attendance.call(panel, frame, rows.clone());
        }
        match panel {
            Some(panel) => self.run_panel(panel, frame, rows, values),
            None => self.run_series(frame, rows, values),
        }
        if let Some(course) = values.roll.common.last().filter(|course| course.is_fresh) {
            for buffer in self.buffers.values_mut() {
                buffer.keep_last(course.rows.len());
            }
        }
    }

    fn run_series<'a>(&mut self, frame: &'a Frame, rows: Range<usize>, values: &mut Values<'a>) {
        values.nodes.clear();
        values.nodes.reserve(self.nodes.len());
        for (id, (node, state)) in self.nodes.iter_mut().enumerate() {
            let next = Inputs { frame, rows: rows.clone(), values, buffers: &self.buffers }.series(node, state);
            if let Some(buffer) = self.buffers.get_mut(&id) {
                buffer.extend_along(&next, &values.roll.common);
            }
            values.nodes.push(next);
        }
    }

    /// The cores share out the nodes of one depth, which cannot read each other.
    fn run_panel<'a>(&mut self, panel: &Panel, frame: &'a Frame, rows: Range<usize>, values: &mut Values<'a>) {
        values.assets = panel.assets().len();
        values.nodes.resize(self.nodes.len(), Cow::default());
        let mut depths = Vec::<usize>::with_capacity(self.nodes.len());
        let mut levels = Vec::<Vec<Task>>::new();
        for (id, (node, state)) in self.nodes.iter_mut().enumerate() {
            let depth = node.operands().iter().map(|&operand| depths[operand] + 1).max().unwrap_or(0);
            depths.push(depth);
            levels.resize_with(levels.len().max(depth + 1), Vec::new);
            levels[depth].push(Task { id, node, state, memory: std::mem::take(&mut values.nodes[id]) });
        }
        let fewest = worth_sharing(values.rows * values.assets);
        for level in levels {
            let inputs = Inputs { frame, rows: rows.clone(), values, buffers: &self.buffers };
            let evaluate = |task: Task<'_, 'a>| (task.id, inputs.in_panel(panel, &self.row_buffers, task));
            for (id, next) in level.into_par_iter().with_min_len(fewest).map(evaluate).collect::<Vec<_>>() {
                if let Some(buffer) = self.buffers.get_mut(&id) {
                    buffer.extend_along(&next, &values.roll.common);
                }
                values.nodes[id] = next;
            }
        }
        let buffers = Vec::from_iter(&mut self.row_buffers).into_par_iter().with_min_len(fewest);
        buffers.for_each(|(&node, buffer)| buffer.extend(&values[node], values.assets, &values.roll));
    }
}

impl<'frame> Inputs<'_, 'frame> {
    /// The values of a node that reads no assets.
    fn series(&self, node: &Node, state: &mut State) -> Cow<'frame, [f64]> {
        let rows = self.rows.len();
        match node {
            Node::Number(bits) => vec![f64::from_bits(*bits); rows].into(),
            Node::Column(name) => match self.frame.column(name) {
                Some(column) => column[self.rows.clone()].into(),
                None => vec![f64::NAN; rows].into(),
            },
            Node::Elapsed => self.elapsed(state).into(),
            Node::Apply(op, operands) if op.counts_rows() && !self.values.roll.common.is_empty() => {
                self.along_courses(*op, operands, state).into()
            }
            Node::Apply(op, operands) if op.reach().is_some() => {
                let mut out = vec![f64::NAN; rows];
                vectorised!(look_back(*op, state, self.buffers[&operands[0]].values(), &mut out));
                out.into()
            }
            Node::Apply(op, operands) => {
                let operand = |index: usize| &*self.values[operands[index.min(operands.len() - 1)]];
                let mut out = operand(0).to_vec();
                let b = operand(1);
                let c = operand(2);
                vectorised!(apply(*op, state, &mut out, b, c));
                out.into()
            }
            Node::Field(_) | Node::Presence | Node::PerAsset(..) => unreachable!("only a panel binds to assets"),
        }
    }

    fn elapsed(&self, state: &mut State) -> Vec<f64> {
        let State::Time(last) = state else { unreachable!("the node is given its state") };
        let years = |&time: &i64| last.replace(time).map_or(0.0, |last| time.abs_diff(last) as f64 / YEAR);
        self.frame.times[self.rows.clone()].iter().map(years).collect()
    }

    /// The values of an operator that counts rows, where some rows do not exist for it.
    fn along_courses(&self, op: Op, operands: &[NodeId], state: &mut State) -> Vec<f64> {
        let courses = &self.values.roll.common;
        let mut out = vec![f64::NAN; self.rows.len()];
        let mut later_rows: usize = courses.iter().map(|course| course.rows.len()).sum();
        for course in courses {
            if course.is_fresh {
                *state = State::of(op);
            }
            later_rows -= course.rows.len();
            let gather = |node: NodeId| Vec::from_iter(course.rows.iter().map(|&row| self.values[node][row]));
            let mut own = vec![f64::NAN; course.rows.len()];
            if op.reach().is_some() {
                let buffered = self.buffers[&operands[0]].values();
                let end = buffered.len() - later_rows;
                let start = if course.is_fresh { end - own.len() } else { 0 };
                vectorised!(look_back(op, state, &buffered[start..end], &mut own));
            } else {
                own = gather(operands[0]);
                let second = gather(operands[operands.len() - 1]);
                vectorised!(apply(op, state, &mut own, &second, &second));
            }
            for (&row, value) in course.rows.iter().zip(own) {
                out[row] = value;
            }
        }
        out
    }

    /// The values of any node.
    fn in_panel(&self, panel: &Panel, earlier: &BTreeMap<NodeId, RowBuffer>, task: Task) -> Cow<'frame, [f64]> {
        let Task { node, state, memory, .. } = task;
        let assets = self.values.assets;
        let blank = || {
            let mut out = memory.into_owned();
            out.resize(self.rows.len() * assets, f64::NAN);
            out
        };
        let operation = |op: Op| {
            let operands = node.operands();
            Operation { op, operands, values: self.values, earlier: earlier.get(&operands[0]) }
        };
        let mut out;
        match (node, state) {
            (Node::Field(field), _) => {
                out = blank();
                read_field(panel, field, self.frame, self.rows.clone(), &mut out);
                self.values.roll.blank_absent(&mut out);
            }
            (Node::Presence, _) => {
                out = blank();
                read_presence(panel, self.frame, self.rows.clone(), &mut out);
                self.values.roll.blank_absent(&mut out);
            }
            (Node::PerAsset(op, _), State::ByAsset(states)) => {
                out = blank();
                vectorised!(operation(*op).evaluate(states, &mut out));
            }
            (&Node::Apply(op @ Op::Across(function), _), _) => {
                out = blank();
                vectorised!(operation(op).across(function, &mut out));
                out = out.iter().step_by(assets).copied().collect();
            }
            (_, state) => return self.series(node, state),
        }
        out.into()
    }
}
