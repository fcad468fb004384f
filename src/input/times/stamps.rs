//! A time column to times.

use arrow::array::Array;
use arrow::datatypes::{DataType, Int64Type, TimeUnit};
use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::zones;
use crate::base::error::{Error, Result, fault, refuse};
use crate::base::names::excerpt;
use crate::base::time::{Axis, DAY, DateOrder, SECOND, Stamp, epoch_unit};
use crate::input::reader::Reader;
use crate::input::table::cells::{floats, integers, typed};
use crate::input::table::numbers::is_missing;
use crate::input::table::{Column, Table};
use crate::spec::time_zone;

/// What a column's name says about its integers.
#[derive(Clone, Copy)]
pub struct Hint {
    pub counts_rows: bool,
    pub names_dates: bool,
    pub names_quarters: bool,
}

pub enum Reading {
    Integers(Vec<i64>),
    /// Written times, and the zone that the column names for any that have no offset.
    Stamps(Vec<Stamp>, Option<TimeZone>),
}

fn out_of_range(table: &Table, row: usize) -> Error {
    fault!(Invalid, "{}: the time is missing, or outside the years 1678 to 2261", table.place(row))
}

pub fn read(column: &Column, hint: Hint, table: &Table, reader: &Reader, remarks: &mut Vec<String>) -> Result<Reading> {
    let format = reader.settings.time_format.as_deref();
    let stamps = if let Some(frequency) = &column.period {
        from_periods(column, frequency, table)?
    } else if let Some(format) = format.filter(|format| *format != "integer" && !column.data_type().is_temporal()) {
        return from_format(column, format, table, reader);
    } else if let Some(values) = integers(column) {
        let may_be_dates = format.is_none() && reader.axis != Some(Axis::Integer);
        let bounds = || reader.spec.definition.bounds();
        let must_be_dates =
            reader.axis.is_some_and(Axis::is_calendar) || bounds().any(|bound| bound.integer().is_none());
        let looks_like_dates = !hint.counts_rows && bounds().all(|bound| bound.period(Axis::Date).is_ok());
        let hint = Hint { names_dates: hint.names_dates || must_be_dates, ..hint };
        match (may_be_dates && (must_be_dates || looks_like_dates))
            .then(|| from_integers(&values, hint, table, remarks))
            .flatten()
        {
            Some(stamps) => stamps,
            None => return Ok(Reading::Integers(values)),
        }
    } else if let Some(seconds) = floats(column).filter(|values| values.iter().all(|value| (1e8..9e9).contains(value)))
    {
        seconds.iter().filter_map(|seconds| Stamp::instant((seconds * 1e6).round() as i128 * 1000, Some(0))).collect()
    } else if let Some(cells) = column.cells() {
        let mut stamps =
            from_text(cells.clone().map(|cell| zones::split(cell).0), table, reader.settings.date_order, remarks)?;
        let zone = zones::apply_names(
            &mut stamps,
            cells.map(|cell| zones::split(cell).1),
            table,
            reader.settings.zone().as_ref(),
        )?;
        return Ok(Reading::Stamps(stamps, zone));
    } else {
        from_temporal(column, table)?
    };
    Ok(Reading::Stamps(stamps, None))
}

/// Reads 20224 as the last quarter of 2022.
fn quarter(value: i64) -> Option<Stamp> {
    Stamp::quarter(value / 10, value % 10)
}

/// Whether an epoch time changes its unit: between neighbours, by far more than time could pass.
fn changes_unit(values: &[i64]) -> bool {
    let mut changes = values.windows(2).filter(|pair| epoch_unit(pair[0]) != epoch_unit(pair[1])).peekable();
    let is_leap = |pair: &[i64]| pair[0].max(pair[1]) / 100 > pair[0].min(pair[1]);
    values.iter().all(|&value| value > 0 && epoch_unit(value).is_some())
        && changes.peek().is_some()
        && changes.all(is_leap)
}

