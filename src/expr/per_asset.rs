//! Evaluates the nodes that have a value for each asset. Their values lie row after row.

use std::ops::Range;

use super::attendance::Course;
use super::buffer::RowBuffer;
use super::operators::{self, State};
use super::{Across, NodeId, Op, Panel, Values};
use crate::base::frame::Frame;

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

/// Writes 1 where any of an asset's fields has a value, and elsewhere NaN.
pub fn read_presence(panel: &Panel, frame: &Frame, rows: Range<usize>, out: &mut [f64]) {
    out.fill(f64::NAN);
    for (name, asset) in panel.columns() {
        let Some(column) = frame.column(name) else { continue };
        for (row, value) in out.chunks_exact_mut(panel.assets().len()).zip(&column[rows.clone()]) {
            if !value.is_nan() {
                row[asset] = 1.0;
            }
        }
    }
}

/// An operator and what it reads.
pub struct Operation<'a> {
    pub op: Op,
    pub operands: &'a [NodeId],
    pub values: &'a Values<'a>,
    /// The first operand's earlier rows, if any node looks back at them.
    pub earlier: Option<&'a RowBuffer>,
}

impl Operation<'_> {
    /// The last operand stands in for those that the operator lacks.
    fn operand(&self, index: usize) -> NodeId {
        self.operands[index.min(self.operands.len() - 1)]
    }

    /// The first operand, so many rows before `row`. It lacks the assets that came later.
    #[inline(always)]
    fn row_before(&self, row: usize, back: usize) -> &[f64] {
        match row.checked_sub(back) {
            Some(row) => self.values.row(self.operands[0], row),
            None => self.earlier.map_or(&[], |buffer| buffer.row(back - row)),
        }
    }

    /// `states` has those of the assets so far. One that is new starts as if it had been missing until now.
    #[inline(always)]
    pub fn evaluate(&self, states: &mut Vec<State>, out: &mut [f64]) {
        match self.op {
            Op::Lag(back) => self.lag(back, out),
            Op::Across(function) => self.across(function, out),
            Op::Unary(_) | Op::Binary(_) | Op::If => self.combine(out),
            _ => {
                states.resize_with(self.values.assets, || State::of_asset(self.op));
                for (asset, state) in states.iter_mut().enumerate() {
                    match self.values.roll.courses_of(asset) {
                        courses if courses.is_empty() || self.op == Op::Interest => self.advance(asset, state, out),
                        courses => self.advance_along(courses, asset, state, out),
                    }
                }
            }
        }
        if self.op.counts_rows() {
            self.values.roll.blank_absent(out);
        }
    }

    /// An asset's first operand, so many of its own rows before the one at this `place` in its `course`.
    #[inline(always)]
    fn own_value_before(&self, course: &Course, place: usize, back: usize, asset: usize) -> f64 {
        match place.checked_sub(back) {
            Some(place) => self.values.cell(self.operands[0], course.rows[place], asset),
            None if course.is_fresh => f64::NAN,
            None => self.row_before(0, back - place).get(asset).copied().unwrap_or(f64::NAN),
        }
    }

    #[inline(always)]
    fn lag(&self, back: usize, out: &mut [f64]) {
        for (row, out) in out.chunks_exact_mut(self.values.assets).enumerate() {
            let before = self.row_before(row, back);
            let (known, new) = out.split_at_mut(before.len());
            known.copy_from_slice(before);
            new.fill(f64::NAN);
        }
        for (asset, courses) in self.values.roll.by_asset.iter().enumerate() {
            for course in courses {
                for (place, &row) in course.rows.iter().enumerate() {
                    out[row * self.values.assets + asset] = self.own_value_before(course, place, back, asset);
                }
            }
        }
    }

    #[inline(always)]
    fn combine(&self, out: &mut [f64]) {
        let mut spread: [Vec<f64>; 3] = Default::default();
        for (row, out) in out.chunks_exact_mut(self.values.assets).enumerate() {
            let [first, second, third] = &mut spread;
            out.copy_from_slice(self.for_each_asset(0, row, first));
            let second = self.for_each_asset(1, row, second);
            let third = if self.op == Op::If { self.for_each_asset(2, row, third) } else { second };
            operators::apply(self.op, &mut State::None, out, second, third);
        }
    }

    /// An operand's row. One that is the same for all assets is first written into `spread`.
    #[inline(always)]
    fn for_each_asset<'b>(&'b self, operand: usize, row: usize, spread: &'b mut Vec<f64>) -> &'b [f64] {
        let &[common] = self.values.row(self.operand(operand), row) else {
            return self.values.row(self.operand(operand), row);
        };
        spread.clear();
        spread.resize(self.values.assets, common);
        spread
    }

    /// The second operand is the assets' presence.
    #[inline(always)]
    pub fn across(&self, function: Across, out: &mut [f64]) {
        let mut spread = Vec::new();
        let mut order = Vec::new();
        for (row, out) in out.chunks_exact_mut(self.values.assets).enumerate() {
            let xs = self.for_each_asset(0, row, &mut spread);
            for ((out, &x), &presence) in out.iter_mut().zip(xs).zip(self.values.row(self.operands[1], row)) {
                *out = if x.is_finite() { x * presence } else { f64::NAN };
            }
            function.apply(out, &mut order);
        }
    }

    /// Takes one asset through all the rows, under an operator that remembers.
    #[inline(always)]
    fn advance(&self, asset: usize, state: &mut State, out: &mut [f64]) {
        for (row, out) in out.chunks_exact_mut(self.values.assets).enumerate() {
            let value_before = |back| self.row_before(row, back).get(asset).copied().unwrap_or(f64::NAN);
            out[asset] = self.step(row, asset, state, value_before);
        }
    }

    /// The same for an asset that halts or returns.
    fn advance_along(&self, courses: &[Course], asset: usize, state: &mut State, out: &mut [f64]) {
        for row in out.chunks_exact_mut(self.values.assets) {
            row[asset] = f64::NAN;
        }
        for course in courses {
            if course.is_fresh {
                *state = State::of_asset(self.op);
            }
            for (place, &row) in course.rows.iter().enumerate() {
                let value_before = |back| self.own_value_before(course, place, back, asset);
                out[row * self.values.assets + asset] = self.step(row, asset, state, value_before);
            }
        }
    }

    #[inline(always)]
    fn step(&self, row: usize, asset: usize, state: &mut State, value_before: impl Fn(usize) -> f64) -> f64 {
        if let State::Window(window) = state {
            return window.push(value_before);
        }
        let mut value = [self.values.cell(self.operand(0), row, asset)];
        let second = [self.values.cell(self.operand(1), row, asset)];
        operators::apply(self.op, state, &mut value, &second, &second);
        value[0]
    }
}
