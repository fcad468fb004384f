//! Regressions with one window: which row trains, which row leaves, and when.
//!
//! Each model fits on the rows of its window where all its own columns are present. Models start
//! as one [`Group`], which splits whenever a gap affects only some of them. Groups that have become
//! too small to pay are broken up into [`Unshared`] blocks.

use std::collections::{HashSet, VecDeque, vec_deque};

use indexmap::IndexSet;
use serde::{Deserialize, Serialize};

use super::benchmark_scores::RowRoles;
use super::fit::{Forecasts, Member};
use super::group::{self, Group};
use super::model_scores::Line;
use super::unshared::{self, Unshared};
use super::{ModelScores, Protocol};
use crate::base::lanes::LANES;
use crate::expr::{Graph, NodeId, Status, Values};
use crate::scores::HUGE;
use crate::spec::{Regression, Window};

#[derive(Clone, Serialize, Deserialize)]
pub struct Regressions {
    pub window: Window,
    /// The target, then every term. Regressors and instruments are already lagged by the horizon.
    inputs: Vec<NodeId>,
    recent: RecentRows,
    groups: Vec<Group>,
    unshared: Vec<Unshared>,
}

/// The inputs of the rows that have yet to train or to leave the window.
#[derive(Clone, Serialize, Deserialize)]
struct RecentRows {
    /// Newest first.
    rows: VecDeque<Vec<f64>>,
    horizon: usize,
    /// The length of a rolling window, and otherwise 0.
    length: usize,
}

impl RecentRows {
    /// Room for the next row.
    fn push(&mut self) -> &mut Vec<f64> {
        let is_full = self.rows.len() > self.horizon + self.length;
        let mut row = if is_full { self.rows.pop_back() } else { None }.unwrap_or_default();
        row.clear();
        self.rows.push_front(row);
        &mut self.rows[0]
    }

    /// The row whose target has just become known.
    fn training(&self) -> Option<&Vec<f64>> {
        self.rows.get(self.horizon).filter(|row| !row[0].is_nan())
    }

    /// The row that has just left a rolling window.
    fn leaving(&self) -> Option<&Vec<f64>> {
        self.rows.get(self.horizon + self.length).filter(|_| self.length > 0)
    }

    /// The rows of a rolling window.
    fn window(&self) -> vec_deque::Iter<'_, Vec<f64>> {
        self.rows.range(self.horizon.min(self.rows.len())..(self.horizon + self.length).min(self.rows.len()))
    }
}

#[derive(Default)]
struct Scratch {
    groups: group::Scratch,
    unshared: unshared::Scratch,
}

impl Regressions {
    pub fn new(
        window: Window,
        models: &[(usize, &Regression)],
        target: NodeId,
        protocol: &Protocol,
        graph: &mut Graph,
    ) -> Self {
        let mut terms = IndexSet::new();
        let mut members = Vec::new();
        for &(slot, model) in models {
            let lists =
                [(&model.regressors, protocol.horizon), (&model.augment, 0), (&model.instruments, protocol.horizon)];
            let lagged = lists.into_iter().flat_map(|(list, lag)| list.iter().map(move |expr| (expr, lag)));
            let terms = lagged.map(|term| terms.insert_full(term).0 as u32 + 1).chain([0]).collect();
            members.push(Member { slot, terms, regressors: model.regressors.len(), augment: model.augment.len() });
        }
        let nodes = terms.into_iter().map(|(expr, lag)| graph.add(expr, lag, &protocol.features));
        let inputs = [target].into_iter().chain(nodes).collect();
        let length = if let Window::Rolling(length) = window { length } else { 0 };
        let recent = RecentRows { rows: VecDeque::new(), horizon: protocol.horizon, length };
        Self { window, inputs, recent, groups: vec![Group::new(members)], unshared: Vec::new() }
    }

    /// The values of the rows that it holds.
    pub fn buffered(&self) -> usize {
        self.recent.rows.len() * self.inputs.len()
    }

    pub fn nodes_mut(&mut self) -> &mut [NodeId] {
        &mut self.inputs
    }

    pub fn shift_slots(&mut self, by: usize) {
        for group in &mut self.groups {
            group.shift_slots(by);
        }
        for block in &mut self.unshared {
            block.shift_slots(by);
        }
    }

    fn renumber(&mut self, inputs: &[u32]) {
        for group in &mut self.groups {
            group.renumber(inputs);
        }
        for block in &mut self.unshared {
            block.renumber(inputs);
        }
    }

    /// Takes in regressions with the same window that have seen the same rows, in the same graph. They share what
    /// they would have, had they come together.
    pub fn absorb(&mut self, mut other: Self) {
        let inputs = self.take_inputs(&other);
        other.renumber(&inputs);
        self.unshared.extend(other.unshared);
        for group in other.groups {
            self.join(group);
        }
        self.break_up_small_groups();
    }

