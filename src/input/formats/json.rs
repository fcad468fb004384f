//! JSON rows: objects or arrays, all in one array or one a line.

use std::borrow::Cow;

use arrow::array::LargeStringBuilder;
use indexmap::IndexMap;
use serde_json::Value;

use crate::base::error::{Result, fault, refuse};
use crate::input::table::{Column, Table};
use crate::input::times::zones::is_time;
use crate::spec::Limits;

pub fn is_json(text: &str) -> bool {
    let text = text.trim_start();
    let list = text.strip_prefix('[').map(str::trim_start);
    // JSON under a comment or a code fence is bad JSON, and must not pass for a CSV header.
    let opens_json = |line: &str| line.trim() == "[" || line.trim_start_matches(['[', ' ']).starts_with("{\"");
    text.starts_with('{')
        || text.lines().take(2).any(opens_json)
        || list.is_some_and(|rest| rest.is_empty() || !rest.starts_with(char::is_alphabetic))
}

/// Python writes NaN and Infinity bare, which JSON does not allow.
fn quote_non_finite(text: &str) -> Cow<'_, str> {
    if !text.contains("NaN") && !text.contains("Infinity") {
        return text.into();
    }
    let mut out = String::new();
    let mut rest = text;
    let mut in_string = false;
    let mut escaped = false;
    while let Some(next) = rest.chars().next() {
        let words = [("NaN", "null"), ("Infinity", "\"inf\""), ("-Infinity", "\"-inf\"")];
        if let Some((word, spelling)) = words.iter().find(|(word, _)| !in_string && rest.starts_with(word)) {
            out.push_str(spelling);
            rest = &rest[word.len()..];
            continue;
        }
        in_string ^= next == '"' && !escaped;
        escaped = next == '\\' && !escaped;
        out.push(next);
        rest = &rest[next.len_utf8()..];
    }
    out.into()
}

fn documents(text: &str) -> Result<Vec<Value>> {
    let text = quote_non_finite(text);
    let documents = serde_json::Deserializer::from_str(&text).into_iter().collect::<Result<_, _>>();
    documents.map_err(|error| fault!(Invalid, "bad JSON: {error}"))
}

/// Every top-level value, with arrays opened, unless they hold no object or array and so are rows themselves.
pub fn values(text: &str) -> Result<Vec<Value>> {
    let mut values = Vec::new();
    for document in documents(text)? {
        match document {
            Value::Array(items) if items.first().is_none_or(|item| item.is_object() || item.is_array()) => {
                values.extend(items)
            }
            single => values.push(single),
        }
    }
    Ok(values)
}

/// The names that a row is made of, if it is no row of data.
pub fn names(row: &Value) -> Option<Vec<String>> {
    let name =
        |cell: &Value| cell.as_str().filter(|text| text.parse::<f64>().is_err() && !is_time(text)).map(String::from);
    row.as_array()?.iter().map(name).collect()
}

/// Rows that are arrays, under their own first row or else under `header`.
fn read_arrays(rows: &[Value], header: &[String], limits: &Limits) -> Result<Table> {
    let own = names(&rows[0]);
    let skipped = usize::from(own.is_some());
    let names = own.unwrap_or_else(|| header.to_vec());
    limits.check_columns(names.len())?;
    let mut columns = Vec::from_iter(names.iter().map(|_| LargeStringBuilder::with_capacity(0, 0)));
    for (row, value) in (1..).zip(rows).skip(skipped) {
        let cells = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        if names.is_empty() {
            refuse!(
                "the rows are arrays, which have no names; name their {} cells with input.header (--header)",
                cells.len()
            );
        }
        if cells.len() != names.len() {
            refuse!(
                "row {row}: there are {} cells, and the header (input.header, --header) has {} names",
                cells.len(),
                names.len()
            );
        }
        for (column, cell) in columns.iter_mut().zip(cells) {
            append(column, cell);
        }
    }
    let columns = names.into_iter().zip(columns).map(|(name, mut cells)| Column::of_text(name, cells.finish()));
    let lines = (skipped as u64 + 1..=rows.len() as u64).filter(|_| skipped > 0).collect();
    Ok(Table { columns: columns.collect(), rows: rows.len() - skipped, lines, ..Table::default() })
}

fn append(column: &mut LargeStringBuilder, cell: &Value) {
    match cell {
        Value::Null => column.append_value(""),
        Value::String(text) => column.append_value(text),
        other => column.append_value(other.to_string()),
    }
}

pub fn read(text: &str, header: &[String], limits: &Limits) -> Result<Table> {
    // Parsed JSON takes several times the room of its text.
    limits.check_decoded(8.0 * text.len() as f64)?;
    let rows = values(text)?;
    if rows.first().is_some_and(Value::is_array) {
        return read_arrays(&rows, header, limits);
    }
    let mut columns: IndexMap<&str, (usize, LargeStringBuilder)> = IndexMap::new();
    for (row, value) in rows.iter().enumerate() {
        let Value::Object(cells) = value else {
            refuse!("row {}: expected an object such as {{\"time\": 1, \"x\": 0.5}}", row + 1)
        };
        for (name, cell) in cells {
            if !columns.contains_key(name.as_str()) {
                limits.check_columns(columns.len() + 1)?;
                limits.check_decoded(16.0 * rows.len() as f64 * (columns.len() + 1) as f64)?;
            }
            let (filled, builder) = columns.entry(name).or_insert_with(|| (0, LargeStringBuilder::with_capacity(0, 0)));
            builder.append_nulls(row - *filled);
            *filled = row + 1;
            if rows.len() == 1 && (cell.is_array() || cell.is_object()) {
                refuse!(
                    "`{}` holds a list or an object; send an array of rows, as pandas does with orient=\"records\"",
                    crate::base::names::excerpt(name)
                );
            }
            append(builder, cell);
        }
    }
    let column = |(name, (filled, mut builder)): (&str, (usize, LargeStringBuilder))| {
        builder.append_nulls(rows.len() - filled);
        Column::of_text(name.trim().into(), builder.finish())
    };
    Ok(Table {
        columns: columns.into_iter().map(column).collect(),
        rows: rows.len(),
        nulls_are_absent: true,
        ..Table::default()
    })
}
