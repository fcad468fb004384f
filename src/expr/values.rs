//! Every node's values over some rows.

use std::borrow::Cow;

use super::attendance::Roll;

pub type NodeId = usize;

/// Indexed by [`NodeId`]. A node has one value a row, or in each row one for every asset.
#[derive(Default)]
pub struct Values<'a> {
    pub(super) nodes: Vec<Cow<'a, [f64]>>,
    pub(super) rows: usize,
    pub(super) assets: usize,
    pub roll: Roll,
}

impl<'a> std::ops::Deref for Values<'a> {
    type Target = [Cow<'a, [f64]>];
    fn deref(&self) -> &Self::Target {
        &self.nodes
    }
}

/// Collects nodes that have one value a row.
impl<'a> FromIterator<Cow<'a, [f64]>> for Values<'a> {
    fn from_iter<I: IntoIterator<Item = Cow<'a, [f64]>>>(nodes: I) -> Self {
        let nodes = Vec::from_iter(nodes);
        Self { rows: nodes.first().map_or(0, |node| node.len()), nodes, ..Self::default() }
    }
}

impl Values<'_> {
    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn assets(&self) -> usize {
        self.assets
    }

    fn is_common(&self, node: NodeId) -> bool {
        self.nodes[node].len() == self.rows
    }

    /// A value for each asset, or one for all.
    #[inline(always)]
    pub fn row(&self, node: NodeId, row: usize) -> &[f64] {
        let width = if self.is_common(node) { 1 } else { self.assets };
        &self.nodes[node][row * width..][..width]
    }

    /// All of a node's rows, with a value for each asset.
    pub(super) fn for_each_asset(&self, node: NodeId) -> Cow<'_, [f64]> {
        if self.nodes[node].len() == self.rows * self.assets {
            return Cow::Borrowed(&self.nodes[node]);
        }
        let mut spread = Vec::with_capacity(self.rows * self.assets);
        for &common in &*self.nodes[node] {
            spread.resize(spread.len() + self.assets, common);
        }
        spread.into()
    }

    #[inline(always)]
    pub fn cell(&self, node: NodeId, row: usize, asset: usize) -> f64 {
        self.nodes[node][if self.is_common(node) { row } else { row * self.assets + asset }]
    }

    /// These `nodes` as one asset sees them, numbered from 0.
    pub fn of_asset(&self, nodes: &[NodeId], asset: usize) -> Values<'_> {
        let column = |&node: &NodeId| match self.is_common(node) {
            true => Cow::Borrowed(&*self.nodes[node]),
            false => self.nodes[node].iter().skip(asset).step_by(self.assets).copied().collect(),
        };
        Values {
            nodes: nodes.iter().map(column).collect(),
            rows: self.rows,
            assets: 0,
            roll: self.roll.of_asset(asset),
        }
    }
}
