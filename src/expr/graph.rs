//! The evaluation graph. Equal subexpressions are one node, with one state.

use std::collections::HashMap;

use indexmap::IndexSet;
use serde::{Deserialize, Serialize};

use super::attendance::Attendance;
use super::functions::{Builder, Function, Kernel, Op};
use super::state::{Memory, State};
use super::{Expr, Features, NodeId, Prices, Restarts};
use crate::base::names::Names;

#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) enum Node {
    Number(u64),
    Column(String),
    Elapsed,
    /// With one value a row.
    Apply(Op, Vec<NodeId>),
    /// These have a value for each asset, which is missing until the asset is first present. So it cannot matter
    /// when a search hears of an asset.
    Field(String),
    Presence,
    PerAsset(Op, Vec<NodeId>),
}

impl Node {
    pub(super) fn operands(&self) -> &[NodeId] {
        if let Self::Apply(_, operands) | Self::PerAsset(_, operands) = self { operands } else { &[] }
    }

    pub(super) fn is_per_asset(&self) -> bool {
        matches!(self, Self::Field(_) | Self::Presence | Self::PerAsset(..))
    }
}

/// Nodes stand after their operands, so one sweep evaluates them all.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Graph {
    pub(super) nodes: IndexSet<Node>,
    pub(super) memories: Vec<Memory>,
    /// By node, the longest way from it down to an input. The nodes of one depth cannot read each other.
    depths: Vec<usize>,
    pub(super) by_depth: Vec<Vec<NodeId>>,
    features: HashMap<String, NodeId>,
    /// `None` if every row exists for every asset.
    pub(super) attendance: Option<Attendance>,
}

impl Graph {
    /// A graph in which an asset is absent from the rows that lack its `prices`, if there are any.
    pub fn new(prices: Option<Prices>) -> Self {
        Self { attendance: prices.map(Attendance::new), ..Self::default() }
    }

    pub fn restarts(&self) -> Option<Restarts> {
        self.attendance.as_ref()?.restarts
    }

    /// The node for `expr` as it was `lag` rows earlier.
    pub fn add(&mut self, expr: &Expr, lag: usize, features: &Features) -> NodeId {
        self.add_features_of(expr, features);
        let node = self.add_tree(expr);
        if lag == 0 || expr.constant().is_some() { node } else { self.apply(Function::Lag.over(lag), &[node]) }
    }

    /// `node`, with a value for each asset. If it is the same for all, those that are present have it.
    pub fn per_asset(&mut self, node: NodeId) -> NodeId {
        if self.is_per_asset(node) {
            return node;
        }
        let presence = self.presence();
        self.apply(Function::Multiply.into(), &[node, presence])
    }

    /// 1 where an asset is present, and elsewhere NaN.
    pub fn presence(&mut self) -> NodeId {
        self.intern(Node::Presence)
    }

    /// 1 from the first row in which an asset is present, and NaN before.
    fn listing(&mut self) -> NodeId {
        let operands = vec![self.presence(), self.number(0.0)];
        self.intern(Node::PerAsset(Function::Hold.into(), operands))
    }

    fn is_per_asset(&self, node: NodeId) -> bool {
        self.nodes[node].is_per_asset()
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
        match expr {
            Expr::Number(bits) => self.intern(Node::Number(*bits)),
            Expr::Column(name) => self.intern(Node::Column(name.clone())),
            Expr::Field(name) => self.intern(Node::Field(name.clone())),
            Expr::Elapsed => self.intern(Node::Elapsed),
            Expr::Feature(name) => self.features[name],
            Expr::Apply(op, arguments) => {
                let operands = Vec::from_iter(arguments.iter().map(|argument| self.add_tree(argument)));
                self.apply(*op, &operands)
            }
        }
    }

    fn once_listed(&mut self, node: NodeId) -> NodeId {
        if self.is_per_asset(node) {
            return node;
        }
        let listing = self.listing();
        self.apply(Function::Multiply.into(), &[node, listing])
    }

