//! From one table to its frame: the time, the columns of numbers, and the rows in order.

use std::sync::Arc;

use indexmap::IndexMap;
use rayon::prelude::*;

use super::join::{Part, join};
use super::{long, paired};
use crate::base::error::{Result, refuse};
use crate::base::frame::{Frame, missing_values};
use crate::base::glob::matches_any;
use crate::base::names::{Names, excerpt};
use crate::base::time::Axis;
use crate::expr::labels;
use crate::input::reader::Reader;
use crate::input::reader::notes::{Held, Notes, Omission, Parsed, Skipped};
use crate::input::table::keys::Keys;
use crate::input::table::numbers::{Conventions, Unread};
use crate::input::table::{Table, numbers};
use crate::input::times::order::Order;
use crate::input::times::{Times, column, zones};

impl Reader {
    pub(in crate::input) fn frame(&self, mut table: Table) -> Result<Parsed> {
        let idle_globs = self.notes_on_settings(&table);
        table.columns.retain(|column| !matches_any(&self.settings.ignore, &column.name));
        let mut notes = Notes { remarks: std::mem::take(&mut table.notes), ..Notes::default() };
        if table.rows == 0 {
            // Any line of text would pass for the header of an empty table.
            if table.delimiter.is_some() && (table.columns.len() < 2 || column::find(&table, self)?.is_none()) {
                refuse!("this is not Parquet, Arrow, JSON or a CSV table with a time column and rows");
            }
            return Ok(Parsed {
                frame: Frame::blank(self.axis.unwrap_or(Axis::Integer), Vec::new(), Arc::default()),
                notes,
            });
        }
        notes.remarks.extend(idle_globs);
        let keys = long::take_keys(&mut table, self, &mut notes)?;
        let series = if keys.is_none() { paired::split(&table, &mut notes.remarks)? } else { None };
        let Some(series) = series else {
            paired::check_one_time(&table)?;
            return self.frame_of_one_time(table, keys, notes);
        };
        let part =
            |table| Ok(Part { name: String::new(), parsed: self.frame_of_one_time(table, None, notes.clone())? });
        let mut parsed = join(series.into_iter().map(part).collect::<Result<_>>()?, self)?.without_revisions()?;
        parsed.notes.held = self.expects_more.then(|| Held { from_line: table.line(0), is_all: true });
        Ok(parsed)
    }

    /// The frame of a table that has one time column.
    fn frame_of_one_time(&self, mut table: Table, keys: Option<Keys>, mut notes: Notes) -> Result<Parsed> {
        let times = column::take(&mut table, self, keys.as_ref(), &mut notes)?;
        if self.settings.every.is_some() && !times.axis.is_calendar() {
            refuse!("input.every (--every) needs dates, and these times are plain integers");
        }
        let repeated_hour = times.repeated_hour;
        notes.held = self.held(&times, &table, keys.is_some());
        let mut frame = match keys {
            Some(keys) => self.long_frame(table, &times, &keys, &mut notes)?,
            None => self.wide_frame(table, times, &mut notes)?,
        };
        if let Some(length) = repeated_hour {
            zones::continue_repeated_hour(&mut frame, length, self, &mut notes.remarks)?;
        }
        notes.remark_on_skipped();
        Ok(Parsed { frame, notes })
    }

    /// The rows that cannot be taken before the lines after them are known.
    fn held(&self, Times { values: times, axis, .. }: &Times, table: &Table, is_long: bool) -> Option<Held> {
        if !self.expects_more {
            return None;
        }
        if !times.is_sorted() {
            return Some(Held { from_line: table.line(0), is_all: true });
        }
        let periods = self.periods();
        let row_time = |&time: &i64| periods.as_ref().map_or(time, |periods| periods.start(time, *axis));
        let newest = times.partition_point(|time| Some(row_time(time)) < times.last().map(row_time));
        (is_long || self.skips_last() || periods.is_some())
            .then(|| Held { from_line: table.line(newest), is_all: false })
    }

    fn wide_frame(&self, mut table: Table, times: Times, notes: &mut Notes) -> Result<Frame> {
        let order = Order::of(&times.values);
        // Times that repeat or fall back are seldom a fault of their own.
        let cause = match order.is_strict() {
            true => None,
            false => {
                long::unnamed_key(&table, &times.values, self).or_else(|| zones::clock_change(&times, &order, &table))
            }
        };
        let read = || {
            order.check(&times.values, times.axis, &table)?;
            let (names, values) = self.columns(&mut table, false, notes)?;
            order.apply(Frame { axis: times.axis, times: times.values, names: Arc::new(names), values }, &table, self)
        };
        read().map_err(|error| cause.unwrap_or(error))
    }

