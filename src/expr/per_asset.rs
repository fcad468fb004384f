//! Evaluates the nodes that have a value for each asset. Their values lie row after row.

use std::ops::Range;

use super::functions::{Function, Kernel, Parameter};
use super::kernels::across::{Across, Peers};
use super::kernels::{Packing, Running, Window, WindowState};
use super::labels::is_label;
use super::one_series::Operation;
use super::state::State;
use super::tiles::{Past, Tiles};
use super::{NodeId, Panel, Status};
use crate::base::frame::Frame;
use crate::base::lanes::vectorised;

/// Writes a field's values. An asset whose column the frame lacks has none.
pub fn read_field(panel: &Panel, field: &str, frame: &Frame, rows: Range<usize>, out: &mut [f64]) {
    out.fill(f64::NAN);
    for (name, asset) in panel.columns_of(field) {
        let Some(column) = frame.column(name) else { continue };
        for (row, &value) in out.chunks_exact_mut(panel.assets().len()).zip(&column[rows.clone()]) {
            row[asset] = value;
        }
    }
}

/// Writes 1 where any of an asset's fields has a number, and elsewhere NaN.
pub fn read_presence(panel: &Panel, frame: &Frame, rows: Range<usize>, out: &mut [f64]) {
    out.fill(f64::NAN);
    for (name, asset) in panel.fields().filter(|field| !is_label(field)).flat_map(|field| panel.columns_of(field)) {
        let Some(column) = frame.column(name) else { continue };
        for (row, value) in out.chunks_exact_mut(panel.assets().len()).zip(&column[rows.clone()]) {
            if !value.is_nan() {
                row[asset] = 1.0;
            }
        }
    }
}

/// The assets that are present and have a group, with each group's side by side.
#[derive(Default)]
struct Groups {
    /// Each asset's group, as bits, in the row that the `members` are of.
    codes: Vec<u64>,
    members: Vec<usize>,
    values: Vec<f64>,
}

impl Groups {
    const NONE: u64 = u64::MAX;

    /// Applies `kernel` within each group. Groups seldom change, so the assets are sorted only when they do.
    fn apply(&mut self, groups: &[f64], presence: &[f64], xs: &mut [f64], mut kernel: impl FnMut(&mut [f64])) {
        let code = |(group, presence): (&f64, &f64)| match group * presence {
            group if group.is_nan() => Self::NONE,
            group => (group + 0.0).to_bits(),
        };
        let codes = groups.iter().zip(presence).map(code);
        if !codes.clone().eq(self.codes.iter().copied()) {
            self.codes = codes.collect();
            self.members = (0..xs.len()).collect();
            self.members.sort_by_key(|&asset| self.codes[asset]);
        }
        for members in self.members.chunk_by(|&a, &b| self.codes[a] == self.codes[b]) {
            self.values.clear();
            self.values.extend(members.iter().map(|&asset| xs[asset]));
            match self.codes[members[0]] {
                Self::NONE => self.values.fill(f64::NAN),
                _ => kernel(&mut self.values),
            }
            for (&asset, &value) in members.iter().zip(&self.values) {
                xs[asset] = value;
            }
        }
    }
}

