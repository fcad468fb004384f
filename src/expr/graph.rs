//! The evaluation graph. Equal subexpressions are one node, with one state.

use std::collections::{BTreeMap, HashMap};

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::attendance::Attendance;
use super::buffer::RowBuffer;
use super::operators::State;
use super::{Binary, Buffer, Expr, Features, Op, Prices, Restarts};
use crate::base::names::Names;

pub type NodeId = usize;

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

    fn is_per_asset(&self) -> bool {
        matches!(self, Self::Field(_) | Self::Presence | Self::PerAsset(..))
    }
}

/// Nodes stand after their operands, so one sweep evaluates them all.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Graph {
    #[serde(with = "indexmap::map::serde_seq")]
    pub(super) nodes: IndexMap<Node, State>,
    features: HashMap<String, NodeId>,
    /// The latest values of the nodes that lags and windows read.
    pub(super) buffers: BTreeMap<NodeId, Buffer>,
    pub(super) row_buffers: BTreeMap<NodeId, RowBuffer>,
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
        if lag == 0 || expr.constant().is_some() { node } else { self.apply(Op::Lag(lag), vec![node]) }
    }

    /// `node`, with a value for each asset. If it is the same for all, those that are present have it.
    pub fn per_asset(&mut self, node: NodeId) -> NodeId {
        if self.is_per_asset(node) {
            return node;
        }
        let presence = self.presence();
        self.apply(Op::Binary(Binary::Multiply), vec![node, presence])
    }

    /// 1 where an asset is present, and elsewhere NaN.
    pub fn presence(&mut self) -> NodeId {
        self.insert(Node::Presence, State::None)
    }

    /// 1 from the first row in which an asset is present, and NaN before.
    fn listing(&mut self) -> NodeId {
        let operands = vec![self.presence(), self.add_tree(&Expr::number(0.0))];
        self.intern(Node::PerAsset(Op::Hold, operands))
    }

    fn is_per_asset(&self, node: NodeId) -> bool {
        self.nodes.get_index(node).is_some_and(|(node, _)| node.is_per_asset())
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
            Expr::Number(bits) => self.insert(Node::Number(*bits), State::None),
            Expr::Column(name) => self.insert(Node::Column(name.clone()), State::None),
            Expr::Field(name) => self.insert(Node::Field(name.clone()), State::None),
            Expr::Elapsed => self.insert(Node::Elapsed, State::Time(None)),
            Expr::Feature(name) => self.features[name],
            Expr::Apply(op, arguments) => {
                let operands = arguments.iter().map(|argument| self.add_tree(argument)).collect();
                self.apply(*op, operands)
            }
        }
    }

    pub fn apply(&mut self, op: Op, mut operands: Vec<NodeId>) -> NodeId {
        let is_per_asset = operands.iter().any(|&operand| self.is_per_asset(operand));
        let node = match op {
            Op::Change(op, rows) => {
                let before = self.apply(Op::Lag(rows), operands.clone());
                return self.apply(Op::Binary(op), vec![operands[0], before]);
            }
            Op::Across(function) => {
                operands.push(self.presence());
                if function.is_common() { Node::Apply(op, operands) } else { Node::PerAsset(op, operands) }
            }
            // Only these two can have a value where an operand has none.
            Op::If | Op::Hold if is_per_asset => {
                Node::PerAsset(op, operands.into_iter().map(|operand| self.once_listed(operand)).collect())
            }
            _ if is_per_asset => Node::PerAsset(op, operands),
            _ => Node::Apply(op, operands),
        };
        self.intern(node)
    }

    fn once_listed(&mut self, node: NodeId) -> NodeId {
        if self.is_per_asset(node) {
            return node;
        }
        let listing = self.listing();
        self.apply(Op::Binary(Binary::Multiply), vec![node, listing])
    }

    fn intern(&mut self, node: Node) -> NodeId {
        let state = match &node {
            Node::Apply(op, operands) => {
                if let Some(rows) = op.reach() {
                    self.buffers.entry(operands[0]).or_default().reach_back(rows);
                }
                State::of(*op)
            }
            Node::PerAsset(op, operands) => {
                if let Some(rows) = op.reach() {
                    self.row_buffers.entry(operands[0]).or_default().reach_back(rows);
                }
                State::ByAsset(Vec::new())
            }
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
            if let Node::Apply(_, operands) | Node::PerAsset(_, operands) = &mut node {
                for operand in operands.iter_mut() {
                    *operand = ids[*operand];
                }
            }
            ids.push(self.insert(node, state));
        }
        for (node, buffer) in other.buffers {
            self.buffers.entry(ids[node]).or_default().absorb(buffer);
        }
        for (node, buffer) in other.row_buffers {
            self.row_buffers.entry(ids[node]).or_default().absorb(buffer);
        }
        ids
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    /// The values that all its nodes have in one row.
    pub fn width(&self, features: &Features) -> usize {
        let Some(panel) = features.panel() else { return self.len() };
        self.nodes.keys().map(|node| if node.is_per_asset() { panel.assets().len() } else { 1 }).sum()
    }

    /// The values that all its lags and windows hold, for one asset.
    pub fn buffered(&self) -> usize {
        let of_buffers = self.buffers.values().map(|buffer| buffer.values().len());
        let of_row_buffers = self.row_buffers.values().map(RowBuffer::len);
        self.nodes.values().map(State::buffered).chain(of_buffers).chain(of_row_buffers).sum()
    }

    /// What the buffers of a search without assets will take once they have seen so many rows.
    pub fn most_bytes(&self, rows: usize) -> usize {
        self.buffers.values().map(|buffer| buffer.most_bytes(rows)).sum()
    }

    /// In a panel these are all the assets' columns too, since any of them makes an asset present.
    pub fn columns(&self, features: &Features) -> Names {
        let name = |node: &Node| if let Node::Column(name) = node { Some(name.clone()) } else { None };
        let of_assets = features.panel().into_iter().flat_map(|panel| panel.columns()).map(|(name, _)| name.clone());
        let prices = self.attendance.iter().flat_map(|attendance| &attendance.prices.inputs);
        let of_prices =
            prices.filter_map(|input| if let Expr::Column(name) = &**input { Some(name.clone()) } else { None });
        self.nodes.keys().filter_map(name).chain(of_assets).chain(of_prices).collect()
    }
}
