//! Evaluates the nodes that have one value a row.

use jiff::Timestamp;
use jiff::tz::Offset;

use super::functions::{Kernel, Op};
use super::state::{Memory, State};
use super::{NodeId, Values};
use crate::base::lanes::vectorised;
use crate::base::time::YEAR;

/// The years since the row before each of these `times`.
pub fn elapsed(times: &[i64], state: &mut State, out: &mut [f64]) {
    let State::Time(last) = state else { unreachable!("the node is given its state") };
    for (out, &time) in out.iter_mut().zip(times) {
        *out = last.replace(time).map_or(0.0, |last| time.abs_diff(last) as f64 / YEAR);
    }
}

/// A function and all that it reads.
pub struct Operation<'a> {
    pub op: Op,
    pub operands: &'a [NodeId],
    pub times: &'a [i64],
    pub values: &'a Values<'a>,
    pub memories: &'a [Memory],
}

impl Operation<'_> {
    /// The last operand stands in for those that the function lacks.
    pub fn operand(&self, index: usize) -> NodeId {
        self.operands[index.min(self.operands.len() - 1)]
    }

    /// The latest values of the first two operands, which end with the newest row.
    fn buffered(&self) -> [&[f64]; 2] {
        [0, 1].map(|index| self.memories[self.operand(index)].buffer.as_ref().expect("what is read is kept").values())
    }

    pub fn of_one_series(&self, state: &mut State, out: &mut [f64]) {
        match self.op.kernel() {
            Kernel::Cells(kernel) => kernel(out, [0, 1, 2].map(|index| &*self.values[self.operand(index)])),
            Kernel::Calendar(of_date) => {
                for (out, &time) in out.iter_mut().zip(self.times) {
                    let time = Timestamp::from_nanosecond(time.into());
                    *out = time.map_or(f64::NAN, |time| of_date(Offset::UTC.to_datetime(time).date()));
                }
            }
            _ if self.op.counts_rows() && !self.values.roll.common.is_empty() => self.along_courses(state, out),
            Kernel::Running(_) => self.advance(state, [0, 1].map(|index| &*self.values[self.operand(index)]), out),
            _ => self.advance(state, self.buffered(), out),
        }
    }

    /// Gives `out` the results of a function that remembers, for the last rows of its `operands`.
    fn advance(&self, state: &mut State, operands @ [xs, ys]: [&[f64]; 2], out: &mut [f64]) {
        match (self.op.kernel(), state) {
            (Kernel::Window(window), State::Window(state)) => window.advance(self.op.setting(), state, operands, out),
            (_, State::Running(running)) => vectorised!(for ((out, &x), &y) in out.iter_mut().zip(xs).zip(ys) {
                *out = running.advance(self.op.rows, x, y);
            }),
            (Kernel::Lag, _) => {
                let earlier = &xs[..xs.len().saturating_sub(self.op.rows)];
                let (unknown, known) = out.split_at_mut(out.len().saturating_sub(earlier.len()));
                unknown.fill(f64::NAN);
                known.copy_from_slice(&earlier[earlier.len() - known.len()..]);
            }
            _ => unreachable!("every function that remembers is given its state"),
        }
    }

    /// The values of a function that counts rows, where some rows do not exist for it.
    fn along_courses(&self, state: &mut State, out: &mut [f64]) {
        let courses = &self.values.roll.common;
        out.fill(f64::NAN);
        let mut later_rows: usize = courses.iter().map(|course| course.rows.len()).sum();
        for course in courses {
            if course.is_fresh {
                *state = State::of(self.op);
            }
            later_rows -= course.rows.len();
            let mut own = vec![f64::NAN; course.rows.len()];
            if self.op.reach().is_some() {
                let within_course = self.buffered().map(|buffered| {
                    let end = buffered.len() - later_rows;
                    &buffered[if course.is_fresh { end - own.len() } else { 0 }..end]
                });
                self.advance(state, within_course, &mut own);
            } else {
                let gather =
                    |index| Vec::from_iter(course.rows.iter().map(|&row| self.values[self.operand(index)][row]));
                self.advance(state, [&gather(0), &gather(1)], &mut own);
            }
            for (&row, value) in course.rows.iter().zip(own) {
                out[row] = value;
            }
        }
    }
}
