//! Long tables, which have a row for each time and key: making them wide, and knowing them when no key is named.

use std::collections::HashSet;
use std::sync::Arc;

use rayon::prelude::*;

use crate::base::error::{Error, Result, fault, refuse};
use crate::base::frame::{ABSENT, Frame};
use crate::base::lanes::worth_sharing;
use crate::base::names::{self, Names, excerpt, listed};
use crate::input::periods;
use crate::input::reader::Reader;
use crate::input::reader::notes::Notes;
use crate::input::table::cells::integers;
use crate::input::table::headers::{is_asset_name, is_key_name, is_numbered_key, plain};
use crate::input::table::keys::{Keys, number};
use crate::input::table::numbers::is_missing;
use crate::input::table::{Column, Table, numbers};
use crate::input::times::Times;
use crate::input::times::column::is_dated;
use crate::spec::Decimal;

pub fn key_advice(name: &str) -> String {
    let name = excerpt(name);
    format!("set input.key = \"{name}\" (--key {name})")
}

/// What to say if a setting names a key that this table lacks.
fn misspelt(reader: &Reader) -> String {
    reader
        .settings
        .key
        .as_ref()
        .map(|key| format!("there is no key column `{}`, and ", excerpt(key)))
        .unwrap_or_default()
}

/// Takes the key's column out of the table. Without one, refuses a table whose column names say that it needs one.
pub fn take_keys(table: &mut Table, reader: &Reader, notes: &mut Notes) -> Result<Option<Keys>> {
    let take = |columns: &mut Vec<Column>| {
        let mut names = columns.iter().map(|column| &column.name);
        let name = match &reader.settings.key {
            Some(key) => names::find(key, names),
            None => names.find(|name| reader.spec.definition.is_panel() && is_asset_name(name)),
        }?;
        let position = columns.iter().position(|column| column.name == *name)?;
        Some(columns.remove(position))
    };
    let Some(column) = take(&mut table.columns).or_else(|| take(&mut table.implied)) else {
        note_labels(table, reader, notes)?;
        let note =
            |key: &String| format!("There is no key column `{}`, so this was read as a wide table.", excerpt(key));
        notes.remarks.extend(reader.settings.key.as_ref().map(note));
        return Ok(None);
    };
    let name = excerpt(&column.name);
    let keys = Keys::of_column(&column).or_else(|| Some(Keys::of_values(integers(&column)?.into_iter())));
    let Some(keys) = keys.filter(|_| !column.data_type().is_temporal()) else {
        refuse!(
            "the key `{name}` must be text or whole numbers, and its type is {}",
            excerpt(&column.data_type().to_string())
        );
    };
    if let Some(row) = keys.cells().position(str::is_empty) {
        refuse!("{}: the key `{name}` is empty", table.place(row));
    }
    Ok(Some(keys))
}

fn note_labels(table: &Table, reader: &Reader, notes: &mut Notes) -> Result<()> {
    for column in
        table.columns.iter().filter(|column| is_key_name(&column.name) && !reader.known.contains(&column.name))
    {
        let is_word =
            |cell: &str| [Decimal::Point, Decimal::Comma].iter().all(|&mark| numbers::parse(cell, mark).is_none());
        let is_label =
            is_numbered_key(&plain(&column.name)) || column.cells().is_some_and(|mut cells| cells.all(is_word));
        let Some(keys) = is_label.then(|| Keys::of_column(column)).flatten() else { continue };
        match &Vec::from_iter(keys.names.iter().filter(|name| !is_missing(name)))[..] {
            [] => {}
            [only] => notes.labels.push((column.name.clone(), only.to_string())),
            several => refuse!(
                "{}the column `{}` tells different series apart ({}), which must not be pooled; {}, or if they are one series, list it in input.ignore (--ignore)",
                misspelt(reader),
                excerpt(&column.name),
                listed(several),
                key_advice(&column.name)
            ),
        }
    }
    Ok(())
}

/// The column that tells apart the rows which have the same one of `rows`, with the fewest values that do.
fn distinguishing<T: Eq + std::hash::Hash>(table: &Table, rows: impl Iterator<Item = T> + Clone) -> Option<&Column> {
    /// A key lies among the first columns or the last, and each try takes a pass over the rows.
    const TRIED: usize = 16;
    let is_near_an_end = |&(index, _): &(usize, &Column)| index < TRIED || index + TRIED >= table.columns.len();
    let is_fraction = |cell: &str| cell.contains('.') && cell.parse::<f64>().is_ok();
    let candidates = table.columns.iter().enumerate().filter(is_near_an_end).filter_map(|(_, column)| {
        let keys =
            column.cells().is_none_or(|mut cells| !cells.any(is_fraction)).then(|| Keys::of_column(column))??;
        let repeats = keys.len() < table.rows
            || column.cells().is_some_and(|mut cells| cells.all(|cell| cell.parse::<f64>().is_err()));
        (repeats && 4 * keys.len() <= 3 * table.rows.max(4) && keys.tells_apart(rows.clone()))
            .then_some((keys.len(), column))
    });
    candidates.min_by_key(|&(count, _)| count).map(|(_, column)| column)
}