    /// Adds the inputs that only `other` has, and returns the number here of each of its own.
    fn take_inputs(&mut self, other: &Self) -> Vec<u32> {
        // The target stays apart from a term with its values: a fixed window blanks it.
        let mut numbers = vec![0];
        let mut new = Vec::new();
        for (theirs, node) in other.inputs.iter().enumerate().skip(1) {
            let term = self.inputs[1..].iter().position(|known| known == node).unwrap_or_else(|| {
                new.push(theirs);
                self.inputs.push(*node);
                self.inputs.len() - 2
            });
            numbers.push(term as u32 + 1);
        }
        for (row, theirs) in self.recent.rows.iter_mut().zip(&other.recent.rows) {
            row.reserve_exact(new.len());
            row.extend(new.iter().map(|&input| theirs[input]));
        }
        numbers
    }

    fn join(&mut self, newcomer: Group) {
        for group in &mut self.groups {
            // A row leaves the window of all a group's members, or of none.
            if self.recent.window().all(|row| group.is_complete(row) == newcomer.is_complete(row))
                && let Some(both) = group.joined(&newcomer)
            {
                *group = both;
                return;
            }
        }
        self.groups.push(newcomer);
    }

    /// Once there are enough to fill half the lanes of each shape. A few are left, for later models to join.
    fn break_up_small_groups(&mut self) {
        let small = Vec::from_iter(self.groups.iter().filter(|group| group.shares_too_little()));
        let shapes = HashSet::<_>::from_iter(small.iter().flat_map(|group| group.shapes()));
        if small.len() < LANES.max(shapes.len() * LANES / 2) {
            return;
        }
        for group in self.groups.extract_if(.., |group| group.shares_too_little()) {
            for (member, moments) in group.trained_members() {
                Unshared::place(&mut self.unshared, member, &moments);
            }
        }
    }

    /// Trains through `rows`, and writes a line of `scores` for each wanted row.
    pub fn run(&mut self, values: &Values, rows: &RowRoles, scores: &mut ModelScores) {
        let mut scratch = Scratch::default();
        let mut wanted = rows.wanted.iter().enumerate().peekable();
        for row in rows.inside.clone() {
            let line = wanted.next_if(|(_, next)| **next == row).map(|(line, _)| line);
            match values.roll.status(row, 0) {
                Status::Halted | Status::Gone => continue,
                Status::Returned => self.start_afresh(),
                Status::Present => {}
            }
            let current = self.recent.push();
            current.extend(
                self.inputs.iter().map(|&node| values[node][row]).map(|x| if x.abs() < HUGE { x } else { f64::NAN }),
            );
            if self.window == Window::Fixed && row >= rows.warm_end {
                current[0] = f64::NAN;
            }
            self.train(&mut scratch);
            if let Some(line) = line {
                let Line { values, densities, .. } = scores.line_mut(line);
                self.forecast(&mut scratch, &mut Forecasts { values, densities });
            }
        }
    }

    /// Forgets every row.
    fn start_afresh(&mut self) {
        let shared = self.groups.iter().flat_map(Group::trained_members).map(|(member, _)| member);
        let members = shared.chain(self.unshared.iter().flat_map(Unshared::members).cloned()).collect();
        self.groups = vec![Group::new(members)];
        self.unshared.clear();
        self.recent.rows.clear();
    }

    fn forecast(&mut self, scratch: &mut Scratch, out: &mut Forecasts) {
        let row = &self.recent.rows[0];
        for group in &mut self.groups {
            group.forecast(row, &mut scratch.groups, out);
        }
        for block in &self.unshared {
            block.forecast(row, &mut scratch.unshared, out);
        }
    }

    fn train(&mut self, scratch: &mut Scratch) {
        let groups_before = self.groups.len();
        if let Some(row) = self.recent.training() {
            // A group that splits off goes to the end, where this loop then trains it.
            let mut index = 0;
            while let Some(group) = self.groups.get_mut(index) {
                if group.is_complete(row) {
                    group.add(row, &mut scratch.groups);
                } else if let Some(complete) = group.split_off_complete(row) {
                    self.groups.push(complete);
                }
                index += 1;
            }
            for block in &mut self.unshared {
                block.add(row, &mut scratch.unshared);
            }
        }
        if let Some(row) = self.recent.leaving() {
            for group in &mut self.groups {
                group.remove(row, self.recent.window(), &mut scratch.groups);
            }
            for block in &mut self.unshared {
                block.remove(row, self.recent.window(), &mut scratch.unshared);
            }
        }
        if self.groups.len() > groups_before {
            self.break_up_small_groups();
        }
    }
}