    /// The id of `node`, which starts without a past if it is new.
    fn intern(&mut self, node: Node) -> NodeId {
        if let Some(id) = self.nodes.get_index_of(&node) {
            return id;
        }
        let state = match &node {
            Node::Apply(op, _) => State::of(*op),
            Node::PerAsset(op, _) => State::of_assets(*op),
            Node::Elapsed => State::Time(None),
            _ => State::None,
        };
        if let Node::Apply(op, operands) | Node::PerAsset(op, operands) = &node
            && let Some(rows) = op.reach()
        {
            for &operand in operands {
                let memory = &mut self.memories[operand];
                match node.is_per_asset() {
                    true => memory.rows.get_or_insert_default().reach_back(rows),
                    false => memory.buffer.get_or_insert_default().reach_back(rows),
                }
            }
        }
        self.push(node, Memory { state, ..Memory::default() })
    }

    fn push(&mut self, node: Node, memory: Memory) -> NodeId {
        let id = self.nodes.len();
        let depth = node.operands().iter().map(|&operand| self.depths[operand] + 1).max().unwrap_or(0);
        self.depths.push(depth);
        self.by_depth.resize_with(self.by_depth.len().max(depth + 1), Vec::new);
        self.by_depth[depth].push(id);
        self.nodes.insert(node);
        self.memories.push(memory);
        id
    }

    /// Takes in a graph that has seen the same rows. Returns its nodes' new ids.
    pub fn absorb(&mut self, other: Graph) -> Vec<NodeId> {
        let mut ids = Vec::with_capacity(other.nodes.len());
        for (mut node, memory) in other.nodes.into_iter().zip(other.memories) {
            if let Node::Apply(_, operands) | Node::PerAsset(_, operands) = &mut node {
                for operand in operands.iter_mut() {
                    *operand = ids[*operand];
                }
            }
            ids.push(match self.nodes.get_index_of(&node) {
                Some(id) => {
                    self.memories[id].absorb(memory);
                    id
                }
                None => self.push(node, memory),
            });
        }
        ids
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    /// The values that all its nodes have in one row.
    pub fn width(&self, features: &Features) -> usize {
        let Some(panel) = features.panel() else { return self.len() };
        self.nodes.iter().map(|node| if node.is_per_asset() { panel.assets().len() } else { 1 }).sum()
    }

    /// The values that all its lags and windows hold, for one asset.
    pub fn buffered(&self) -> usize {
        self.memories.iter().map(Memory::buffered).sum()
    }

    /// What the buffers of a search without assets will take once they have seen so many rows.
    pub fn most_bytes(&self, rows: usize) -> usize {
        self.memories.iter().flat_map(|memory| &memory.buffer).map(|buffer| buffer.most_bytes(rows)).sum()
    }

    /// In a panel these are all the assets' columns too, since any of them makes an asset present.
    pub fn columns(&self, features: &Features) -> Names {
        let name = |node: &Node| if let Node::Column(name) = node { Some(name.clone()) } else { None };
        let of_assets = features.panel().into_iter().flat_map(|panel| panel.columns()).map(|(name, _)| name.clone());
        let prices = self.attendance.iter().flat_map(|attendance| &attendance.prices.inputs);
        let of_prices =
            prices.filter_map(|input| if let Expr::Column(name) = &**input { Some(name.clone()) } else { None });
        self.nodes.iter().filter_map(name).chain(of_assets).chain(of_prices).collect()
    }
}

impl Builder for Graph {
    fn apply(&mut self, op: Op, operands: &[NodeId]) -> NodeId {
        let is_per_asset = operands.iter().any(|&operand| self.is_per_asset(operand));
        let mut each =
            |adapt: fn(&mut Self, NodeId) -> NodeId| operands.iter().map(|&operand| adapt(self, operand)).collect();
        let node = match op.kernel() {
            Kernel::Composite(build) => return build(self, op, operands),
            Kernel::Across(_) => {
                self.presence();
                let node = if op.pools_assets(operands.len()) { Node::Apply } else { Node::PerAsset };
                node(op, operands.into())
            }
            _ if !is_per_asset => Node::Apply(op, operands.into()),
            _ if op.function.fills_gaps() => Node::PerAsset(op, each(Self::once_listed)),
            Kernel::Window(_) => Node::PerAsset(op, each(Self::per_asset)),
            _ => Node::PerAsset(op, operands.into()),
        };
        self.intern(node)
    }

    fn number(&mut self, value: f64) -> NodeId {
        self.intern(Node::Number(value.to_bits()))
    }
}
