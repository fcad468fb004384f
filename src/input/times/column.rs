//! Finds the column, or columns, that hold the time.

use arrow::datatypes::DataType;

use super::stamps::{Hint, Reading};
use super::{Times, clock, stamps, zones};
use crate::base::error::{At, Result, fault, refuse};
use crate::base::names::{self, excerpt, suggest};
use crate::base::time::{Axis, DAY, Stamp};
use crate::input::reader::Reader;
use crate::input::reader::notes::Notes;
use crate::input::table::cells::integers;
use crate::input::table::headers::{COUNTERS, name_rank, plain};
use crate::input::table::keys::Keys;
use crate::input::table::numbers::is_missing;
use crate::input::table::{Column, Table};

fn plain_name(column: &Column) -> String {
    plain(&column.name)
}

fn first_cell(column: &Column) -> Option<&str> {
    column.cells()?.find(|cell| !is_missing(cell))
}

pub fn is_dated(column: &Column) -> bool {
    let is_date = |cell: &str| cell.parse::<f64>().is_err() && zones::is_time(cell);
    matches!(column.data_type(), DataType::Timestamp(..) | DataType::Date32 | DataType::Date64)
        || column.period.is_some()
        || first_cell(column).is_some_and(is_date)
}

pub fn find(table: &Table, reader: &Reader) -> Result<Option<usize>> {
    let columns = &table.columns;
    if let Some(wanted) = &reader.time {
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
    let has_date = columns.iter().any(|column| plain_name(column) == "date");
    let rank = |(position, column): (usize, &Column)| {
        let name = name_rank(&plain_name(column));
        let is_dated = is_dated(column);
        if !is_dated && (reader.known.contains(&column.name) || (name == 0 && !column.is_index && position > 0)) {
            return None;
        }
        if has_date && name == 4 && clock::read(column, reader).is_some() {
            return None;
        }
        let integers = (!is_dated).then(|| integers(column)).flatten();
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
fn take_parts(table: &mut Table) -> Option<Vec<Stamp>> {
    let part = |name: &str, most: i64| {
        let column = table.columns.iter().find(|column| plain_name(column) == name)?;
        integers(column).filter(|values| values.iter().all(|value| (1..=most).contains(value)))
    };
    let quarters = || Some(part("quarter", 4)?.into_iter().map(|quarter| 3 * quarter - 2).collect());
    let years = part("year", 9999)?;
    let months = part("month", 12).or_else(quarters)?;
    let days = part("day", 31);
    let date = |row: usize| Stamp::day(years[row], months[row], days.as_ref().map_or(1, |days| days[row]));
    let dates = (0..table.rows).map(date).collect::<Option<_>>()?;
    table.columns.retain(|column| !["year", "quarter", "month", "day"].contains(&plain_name(column).as_str()));
    Some(dates)
}

/// The time column's position, once one that the file only implies has been added if there is no other.
fn find_or_imply(table: &mut Table, reader: &Reader) -> Result<Option<usize>> {
    let own = find(table, reader);
    // A first column of whole numbers is only a guess, and in a small partition a poor one.
    let is_sure = |column: &Column| reader.time.is_some() || is_dated(column) || name_rank(&plain_name(column)) > 0;
    let stands = |position: usize| is_sure(&table.columns[position]) || !table.implied.iter().any(is_dated);
    if table.implied.is_empty() || matches!(own, Ok(Some(position)) if stands(position)) {
        return own;
    }
    let implied = Table { columns: std::mem::take(&mut table.implied), rows: table.rows, ..Table::default() };
    let Ok(Some(position)) = find(&implied, reader) else { return own };
    let name = implied.columns[position].name.clone();
    // The others may be the rest of a date.
    table.columns.extend(implied.columns.into_iter().map(|column| Column { is_index: true, ..column }));
    Ok(table.columns.iter().rposition(|column| column.name == name))
}

fn take_reading(table: &mut Table, position: usize, reader: &Reader, remarks: &mut Vec<String>) -> Result<Reading> {
    let name = plain_name(&table.columns[position]);
    if reader.time.is_none()
        && ["year", "quarter", "month", "day"].contains(&name.as_str())
        && let Some(dates) = take_parts(table)
    {
        return Ok(Reading::Stamps(dates, None));
    }
    let column = table.columns.remove(position);
    let says = |words: &[&str]| words.iter().any(|word| name.contains(word));
    let hint = Hint {
        counts_rows: COUNTERS.contains(&name.as_str()),
        names_dates: says(&["year", "yyyy", "jahr", "date"]),
        names_quarters: says(&["yyyyq", "yearq", "qtr", "quarter"]),
    };
    stamps::read(&column, hint, table, reader, remarks).at(format_args!("time column `{}`", excerpt(&column.name)))
}

/// Takes the time out of the table.
pub fn take(table: &mut Table, reader: &Reader, keys: Option<&Keys>, notes: &mut Notes) -> Result<Times> {
    let Some(position) = find_or_imply(table, reader)? else {
        if !reader.numbers_rows {
            let names = suggest("", table.columns.iter().map(|column| &column.name));
            refuse!("no column looks like a time; name one with `time` ({names})");
        }
        notes.remarks.push("No column looks like a time, so the rows were taken in the file's order.".into());
        return Ok(Times::plain(
            Axis::Integer,
            keys.map_or_else(|| (1..=table.rows as i64).collect(), Keys::row_numbers),
        ));
    };
    notes.time_column = Some(table.columns[position].name.clone());
    let (mut stamps, named_zone) = match take_reading(table, position, reader, &mut notes.remarks)? {
        Reading::Integers(values) => return Ok(Times::plain(Axis::Integer, values)),
        Reading::Stamps(stamps, zone) => (stamps, zone),
    };
    let are_midnights = |stamps: &[Stamp]| stamps.iter().all(|stamp| stamp.local % DAY == 0);
    if are_midnights(&stamps) {
        clock::add(table, &mut stamps, reader)?;
    }
    // Daily bars stamped at midnight in the exchange's zone are that day, whatever the zone.
    let may_be_daily = reader.axis.map_or(stamps.len() > 1, |axis| axis == Axis::Date) || stamps[0].length > 0;
    if may_be_daily && are_midnights(&stamps) {
        return Ok(Times::plain(Axis::Date, stamps.iter().map(|stamp| stamp.local).collect()));
    }
    let zone = named_zone.or_else(|| reader.settings.zone());
    let repeated_hour = zone.map_or(Ok(None), |zone| zones::localise(&mut stamps, &zone, keys, table))?;
    let values = Vec::from_iter(stamps.iter().map(|stamp| stamp.first()));
    Ok(Times { axis: Axis::calendar(&values), values, lack_a_zone: stamps[0].offset.is_none(), repeated_hour })
}