impl Operation<'_> {
    fn past(&self, node: NodeId) -> Past<'_> {
        Past { node, values: self.values, earlier: self.memories[node].rows.as_ref().expect("what is read is kept") }
    }

    /// `state` has those of the assets so far. One that is new starts as if it had been missing until now.
    pub fn per_asset(&self, state: &mut State, out: &mut [f64]) {
        match (self.op.kernel(), state) {
            (Kernel::Cells(kernel), _) => {
                let operands = Vec::from_iter(self.operands.iter().map(|&node| self.values.for_each_asset(node)));
                kernel(out, [0, 1, 2].map(|index| &*operands[index.min(operands.len() - 1)]));
            }
            (Kernel::Lag, _) => self.lag(out),
            (Kernel::Running(fresh), State::RunningByAsset(states)) => self.run(fresh, states, out),
            (Kernel::Window(window), State::WindowByAsset(states)) => self.slide(window, states, out),
            (Kernel::Window(window), _) => {
                let operands = Vec::from_iter(self.operands.iter().map(|&node| self.past(node)));
                let mut tiles = Tiles::new(window, self.op.setting(), &operands);
                tiles.take_all(out);
                tiles.take_courses(out);
            }
            _ => unreachable!("no other function is evaluated for each asset by itself"),
        }
        if self.op.counts_rows() {
            vectorised!(self.values.roll.blank_absent(out));
        }
    }

    fn lag(&self, out: &mut [f64]) {
        let past = self.past(self.operands[0]);
        for (row, out) in out.chunks_exact_mut(self.values.assets).enumerate() {
            let before = past.row(row, self.op.rows);
            let (known, new) = out.split_at_mut(before.len());
            known.copy_from_slice(before);
            new.fill(f64::NAN);
        }
        for (asset, courses) in self.values.roll.by_asset.iter().enumerate() {
            for course in courses {
                for (place, &row) in course.rows.iter().enumerate() {
                    out[row * self.values.assets + asset] = past.own_cell(course, place, self.op.rows, asset);
                }
            }
        }
    }

    fn run(&self, fresh: Running, states: &mut Vec<Running>, out: &mut [f64]) {
        let assets = self.values.assets;
        states.resize(assets, fresh);
        let [xs, ys] = [0, 1].map(|index| self.values.for_each_asset(self.operand(index)));
        vectorised!(for (row, out) in out.chunks_exact_mut(assets).enumerate() {
            let statuses = if fresh.outlasts_its_asset() { &[] } else { self.values.roll.statuses(row) };
            for (asset, (out, state)) in out.iter_mut().zip(&mut *states).enumerate() {
                let status = statuses.get(asset).copied().unwrap_or(Status::Present);
                if status == Status::Returned {
                    *state = fresh;
                }
                let cell = row * assets + asset;
                *out = if status.is_absent() { f64::NAN } else { state.advance(self.op.rows, xs[cell], ys[cell]) };
            }
        });
    }

    /// Takes a long window through one asset at a time.
    fn slide(&self, window: &dyn Window, states: &mut Vec<WindowState>, out: &mut [f64]) {
        let (assets, setting) = (self.values.assets, self.op.setting());
        let start = || window.start(self.op.rows, Packing::Compact);
        let operands = [0, 1].map(|index| self.past(self.operand(index)));
        states.resize_with(assets, start);
        for (asset, state) in states.iter_mut().enumerate() {
            let courses = self.values.roll.courses_of(asset);
            for row in (0..self.values.rows).filter(|_| courses.is_empty()) {
                if self.values.roll.status(row, asset) != Status::Gone {
                    let operands_at = |back| operands.map(|past| past.cell(row, back, asset));
                    out[row * assets + asset] = window.push(setting, state, &operands_at);
                }
            }
            for course in courses {
                if course.is_fresh {
                    *state = start();
                }
                for (place, &row) in course.rows.iter().enumerate() {
                    let operands_at = |back| operands.map(|past| past.own_cell(course, place, back, asset));
                    out[row * assets + asset] = window.push(setting, state, &operands_at);
                }
            }
        }
    }

    /// Compares the assets of each row that the node `presence` has there.
    pub fn across(&self, kernel: Across, presence: NodeId, out: &mut [f64]) {
        let assets = self.values.assets;
        let operands = Vec::from_iter(self.operands.iter().map(|&node| self.values.for_each_asset(node)));
        let has_groups = operands.len() > 1 && self.op.function.entry().parameters.contains(&Parameter::Group);
        // Many rows are ranked faster together.
        let ranks_all_rows = self.op.function == Function::Rank && !has_groups;
        let mut peers = Peers::default();
        let mut groups = Groups::default();
        peers.share = self.op.setting().share;
        for (row, out) in out.chunks_exact_mut(assets).enumerate() {
            let operand = |index: usize| &operands[index][row * assets..][..assets];
            let presence = self.values.row(presence, row);
            vectorised!(for ((out, &x), &presence) in out.iter_mut().zip(operand(0)).zip(presence) {
                *out = if x.is_finite() { x * presence } else { f64::NAN };
            });
            if has_groups {
                groups.apply(operand(1), presence, out, |xs| kernel(xs, &mut peers));
            } else if !ranks_all_rows {
                peers.others.clear();
                peers.others.extend((1..operands.len()).flat_map(operand));
                kernel(out, &mut peers);
            }
        }
        if ranks_all_rows {
            peers.ranking.rank_rows(out, assets);
        }
    }
}
