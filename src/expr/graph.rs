//! The evaluation graph. Equal subexpressions are one node, with one state.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::window::RollingWindow;
use super::{Buffer, Expr, Features, Op};
use crate::base::double::Double;
use crate::base::frame::Frame;
use crate::base::lanes::vectorised;
use crate::base::names::Names;

pub type NodeId = usize;

/// Every node's values over some rows, indexed by [`NodeId`].
pub type Values<'a> = Vec<Cow<'a, [f64]>>;

#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
enum Node {
    Number(u64),
    Column(String),
    Apply(Op, Vec<NodeId>),
}

#[derive(Clone, Serialize, Deserialize)]
enum State {
    None,
    Window(Box<RollingWindow>),
    /// The running value of `ema`, `cumsum` and their like, once there is one.
    Last(Option<Double>),
}

/// Nodes stand after their operands, so one sweep evaluates them all.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Graph {
    #[serde(with = "indexmap::map::serde_seq")]
    nodes: IndexMap<Node, State>,
    features: HashMap<String, NodeId>,
    /// Of the nodes that lags and windows read.
    buffers: BTreeMap<NodeId, Buffer>,
}

impl Graph {
    /// The node for `expr` as it was `lag` rows earlier.
    pub fn add(&mut self, expr: &Expr, lag: usize, features: &Features) -> NodeId {
        self.add_features_of(expr, features);
        let node = self.add_tree(expr);
        if lag == 0 || expr.constant().is_some() { node } else { self.intern(Node::Apply(Op::Lag(lag), vec![node])) }
    }

    /// Works from a list, because a chain of features may be longer than the stack is deep.
    fn add_features_of(&mut self, expr: &Expr, features: &Features) {
        let mut unseen = vec![expr];
        let mut needed = std::collections::BTreeSet::new();
        while let Some(expr) = unseen.pop() {
            match expr {
                Expr::Feature(name) if !self.features.contains_key(name) => {
                    let (index, _, definition) = features.definitions().get_full(name).expect("features are bound");
                    unseen.extend(needed.insert(index).then_some(&**definition));
                }
                Expr::Apply(_, arguments) => unseen.extend(arguments.iter().map(|argument| &**argument)),
                _ => {}
            }
        }
        for (name, definition) in needed.into_iter().filter_map(|index| features.definitions().get_index(index)) {
            let node = self.add_tree(definition);
            self.features.insert(name.clone(), node);
        }
    }

    fn add_tree(&mut self, expr: &Expr) -> NodeId {
        let node = match expr {
            Expr::Number(bits) => Node::Number(*bits),
            Expr::Column(name) => Node::Column(name.clone()),
            Expr::Feature(name) => return self.features[name],
            Expr::Apply(Op::Change(op, rows), arguments) => {
                let now = self.add_tree(&arguments[0]);
                let before = self.intern(Node::Apply(Op::Lag(*rows), vec![now]));
                Node::Apply(Op::Binary(*op), vec![now, before])
            }
            Expr::Apply(op, arguments) => Node::Apply(*op, arguments.iter().map(|a| self.add_tree(a)).collect()),
        };
        self.intern(node)
    }

    fn intern(&mut self, node: Node) -> NodeId {
        if let Node::Apply(op, operands) = &node
            && let Some(rows) = op.reach()
        {
            self.buffers.entry(operands[0]).or_default().reach_back(rows);
        }
        let state = match node {
            Node::Apply(Op::Window(statistic, rows), _) => State::Window(Box::new(RollingWindow::new(statistic, rows))),
            Node::Apply(Op::Ema(_) | Op::Cumsum | Op::Hold | Op::LastValue, _) => State::Last(None),
            _ => State::None,
        };
        self.insert(node, state)
    }

    fn insert(&mut self, node: Node, state: State) -> NodeId {
        let entry = self.nodes.entry(node);
        let id = entry.index();
        entry.or_insert(state);
        id
    }

