//! Regressions with one window: which row trains, which row leaves, and when.
//!
//! Each model fits on the rows of its window where all its own columns are present. Models start
//! as one [`Group`], which splits whenever a gap affects only some of them.

use std::collections::VecDeque;

use indexmap::IndexSet;
use serde::{Deserialize, Serialize};

use super::benchmark::RowRoles;
use super::group::{Forecasts, Group, Member, Scratch};
use super::{HUGE, ModelScores, Protocol};
use crate::expr::{Graph, NodeId, Values};
use crate::spec::{Regression, Window};

#[derive(Clone, Serialize, Deserialize)]
pub struct Regressions {
    window: Window,
    horizon: usize,
    /// The target, then every term. Regressors and instruments are already lagged by the horizon.
    inputs: Vec<NodeId>,
    /// The rows that have yet to train or to leave the window, newest first.
    recent: VecDeque<Vec<f64>>,
    groups: Vec<Group>,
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
        Self { window, horizon: protocol.horizon, inputs, recent: VecDeque::new(), groups: vec![Group::new(members)] }
    }

    /// The values of the rows that it holds.
    pub fn buffered(&self) -> usize {
        self.recent.len() * self.inputs.len()
    }

    pub fn nodes_mut(&mut self) -> &mut [NodeId] {
        &mut self.inputs
    }

    pub fn shift_slots(&mut self, by: usize) {
        for group in &mut self.groups {
            group.shift_slots(by);
        }
    }

    /// Trains through `rows`, and writes a line of `scores` for each wanted row.
    pub fn run(&mut self, values: &Values, rows: &RowRoles, scores: &mut ModelScores) {
        let mut scratch = Scratch::default();
        let mut wanted = rows.wanted.iter().enumerate().peekable();
        let kept = self.horizon + 1 + if let Window::Rolling(length) = self.window { length } else { 0 };
        for row in rows.inside.clone() {
            let mut current = if self.recent.len() == kept { self.recent.pop_back() } else { None }.unwrap_or_default();
            current.clear();
            current.extend(
                self.inputs.iter().map(|&node| values[node][row]).map(|x| if x.abs() < HUGE { x } else { f64::NAN }),
            );
            if self.window == Window::Fixed && row >= rows.warm_end {
                current[0] = f64::NAN;
            }
            self.recent.push_front(current);
            self.train(&mut scratch);
            if let Some((line, _)) = wanted.next_if(|(_, next)| **next == row) {
                let (values, densities) = scores.line_mut(line);
                let mut out = Forecasts { values, densities };
                for group in &mut self.groups {
                    group.forecast(&self.recent[0], &mut scratch, &mut out);
                }
            }
        }
    }

    fn train(&mut self, scratch: &mut Scratch) {
        if let Some(row) = self.recent.get(self.horizon).filter(|row| !row[0].is_nan()) {
            // A group that splits off goes to the end, where this loop then trains it.
            let mut index = 0;
            while let Some(group) = self.groups.get_mut(index) {
                if group.is_complete(row) {
                    group.add(row, scratch);
                } else if let Some(complete) = group.split_off_complete(row) {
                    self.groups.push(complete);
                }
                index += 1;
            }
        }
        let Window::Rolling(length) = self.window else { return };
        let Some(leaving) = self.recent.get(self.horizon + length) else { return };
        for group in &mut self.groups {
            if group.is_complete(leaving) && group.remove(leaving, scratch) {
                for row in self.recent.range(self.horizon..self.horizon + length) {
                    if group.is_complete(row) {
                        group.add(row, scratch);
                    }
                }
            }
        }
    }
}