    fn long_frame(&self, mut table: Table, times: &Times, keys: &Keys, notes: &mut Notes) -> Result<Frame> {
        let (names, values) = self.columns(&mut table, true, notes)?;
        long::widen(times, keys, &names, &values, &table, self)
    }

    /// The table's values, and for each column why it is not numbers, if it is not.
    fn numbers(&self, table: &mut Table) -> (Vec<f64>, Vec<Result<Option<Unread>>>) {
        let conventions = Conventions::of(&self.settings);
        if let Some(values) = conventions.are_plain().then(|| table.take_floats()).flatten() {
            return (values, table.columns.iter().map(|_| Ok(None)).collect());
        }
        let marks = numbers::decimal_marks(table, self.settings.decimal);
        let mut values = missing_values(table.rows * table.columns.len());
        let outcomes =
            (values.par_chunks_mut(table.rows).zip(&table.columns).zip(marks).with_min_len(1 + 50_000 / table.rows))
                .map(|((out, column), mark)| numbers::read(column, mark, &conventions, table, out))
                .collect();
        (values, outcomes)
    }

    /// The names and values of the columns that are data, in the table's order of rows.
    fn columns(&self, table: &mut Table, is_long: bool, notes: &mut Notes) -> Result<(Names, Vec<f64>)> {
        self.encode_groups(table, is_long);
        // An index is a label, never a model.
        table.columns.retain(|column| !column.is_index || self.known.contains(&column.name));
        let (mut values, outcomes) = self.numbers(table);
        let outcomes = outcomes.into_iter().collect::<Result<Vec<_>>>()?;
        let own_names = || table.columns.iter().map(|column| column.name.clone()).collect();
        let stored_names: Vec<String> = if is_long { own_names() } else { self.stored_names(table) };
        let mut counts = IndexMap::<String, usize>::with_capacity(outcomes.len());
        for (name, _) in stored_names.iter().zip(&outcomes).filter(|(_, unread)| unread.is_none()) {
            *counts.entry(name.clone()).or_default() += 1;
        }
        let is_twin = |name: &String| counts[name] > 1;
        let numeric = Names::from_iter(counts.keys().cloned());

        let mut names = Names::with_capacity(outcomes.len());
        for (index, (unread, column)) in outcomes.into_iter().zip(&table.columns).enumerate() {
            let name = &stored_names[index];
            let is_field = is_long || *name != column.name;
            let cells = index * table.rows..(index + 1) * table.rows;
            let omission = match unread {
                Some(unread) => Some(self.omit_text(name, unread, is_long)?),
                None if name.is_empty() && values[cells.clone()].iter().all(|value| value.is_nan()) => continue,
                None if name.is_empty() => refuse!("a column of numbers has no name"),
                None if is_twin(name) && (self.is_tried(name) || self.is_named(name)) => {
                    refuse!(
                        "two columns are named `{}`; rename one, or list the name in input.ignore (--ignore)",
                        excerpt(name)
                    )
                }
                None if is_twin(name) => Some(Omission::Twin),
                None if labels::is_label(name) => None,
                None => self.no_data(&column.name, &values[cells.clone()], &numeric, is_field).map(Omission::NoData),
            };
            match omission {
                Some(Omission::Twin) if notes.skipped.iter().any(|skipped| skipped.name == *name) => {}
                Some(reason) => notes.skipped.push(Skipped { name: name.clone(), reason }),
                None => {
                    if names.len() < index {
                        values.copy_within(cells, names.len() * table.rows);
                    }
                    names.insert(name.clone());
                }
            }
        }
        values.truncate(names.len() * table.rows);
        Ok((names, values))
    }

    /// Refuses a column that cannot be left out without changing the search.
    fn omit_text(&self, name: &str, Unread { cause, padding }: Unread, is_long: bool) -> Result<Omission> {
        if self.is_stored(name) {
            refuse!("the column `{}` is stored as numbers, but {cause}", excerpt(name));
        }
        if padding && (is_long || self.is_tried(name)) {
            refuse!(
                "the column `{}` has numbers, but {cause}, or list the column in input.ignore (--ignore)",
                excerpt(name)
            );
        }
        Ok(Omission::NotNumbers(cause))
    }
}