    /// Takes in a graph that has seen the same rows. Returns its nodes' new ids.
    pub fn absorb(&mut self, other: Graph) -> Vec<NodeId> {
        let mut ids = Vec::with_capacity(other.nodes.len());
        for (mut node, state) in other.nodes {
            if let Node::Apply(_, operands) = &mut node {
                for operand in operands.iter_mut() {
                    *operand = ids[*operand];
                }
            }
            ids.push(self.insert(node, state));
        }
        for (node, buffer) in other.buffers {
            self.buffers.entry(ids[node]).or_default().absorb(buffer);
        }
        ids
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    /// The values that all its lags and windows hold.
    pub fn buffered(&self) -> usize {
        let held = |state: &State| match state {
            State::Window(window) => window.len(),
            State::None | State::Last(_) => 0,
        };
        self.nodes.values().map(held).chain(self.buffers.values().map(|buffer| buffer.values().len())).sum()
    }

    /// What its buffers will take once they have seen so many rows.
    pub fn most_bytes(&self, rows: usize) -> usize {
        self.buffers.values().map(|buffer| buffer.most_bytes(rows)).sum()
    }

    pub fn columns(&self) -> Names {
        let name = |node: &Node| if let Node::Column(name) = node { Some(name.clone()) } else { None };
        self.nodes.keys().filter_map(name).collect()
    }

    /// Advances every node over the next rows.
    pub fn run<'a>(&mut self, frame: &'a Frame, rows: Range<usize>) -> Values<'a> {
        let mut values: Values<'a> = Vec::with_capacity(self.nodes.len());
        for (node, state) in &mut self.nodes {
            let next: Cow<[f64]> = match node {
                Node::Number(bits) => vec![f64::from_bits(*bits); rows.len()].into(),
                Node::Column(name) => match frame.column(name) {
                    Some(column) => column[rows.clone()].into(),
                    None => vec![f64::NAN; rows.len()].into(),
                },
                Node::Apply(op, operands) if op.reach().is_some() => {
                    let mut out = vec![f64::NAN; rows.len()];
                    vectorised!(look_back(*op, state, self.buffers[&operands[0]].values(), &mut out));
                    out.into()
                }
                Node::Apply(op, operands) => {
                    let operand = |index: usize| &*values[operands[index.min(operands.len() - 1)]];
                    let mut out = operand(0).to_vec();
                    let b = operand(1);
                    let c = operand(2);
                    vectorised!(apply(*op, state, &mut out, b, c));
                    out.into()
                }
            };
            if let Some(buffer) = self.buffers.get_mut(&values.len()) {
                buffer.extend(&next);
            }
            values.push(next);
        }
        values
    }
}

/// Gives `out` a lag or a window's statistic for each of the last rows of `buffered`.
#[inline(always)]
fn look_back(op: Op, state: &mut State, buffered: &[f64], out: &mut [f64]) {
    let first = buffered.len() - out.len();
    match (op, state) {
        (Op::Lag(rows), _) => {
            for (row, out) in (first..).zip(out).filter(|&(row, _)| row >= rows) {
                *out = buffered[row - rows];
            }
        }
        (_, State::Window(window)) => {
            for (row, out) in (first..).zip(out) {
                *out = window.push(&buffered[..=row]);
            }
        }
        _ => unreachable!("every window is given its state"),
    }
}

/// Turns the first operand, `xs`, into the result.
#[inline(always)]
fn apply(op: Op, state: &mut State, xs: &mut [f64], second: &[f64], third: &[f64]) {
    match (op, state) {
        (Op::Unary(op), _) => {
            for x in xs {
                *x = op.apply(*x);
            }
        }
        (Op::Binary(op), _) => {
            for (x, &y) in xs.iter_mut().zip(second) {
                *x = op.apply(*x, y);
            }
        }
        (Op::If, _) => {
            for (x, (&yes, &no)) in xs.iter_mut().zip(second.iter().zip(third)).filter(|(x, _)| !x.is_nan()) {
                *x = if *x != 0.0 { yes } else { no };
            }
        }
        (Op::Hold, State::Last(signal)) => {
            for (long, &short) in xs.iter_mut().zip(second) {
                match (long.abs() > 0.0, short.abs() > 0.0) {
                    (true, false) => *signal = Some(1f64.into()),
                    (false, true) => *signal = Some((-1f64).into()),
                    _ if !long.is_nan() && !short.is_nan() => *signal = signal.or(Some(Double::ZERO)),
                    _ => {}
                }
                *long = signal.map_or(f64::NAN, |signal| signal.high);
            }
        }
        (Op::LastValue, State::Last(last)) => {
            for x in xs {
                let before = last.map_or(f64::NAN, |last| last.high);
                if x.is_finite() {
                    *last = Some((*x).into());
                }
                *x = before;
            }
        }
        (_, State::Last(last)) => {
            for x in xs {
                if !x.is_finite() {
                    *x = f64::NAN;
                    continue;
                }
                let next = match (op, *last) {
                    (_, None) => Double::from(*x),
                    (Op::Ema(rows), Some(last)) => {
                        last + (Double::from(*x) - last) * (2.0 / (rows as f64 + 1.0)).into()
                    }
                    (_, Some(last)) => last + (*x).into(),
                };
                *last = Some(next);
                *x = next.high;
            }
        }
        _ => unreachable!("every stateful node is given its state"),
    }
}
