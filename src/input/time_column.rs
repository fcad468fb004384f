//! Finds the column, or columns, that hold the time.

use arrow::datatypes::DataType;

use super::numbers::is_missing;
use super::table::{Column, Table};
use super::{Reader, times};
use crate::base::error::{At, Result, fault, refuse};
use crate::base::names::{self, excerpt, suggest};
use crate::base::time::{Axis, DateOrder, Stamp, parse_clock};

/// Names of integers that count rows, and so are never read as dates.
const COUNTERS: [&str; 12] = ["t", "i", "n", "row", "step", "index", "idx", "seq", "bar", "obs", "tick", "block"];
const PERIODS: [&str; 19] = [
    "year", "yyyy", "yyyymm", "yyyymmdd", "quarter", "month", "week", "day", "period", "ts", "dt", "ds", "epoch",
    "unix", "data", "datum", "fecha", "zeit", "jahr",
];

fn plain_name(column: &Column) -> String {
    column.name.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "")
}

/// How strongly a name says "time".
fn name_rank(name: &str) -> u8 {
    match name {
        "date" | "time" | "datetime" | "timestamp" => 4,
        _ if PERIODS.contains(&name) => 3,
        _ if ["date", "time", "timestamp"].iter().any(|word| name.starts_with(word) || name.ends_with(word)) => 2,
        _ => u8::from(COUNTERS.contains(&name)),
    }
}

fn first_cell(column: &Column) -> Option<&str> {
    column.cells()?.find(|cell| !is_missing(cell))
}

fn is_dated(column: &Column) -> bool {
    let is_date = |cell: &str| {
        cell.parse::<f64>().is_err()
            && [DateOrder::DayFirst, DateOrder::MonthFirst].iter().any(|&order| Stamp::parse(cell, order).is_some())
    };
    matches!(column.data_type(), DataType::Timestamp(..) | DataType::Date32 | DataType::Date64)
        || column.period.is_some()
        || first_cell(column).is_some_and(is_date)
}

pub fn find(table: &Table, reader: &Reader) -> Result<Option<usize>> {
    let columns = &table.columns;
    if let Some(wanted) = &reader.spec.time {
        let named = names::find(wanted, columns.iter().map(|column| &column.name));
        let position = columns.iter().position(|column| Some(&column.name) == named);
        let nameless = || {
            columns.iter().position(|column| column.is_index && name_rank(&plain_name(column)) == 0 && is_dated(column))
        };
        return position.or_else(nameless).map(Some).ok_or_else(|| {
            fault!(
                Invalid,
                "there is no time column `{}`; {}",
                excerpt(wanted),
                suggest(wanted, columns.iter().map(|column| &column.name))
            )
        });
    }
    let rank = |(position, column): (usize, &Column)| {
        let name = name_rank(&plain_name(column));
        let is_dated = is_dated(column);
        if !is_dated && (reader.known.contains(&column.name) || (name == 0 && !column.is_index && position > 0)) {
            return None;
        }
        let integers = (!is_dated).then(|| times::integers(column)).flatten();
        let is_ordered = integers
            .as_ref()
            .is_some_and(|values| values.is_sorted_by(|a, b| a < b) || values.is_sorted_by(|a, b| a > b));
        // Without a telling name, integers must show that they order the rows.
        let is_proven = is_ordered && (table.rows > 2 || reader.axis.is_some());
        let may_be_time = is_dated || name >= 3 || is_proven || (integers.is_some() && (name > 0 || column.is_index));
        // A telling name beats an index that only numbers the rows, so that its faults are reported.
        let is_sound = is_dated || (is_ordered && name > 0);
        may_be_time.then_some((
            is_dated,
            is_dated && column.is_index,
            name == 4,
            is_sound,
            name,
            column.is_index,
            std::cmp::Reverse(position),
        ))
    };
    Ok(columns.iter().enumerate().filter_map(rank).max().map(|(.., position)| position.0))
}

/// Takes columns named year, month or quarter, and day out of the table, as dates.
fn take_parts(table: &mut Table) -> Option<Vec<i64>> {
    let part = |name: &str, most: i64| {
        let column = table.columns.iter().find(|column| plain_name(column) == name)?;
        times::integers(column).filter(|values| values.iter().all(|value| (1..=most).contains(value)))
    };
    let quarters = || Some(part("quarter", 4)?.into_iter().map(|quarter| 3 * quarter - 2).collect());
    let years = part("year", 9999)?;
    let months = part("month", 12).or_else(quarters)?;
    let days = part("day", 31);
    let date =
        |row: usize| Stamp::day(years[row], months[row], days.as_ref().map_or(1, |days| days[row])).map(Stamp::first);
    let dates = (0..table.rows).map(date).collect::<Option<_>>()?;
    table.columns.retain(|column| !["year", "quarter", "month", "day"].contains(&plain_name(column).as_str()));
    Some(dates)
}

/// Adds a separate column of times of day to dates, and takes it out of the table.
fn add_clock(table: &mut Table, dates: &mut [i64]) -> Result<()> {
    let is_clock = |column: &Column| {
        name_rank(&plain_name(column)) >= 3
            && first_cell(column).is_some_and(|cell| cell.contains(':') && parse_clock(cell).is_some())
    };
    let Some(position) = table.columns.iter().position(is_clock) else { return Ok(()) };
    let column = table.columns.remove(position);
    for (row, (date, cell)) in dates.iter_mut().zip(column.cells().into_iter().flatten()).enumerate() {
        let (time, offset) = parse_clock(cell)
            .ok_or_else(|| fault!(Invalid, "{}: `{}` is not a time of day", table.place(row), excerpt(cell)))?;
        *date += time - offset;
    }
    Ok(())
}

/// Takes the time out of the table.
pub fn take(table: &mut Table, reader: &Reader, remarks: &mut Vec<String>) -> Result<(Axis, Vec<i64>)> {
    let Some(position) = find(table, reader)? else {
        if !reader.numbers_rows {
            let names = suggest("", table.columns.iter().map(|column| &column.name));
            refuse!("no column looks like a time; name one with `time` ({names})");
        }
        remarks.push("No column looks like a time, so the rows were taken in the file's order.".into());
        return Ok((Axis::Integer, (1..=table.rows as i64).collect()));
    };
    let name = plain_name(&table.columns[position]);
    if reader.spec.time.is_none()
        && ["year", "quarter", "month", "day"].contains(&name.as_str())
        && let Some(dates) = take_parts(table)
    {
        return Ok((Axis::Date, dates));
    }
    let column = table.columns.remove(position);
    let hint = times::Hint {
        counts_rows: COUNTERS.contains(&name.as_str()),
        names_dates: ["year", "yyyy", "jahr", "date"].iter().any(|word| name.contains(word)),
    };
    let place = format!("time column `{}`", excerpt(&column.name));
    let (mut axis, mut times) = times::read(&column, hint, table, reader, remarks).at(&place)?;
    if axis == Axis::Date {
        add_clock(table, &mut times)?;
        axis = Axis::calendar(&times);
    }
    Ok((axis, times))
}
