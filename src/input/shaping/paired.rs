//! Series that lie side by side, each with a date column of its own, so that a line is not one time.

use std::collections::HashSet;
use std::ops::Range;

use arrow::array::{Array, BooleanArray};
use arrow::compute::filter;

use crate::base::error::{Result, refuse};
use crate::base::names::{excerpt, listed};
use crate::input::table::guard::guarded;
use crate::input::table::headers::{name_rank, plain};
use crate::input::table::keys::Keys;
use crate::input::table::numbers::is_missing;
use crate::input::table::{Column, Table};
use crate::input::times::column::is_dated;

/// A column's name, without the number that a reader adds to a name that it has seen, as in `Date.1`.
fn stem(column: &Column) -> String {
    plain(&column.name).trim_end_matches(|c: char| c.is_ascii_digit()).into()
}

/// By row, whether the column has a value.
fn presence(column: &Column) -> Vec<bool> {
    match column.cells() {
        Some(cells) => cells.map(|cell| !is_missing(cell)).collect(),
        None => column.chunks.iter().flat_map(|chunk| (0..chunk.len()).map(|row| chunk.is_valid(row))).collect(),
    }
}

/// How a further date column stands to the first.
#[derive(PartialEq)]
enum Relation {
    /// It has the same calendar, out of step.
    OwnTimes,
    /// It has the first's times a fixed number of rows away, as an exit has the next entry's.
    Shifted,
    Unrelated,
}

fn relation(first: &Column, other: &Column) -> Relation {
    if stem(first) == stem(other) {
        return Relation::OwnTimes;
    }
    let (Some(first), Some(other)) = (Keys::of_column(first), Keys::of_column(other)) else {
        return Relation::Unrelated;
    };
    let [first, other] = [&first, &other]
        .map(|keys| Vec::from_iter(keys.cells().map(|cell| Some(cell).filter(|cell| !is_missing(cell)))));
    let [own_dates, other_dates] =
        [&first, &other].map(|cells| HashSet::<&str>::from_iter(cells.iter().flatten().copied()));
    let is_a_series = |cells: &[Option<&str>], dates: &HashSet<&str>| {
        cells.iter().skip_while(|cell| cell.is_none()).take_while(|cell| cell.is_some()).count() == dates.len()
    };
    let shared = own_dates.intersection(&other_dates).count();
    let in_step = first.iter().zip(&other).filter(|(a, b)| b.is_some() && a == b).count();
    let is_comparable = is_a_series(&first, &own_dates)
        && is_a_series(&other, &other_dates)
        && 2 * shared > own_dates.len().min(other_dates.len());
    match in_step {
        _ if !is_comparable || in_step == other_dates.len() => Relation::Unrelated,
        0 if own_dates.len() == other_dates.len() => Relation::Shifted,
        _ => Relation::OwnTimes,
    }
}

/// A table for each date column and the columns after it. `None` if a line is one time, as usual.
pub fn split(table: &Table, remarks: &mut Vec<String>) -> Result<Option<Vec<Table>>> {
    let columns = &table.columns;
    let Some(start) = columns.iter().position(|column| !column.is_index || is_dated(column)) else { return Ok(None) };
    let first = &columns[start];
    let has_time_name = name_rank(&plain(&first.name)) == 4;
    if !has_time_name && !is_dated(first) {
        return Ok(None);
    }
    let mut starts = vec![start];
    for (position, column) in columns.iter().enumerate().take(columns.len() - 1).skip(start + 2) {
        let is_time = (has_time_name && column.name == first.name) || (is_dated(first) && is_dated(column));
        match is_time.then(|| relation(first, column)) {
            Some(Relation::OwnTimes) if starts.last() < Some(&(position - 1)) => starts.push(position),
            Some(Relation::Shifted) => remarks.push(format!(
                "Every row was dated by `{0}`, not `{1}`. If the columns after `{1}` belong to its dates, name it `{0}` too, and they are joined on the dates.",
                excerpt(&first.name),
                excerpt(&column.name)
            )),
            _ => {}
        }
    }
    if starts.len() == 1 {
        return Ok(None);
    }
    let ends = starts.iter().skip(1).copied().chain([columns.len()]);
    let series = starts
        .iter()
        .zip(ends)
        .map(|(&start, end)| series(table, start..end, &first.name))
        .collect::<Result<Vec<_>>>()?;
    check_names(&series)?;
    let names = listed(starts.iter().map(|&start| &columns[start].name));
    remarks.push(format!("The columns after each of {names} have their own dates, and were joined on those."));
    Ok(Some(series))
}

/// Refuses a table that was not [split], though two of its date columns have one name and differ.
pub fn check_one_time(table: &Table) -> Result<()> {
    let dated = Vec::from_iter(table.columns.iter().filter(|column| name_rank(&stem(column)) == 4 && is_dated(column)));
    let Some((first, others)) = dated.split_first() else { return Ok(()) };
    let differs = |other: &Column| match (Keys::of_column(first), Keys::of_column(other)) {
        (Some(first), Some(other)) => first.cells().zip(other.cells()).any(|(a, b)| a != b && !is_missing(b)),
        _ => false,
    };
    match others.iter().find(|other| stem(other) == stem(first) && differs(other)) {
        Some(other) => refuse!(
            "the columns `{}` and `{}` hold different times, so a line is not one time; put each date column before its values, or list one in input.ignore (--ignore)",
            excerpt(&first.name),
            excerpt(&other.name)
        ),
        None => Ok(()),
    }
}

/// These columns, without the rows in which all are empty.
fn series(table: &Table, columns: Range<usize>, time_name: &str) -> Result<Table> {
    let columns = &table.columns[columns];
    let mut is_used = vec![false; table.rows];
    for column in columns {
        for (is_used, is_present) in is_used.iter_mut().zip(presence(column)) {
            *is_used |= is_present;
        }
    }
    let rows = is_used.iter().filter(|&&is_used| is_used).count();
    if rows == 0 {
        refuse!("the date column `{}` is empty", excerpt(&columns[0].name));
    }
    let keep = |column: &Column| {
        let mut rest = &is_used[..];
        let chunks = column.chunks.iter().map(|chunk| {
            let mask = BooleanArray::from(rest.split_off(..chunk.len()).unwrap_or_default().to_vec());
            guarded("Arrow", || filter(chunk, &mask))
        });
        Ok(Column { chunks: chunks.collect::<Result<_>>()?, ..column.clone() })
    };
    let mut kept = columns.iter().map(keep).collect::<Result<Vec<_>>>()?;
    // So that a `time` in the config finds each.
    kept[0].name = time_name.into();
    let lines = (0..table.rows).filter(|&row| is_used[row] && !table.lines.is_empty()).map(|row| table.line(row));
    Ok(Table {
        columns: kept,
        rows,
        lines: lines.collect(),
        delimiter: table.delimiter,
        nulls_are_absent: table.nulls_are_absent,
        counts_days_from_1904: table.counts_days_from_1904,
        ..Table::default()
    })
}

/// Joining would take two series of one name for one.
fn check_names(series: &[Table]) -> Result<()> {
    let mut seen = HashSet::new();
    let names = series.iter().flat_map(|table| &table.columns[1..]).map(|column| &column.name);
    match names.filter(|name| !name.is_empty() && name_rank(&plain(name)) < 4).find(|&name| !seen.insert(name)) {
        Some(name) => {
            refuse!("two columns are named `{}`; rename one, or put a line of labels above the header", excerpt(name))
        }
        None => Ok(()),
    }
}