/// One reading for the whole column. Four or five digits are dates only if the `hint` expects some.
fn from_integers(values: &[i64], hint: Hint, table: &Table, remarks: &mut Vec<String>) -> Option<Vec<Stamp>> {
    let is_expected = hint.names_dates;
    let each =
        |read: &dyn Fn(i64) -> Option<Stamp>| values.iter().map(|&value| read(value)).collect::<Option<Vec<_>>>();
    if let Some(stamps) = each(&|value| Stamp::compact(value).filter(|_| is_expected || value > 9999)) {
        return Some(stamps);
    }
    // Days would not step from one that ends in 4 to the next that ends in 1, time after time.
    let turns_of_year = values.windows(2).filter(|pair| pair[0].abs_diff(pair[1]) == 7).count();
    if let Some(stamps) = (hint.names_quarters || (is_expected && turns_of_year > 0 && values.len() > 4))
        .then(|| each(&quarter))
        .flatten()
    {
        return Some(stamps);
    }
    // Spreadsheets count days from the end of 1899, or from the start of 1904.
    let serial_of_1970 = if table.counts_days_from_1904 { 24_107 } else { 25_569 };
    let serial = |value: i64| {
        (is_expected && (10_000..80_000).contains(&value)).then(|| Stamp::of_days(value - serial_of_1970))?
    };
    if let Some(stamps) = each(&serial) {
        if each(&quarter).is_some() {
            remarks.push(format!("{} was read as a spreadsheet's day. For a quarter, set input.time_format (--time-format) to \"yyyyq\".", values[0]));
        }
        return Some(stamps);
    }
    let epoch = |value: i64, unit: i64| Stamp::instant(i128::from(value) * i128::from(unit), Some(0));
    if changes_unit(values) {
        remarks.push("The epoch times change their unit, and each was read in its own.".into());
        return each(&|value| epoch(value, epoch_unit(value)?));
    }
    let unit = epoch_unit(values.iter().copied().max_by_key(|value| value.unsigned_abs())?)?;
    let is_counter =
        !is_expected && values.iter().min().is_some_and(|&least| least >= 0 && epoch_unit(least).is_none());
    each(&|value| epoch(value, unit)).filter(|_| !is_counter)
}

/// pandas stores a period as its distance from 1970.
fn from_periods(column: &Column, frequency: &str, table: &Table) -> Result<Vec<Stamp>> {
    let months = match frequency {
        "D" => 0,
        "M" | "ME" => 1,
        "Q-DEC" | "QE-DEC" => 3,
        "Y-DEC" | "A-DEC" | "YE-DEC" => 12,
        other => refuse!("periods of frequency {} are not read; convert them with to_timestamp()", excerpt(other)),
    };
    let stamp = |ordinal: i64| match ordinal.checked_mul(months)? {
        _ if months == 0 => Stamp::of_days(ordinal),
        month => Stamp::day(1970 + month.div_euclid(12), month.rem_euclid(12) + 1, 1),
    };
    let ordinals = typed::<Int64Type>(column).ok_or_else(|| out_of_range(table, 0))?;
    ordinals
        .into_iter()
        .enumerate()
        .map(|(row, ordinal)| ordinal.and_then(stamp).ok_or_else(|| out_of_range(table, row)))
        .collect()
}

fn from_temporal(column: &Column, table: &Table) -> Result<Vec<Stamp>> {
    let (unit, zone) = match column.data_type() {
        DataType::Date32 => (DAY, None),
        DataType::Date64 => (1_000_000, None),
        DataType::Timestamp(TimeUnit::Second, zone) => (SECOND, zone.as_deref()),
        DataType::Timestamp(TimeUnit::Millisecond, zone) => (1_000_000, zone.as_deref()),
        DataType::Timestamp(TimeUnit::Microsecond, zone) => (1_000, zone.as_deref()),
        DataType::Timestamp(TimeUnit::Nanosecond, zone) => (1, zone.as_deref()),
        other => {
            let gap = column
                .chunks
                .iter()
                .flat_map(|chunk| (0..chunk.len()).map(|row| chunk.is_null(row)))
                .position(|is_null| is_null);
            return Err(gap.map_or_else(
                || fault!(Invalid, "its values, of type {other}, are neither times nor whole numbers"),
                |row| out_of_range(table, row),
            ));
        }
    };
    let is_date = matches!(column.data_type(), DataType::Date32 | DataType::Date64);
    let zone = zone.map(|zone| time_zone(zone).unwrap_or(TimeZone::UTC));
    let stamp = |value: i64| {
        let stamp = Stamp::instant(i128::from(value) * i128::from(unit), None)?;
        let Some(zone) = &zone else { return Some(Stamp { length: if is_date { DAY - 1 } else { 0 }, ..stamp }) };
        let offset = i64::from(zone.to_offset(Timestamp::from_nanosecond(stamp.local.into()).ok()?).seconds()) * SECOND;
        Stamp::instant((stamp.local + offset).into(), Some(offset))
    };
    let values = typed::<Int64Type>(column).ok_or_else(|| out_of_range(table, 0))?;
    values
        .into_iter()
        .enumerate()
        .map(|(row, value)| value.and_then(stamp).ok_or_else(|| out_of_range(table, row)))
        .collect()
}

