//! Rows into rising order of time.

use crate::base::error::{Result, refuse};
use crate::base::frame::Frame;
use crate::base::time::Axis;
use crate::input::table::Table;

/// The order of a table's rows.
pub struct Order {
    /// Whether most steps go back in time.
    pub is_falling: bool,
    has_repeats: bool,
    has_turns: bool,
}

impl Order {
    pub fn of(times: &[i64]) -> Self {
        let rises = times.windows(2).filter(|pair| pair[0] < pair[1]).count();
        let falls = times.windows(2).filter(|pair| pair[0] > pair[1]).count();
        Self {
            is_falling: falls > rises,
            has_repeats: rises + falls + 1 < times.len(),
            has_turns: rises.min(falls) > 0,
        }
    }

    pub fn is_strict(&self) -> bool {
        !self.has_repeats && !self.has_turns
    }

    /// How far a pair of neighbours moves in the table's own direction.
    pub fn rise(&self, pair: &[i64]) -> i64 {
        if self.is_falling { pair[0].saturating_sub(pair[1]) } else { pair[1].saturating_sub(pair[0]) }
    }

    /// Accepts rising and falling times.
    pub fn check(&self, times: &[i64], axis: Axis, table: &Table) -> Result<()> {
        if let Some(row) = times.windows(2).position(|pair| self.rise(pair) < 0) {
            let before = axis.format(times[row]);
            let time = axis.format(times[row + 1]);
            refuse!(
                "{}: the rows are out of order: {time} comes after {before}; sort them by time",
                table.place(row + 1)
            );
        }
        Ok(())
    }

    /// Makes the rows of a [checked](Self::check) frame rise, and drops those that are exact repeats.
    pub fn apply(&self, mut frame: Frame, table: &Table) -> Result<Frame> {
        let rows = frame.len();
        if self.is_falling {
            frame.times.reverse();
            for column in frame.values.chunks_mut(rows) {
                column.reverse();
            }
        }
        if !self.has_repeats {
            return Ok(frame);
        }
        let is_repeat = |row: usize| row > 0 && frame.times[row] == frame.times[row - 1];
        let differs =
            |row: usize| frame.values.chunks(rows).any(|column| column[row].to_bits() != column[row - 1].to_bits());
        if let Some(row) = (0..rows).find(|&row| is_repeat(row) && differs(row)) {
            let place = table.place(if self.is_falling { rows - row } else { row });
            refuse!(
                "{place}: the time {} occurs twice with different values; a search takes one row per time",
                frame.axis.format(frame.times[row])
            );
        }
        Ok(frame.pick(&Vec::from_iter((0..rows).filter(|&row| !is_repeat(row)))))
    }
}
