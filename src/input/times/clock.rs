//! A column of times of day beside one of dates.

use arrow::datatypes::{DataType, Int32Type, Int64Type, TimeUnit};

use crate::base::error::{Result, fault};
use crate::base::names::excerpt;
use crate::base::time::{DAY, SECOND, Stamp, clock_time, parse_clock};
use crate::input::reader::Reader;
use crate::input::table::cells::{integers, typed};
use crate::input::table::headers::{name_rank, plain};
use crate::input::table::numbers::is_missing;
use crate::input::table::{Column, Table};

/// A time of day in nanoseconds, with any offset from UTC. `None` for a cell that is none.
type Clocks = Vec<Option<(i64, Option<i64>)>>;

fn of_type(column: &Column) -> Option<Clocks> {
    let (values, unit) = match column.data_type() {
        DataType::Time32(unit) => {
            (typed::<Int32Type>(column)?.into_iter().map(|value| value.map(i64::from)).collect(), unit)
        }
        DataType::Time64(unit) => (typed::<Int64Type>(column)?, unit),
        DataType::Duration(unit) if name_rank(&plain(&column.name)) >= 3 => (typed::<Int64Type>(column)?, unit),
        _ => return None,
    };
    let unit = match unit {
        TimeUnit::Second => SECOND,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => 1,
    };
    let clock = |value: Option<i64>| Some((value?.checked_mul(unit).filter(|time| (0..DAY).contains(time))?, None));
    Some(values.into_iter().map(clock).collect())
}

fn written(column: &Column) -> Option<Clocks> {
    let cells = column.cells().filter(|_| name_rank(&plain(&column.name)) >= 3)?;
    let first = cells.clone().find(|cell| !is_missing(cell))?;
    (first.contains(':') && parse_clock(first).is_some()).then(|| cells.map(parse_clock).collect())
}

/// Digits alone, such as 0930, 093000 or 93000000, told apart by the longest of them.
fn compact(column: &Column) -> Option<Clocks> {
    let name = plain(&column.name);
    let values = ["time", "hhmm", "hhmmss"].contains(&name.as_str()).then(|| integers(column))??;
    let width = |value: &i64| value.to_string().len();
    let widest = column.cells().map_or_else(|| values.iter().map(width).max(), |cells| cells.map(str::len).max())?;
    let is_beyond_minutes = values.iter().any(|&value| value > 2359);
    let to_milliseconds = match widest {
        8..=9 => 1,
        _ if name == "hhmmss" || is_beyond_minutes => 1000,
        5..=6 => 1000,
        3..=4 => 100_000,
        _ if name == "hhmm" || values.iter().all(|&value| value == 0) => 100_000,
        _ => return None,
    };
    let clock = |value: i64| {
        let value = value.checked_mul(to_milliseconds).filter(|&value| value >= 0)?;
        let time = clock_time(value / 10_000_000, value / 100_000 % 100, value / 1000 % 100)?;
        Some(Some((time + value % 1000 * 1_000_000, None)))
    };
    values.into_iter().map(clock).collect()
}

pub fn read(column: &Column, reader: &Reader) -> Option<Clocks> {
    of_type(column)
        .or_else(|| written(column))
        .or_else(|| compact(column).filter(|_| !reader.known.contains(&column.name)))
}

/// Adds the table's times of day to `dates`, if it has any, and takes their column out.
pub fn add(table: &mut Table, dates: &mut [Stamp], reader: &Reader) -> Result<()> {
    let found = table.columns.iter().enumerate().find_map(|(position, column)| Some((position, read(column, reader)?)));
    let Some((position, clocks)) = found else { return Ok(()) };
    let column = table.columns.remove(position);
    for (row, (date, clock)) in dates.iter_mut().zip(clocks).enumerate() {
        let (time, offset) = clock.ok_or_else(|| {
            let cell = column.cells().and_then(|mut cells| cells.nth(row)).unwrap_or("null");
            fault!(Invalid, "{}: `{}` is not a time of day", table.place(row), excerpt(cell))
        })?;
        *date = Stamp { local: date.local + time, offset, length: 0, ..*date };
    }
    Ok(())
}
