//! Rows into rising order of time.

use crate::base::error::{Result, refuse};
use crate::base::frame::Frame;
use crate::base::time::Axis;
use crate::input::periods;
use crate::input::reader::Reader;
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

    /// Makes the rows of a [checked](Self::check) frame rise, and makes one of those that have the same time.
    pub fn apply(&self, mut frame: Frame, table: &Table, reader: &Reader) -> Result<Frame> {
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
        let is_last_of_its_time = |row: &usize| frame.times.get(row + 1) != Some(&frame.times[*row]);
        let last_rows = Vec::from_iter((0..rows).filter(is_last_of_its_time));
        let is_copy =
            |row: usize| frame.values.chunks(rows).all(|column| column[row].to_bits() == column[row - 1].to_bits());
        let repeats = (1..rows).filter(|&row| frame.times[row] == frame.times[row - 1]);
        let repeats = Vec::from_iter(repeats.map(|row| (row, is_copy(row))));
        let aggregates = Vec::from_iter(frame.names.iter().map(|name| reader.aggregate_of_repeats(name)));
        for (row, is_copy) in repeats {
            for (column, &aggregate) in frame.values.chunks_mut(rows).zip(&aggregates) {
                let merged = if is_copy {
                    Some(column[row - 1])
                } else {
                    periods::merge(column[row - 1], column[row], aggregate)
                };
                let Some(merged) = merged else {
                    let place = table.place(if self.is_falling { rows - row } else { row });
                    let advice =
                        if frame.axis.is_calendar() { format!("; {}", periods::ADVICE) } else { String::new() };
                    refuse!(
                        "{place}: the time {} occurs twice with different values; a search takes one row per time{advice}",
                        frame.axis.format(frame.times[row])
                    );
                };
                column[row] = merged;
            }
        }
        Ok(frame.pick(&last_rows))
    }
}