fn from_format(column: &Column, format: &str, table: &Table, reader: &Reader) -> Result<Reading> {
    let cells: Vec<String> = match (column.cells(), integers(column)) {
        (Some(cells), _) => cells.map(String::from).collect(),
        (_, Some(values)) => values.iter().map(i64::to_string).collect(),
        _ => refuse!("input.time_format applies to text and integers, and this is {}", column.data_type()),
    };
    let stamp = |cell: &str| {
        if format == "yyyyq" {
            return quarter(cell.parse().ok()?);
        }
        let time = jiff::fmt::strtime::parse(format, cell).ok()?;
        let first_day =
            || Stamp::day(time.year()?.into(), time.month().unwrap_or(1).into(), 1).filter(|_| time.day().is_none());
        let offset = time.offset().map(|offset| i64::from(offset.seconds()) * SECOND);
        let civil = time.to_datetime().ok().and_then(|civil| Stamp::civil(civil, offset));
        civil.or_else(|| Stamp::instant(time.to_timestamp().ok()?.as_nanosecond(), Some(0))).or_else(first_day)
    };
    let unfit = |row: usize, cell: &str| {
        fault!(Invalid, "{}: `{}` does not fit input.time_format ({format})", table.place(row), excerpt(cell))
    };
    let stamps = cells.iter().enumerate().map(|(row, cell)| stamp(cell).ok_or_else(|| unfit(row, cell)));
    let mut stamps = stamps.collect::<Result<Vec<_>>>()?;
    let zone_name = |cell: &String| Some(jiff::fmt::strtime::parse(format, cell).ok()?.iana_time_zone()?.to_string());
    let names = Vec::from_iter(cells.iter().filter(|_| format.contains('Q')).map(zone_name));
    let zone =
        zones::apply_names(&mut stamps, names.iter().map(Option::as_deref), table, reader.settings.zone().as_ref())?;
    Ok(Reading::Stamps(stamps, zone))
}

fn from_text<'a>(
    cells: impl Iterator<Item = &'a str> + Clone,
    table: &Table,
    order: Option<DateOrder>,
    remarks: &mut Vec<String>,
) -> Result<Vec<Stamp>> {
    // On failure, the first row that does not parse.
    let read = |order| {
        cells.clone().enumerate().map(|(row, cell)| Stamp::parse(cell, order).ok_or(row)).collect::<Result<Vec<_>, _>>()
    };
    let cell = |row: usize| excerpt(cells.clone().nth(row).unwrap_or_default());
    let is_iso = |cell: &str| cell.len() > 4 && cell.as_bytes()[..4].iter().all(u8::is_ascii_digit);
    let stamps = match order.or_else(|| cells.clone().all(is_iso).then_some(DateOrder::MonthFirst)) {
        Some(order) => read(order),
        None => match [DateOrder::DayFirst, DateOrder::MonthFirst].map(read) {
            [Ok(by_day), Ok(by_month)] => match (
                by_day.iter().zip(&by_month).position(|(a, b)| a != b),
                is_monotonic(&by_day),
                is_monotonic(&by_month),
            ) {
                (None, ..) | (_, true, false) => Ok(by_day),
                (_, false, true) => Ok(by_month),
                _ if is_monthly(&by_day) => Ok(by_day),
                _ if is_monthly(&by_month) => Ok(by_month),
                (Some(row), ..) => refuse!(
                    "{}: `{}` may have the day or the month first; set input.date_order to \"day_first\" or \"month_first\"",
                    table.place(row),
                    cell(row)
                ),
            },
            [Err(a), Err(b)] => Err(a.max(b)),
            [by_day, by_month] => by_day.or(by_month),
        },
    };
    let stamps = stamps.map_err(|row| {
        // In a column of integers, the culprit is the first cell that is none.
        let odd = cells.clone().position(|cell| cell.parse::<i64>().is_err());
        let row = odd.filter(|_| cell(row).parse::<i64>().is_ok()).unwrap_or(row);
        match is_missing(&cell(row)) {
            true => fault!(Invalid, "{}: the time is missing", table.place(row)),
            false => fault!(
                Invalid,
                "{}: `{}` is not a date or time from 1678 to 2261; input.time_format takes other spellings",
                table.place(row),
                cell(row)
            ),
        }
    })?;
    if stamps.iter().any(|stamp| stamp.short_year) {
        remarks.push("Two-digit years were read as 1940 to 2039.".into());
    }
    Ok(stamps)
}

/// Whether these are more than a year of consecutive months. Read the other way they would be
/// the first twelve days of each January.
fn is_monthly(stamps: &[Stamp]) -> bool {
    stamps.len() > 12
        && stamps.windows(2).all(|pair| (28..=31).contains(&(pair[0].local.abs_diff(pair[1].local) / DAY as u64)))
}

fn is_monotonic(stamps: &[Stamp]) -> bool {
    stamps.is_sorted_by_key(|stamp| stamp.first()) || stamps.iter().rev().is_sorted_by_key(|stamp| stamp.first())
}