fn overlap_advice(column: &Column) -> Option<String> {
    (is_dated(column) || plain(&column.name) == "cutoff").then(|| {
        format!(
            "one for each `{}`, as overlapping windows give; keep one row for each time, such as those of one horizon",
            excerpt(&column.name)
        )
    })
}

/// The refusal of a table whose times repeat, if a column says why they do.
pub fn unnamed_key(table: &Table, times: &[i64], reader: &Reader) -> Option<Error> {
    let mut seen = HashSet::new();
    let row = times.iter().position(|time| !seen.insert(time))?;
    let column = distinguishing(table, times.iter())?;
    // Among many rows a few that repeat are no structure, and any column of whole numbers could tell them apart.
    let repeats = times.len() - HashSet::<&i64>::from_iter(times).len();
    let is_numbers = column.cells().is_none_or(|mut cells| cells.all(|cell| cell.parse::<f64>().is_ok()));
    if is_numbers && 10 * repeats < times.len() {
        return None;
    }
    let advice = overlap_advice(column).unwrap_or_else(|| {
        format!("one for each `{}`, so this is a long table; {}", excerpt(&column.name), key_advice(&column.name))
    });
    Some(fault!(Invalid, "{}{}: a time has several rows, {advice}", misspelt(reader), table.place(row)))
}

/// A frame with a column for each key of each of the `fields`, whose `values` are in the table's order.
pub fn widen(
    times: &Times,
    keys: &Keys,
    fields: &Names,
    values: &[f64],
    table: &Table,
    reader: &Reader,
) -> Result<Frame> {
    let limits = &reader.limits;
    let (seen, numbers) = number(times.values.iter().copied());
    let mut distinct = Vec::from_iter(seen.iter().copied());
    distinct.sort_unstable();
    let positions = Vec::from_iter(seen.iter().map(|time| distinct.partition_point(|other| other < time)));
    let rows = distinct.len();
    limits.check_columns(keys.len().saturating_mul(fields.len()))?;
    limits.check_decoded(8.0 * rows as f64 * keys.len() as f64 * fields.len().max(1) as f64)?;

    let names = Names::from_iter(reader.widened_names(&Vec::from_iter(fields.iter().map(String::as_str)), &keys.names));
    if names.len() < fields.len() * keys.len() {
        refuse!("two pairs of a column and a key would have the same name");
    }
    let cell_of = |row: usize| keys.of(row) * rows + positions[numbers[row] as usize];
    let absent = rayon::iter::repeat_n(ABSENT, rows * names.len()).with_min_len(1 << 18).collect();
    let mut frame = Frame { axis: times.axis, times: distinct, names: Arc::new(names), values: absent };
    let mut is_taken = vec![false; rows * keys.len()];
    if (0..table.rows).all(|row| !std::mem::replace(&mut is_taken[cell_of(row)], true)) {
        let by_field = frame.values.par_chunks_mut(is_taken.len()).zip(values.par_chunks(table.rows));
        by_field.with_min_len(worth_sharing(table.rows)).for_each(|(cells, field)| {
            field.iter().enumerate().for_each(|(row, &value)| cells[cell_of(row)] = value);
        });
        return Ok(frame);
    }
    let aggregates = Vec::from_iter(frame.names.iter().map(|name| reader.aggregate_of_repeats(name)));
    // By key and time, the last line that had them.
    let mut last_rows: Vec<Option<u32>> = vec![None; rows * keys.len()];
    for row in 0..table.rows {
        let cell = cell_of(row);
        let fields = || values.chunks(table.rows);
        let earlier = last_rows[cell].replace(row as u32);
        if earlier
            .is_some_and(|earlier| fields().all(|field| field[earlier as usize].to_bits() == field[row].to_bits()))
        {
            continue;
        }
        for (index, (field, column)) in fields().zip(frame.values.chunks_mut(rows * keys.len())).enumerate() {
            let merged = periods::merge(column[cell], field[row], aggregates[index * keys.len() + keys.of(row)]);
            column[cell] = merged.ok_or_else(|| repeated(times, keys, row, table))?;
        }
    }
    Ok(frame)
}

fn repeated(times: &Times, keys: &Keys, row: usize, table: &Table) -> Error {
    let advice = distinguishing(table, times.values.iter().zip(&keys.of_rows)).map(|column| {
        let joined = || format!("one for each `{}`; join that to the key, as one column", excerpt(&column.name));
        format!(", {}", overlap_advice(column).unwrap_or_else(joined))
    });
    fault!(
        Invalid,
        "{}: `{}` has different rows at {}{}",
        table.place(row),
        excerpt(&keys.names[keys.of(row)]),
        times.axis.format(times.values[row]),
        advice.or_else(|| times.axis.is_calendar().then(|| format!("; {}", periods::ADVICE))).unwrap_or_default()
    )
}
