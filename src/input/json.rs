//! JSON rows: an array of objects, one object, or one object a line.

use std::borrow::Cow;

use arrow::array::LargeStringBuilder;
use indexmap::IndexMap;
use serde_json::Value;

use super::table::{Column, Table};
use crate::base::error::{Result, fault, refuse};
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

/// Every top-level value, with arrays opened.
pub fn values(text: &str) -> Result<Vec<Value>> {
    let mut values = Vec::new();
    for value in serde_json::Deserializer::from_str(&quote_non_finite(text)).into_iter() {
        match value.map_err(|error| fault!(Invalid, "bad JSON: {error}"))? {
            Value::Array(items) => values.extend(items),
            single => values.push(single),
        }
    }
    Ok(values)
}

pub fn read(text: &str, limits: &Limits) -> Result<Table> {
    // Parsed JSON takes several times the room of its text.
    limits.check_decoded(8.0 * text.len() as f64)?;
    let rows = values(text)?;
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
            match cell {
                Value::Null => builder.append_null(),
                Value::String(text) => builder.append_value(text),
                Value::Array(_) | Value::Object(_) if rows.len() == 1 => {
                    refuse!(
                        "`{}` holds a list or an object; send an array of rows, as pandas does with orient=\"records\"",
                        crate::base::names::excerpt(name)
                    )
                }
                other => builder.append_value(other.to_string()),
            }
        }
    }
    let column = |(name, (filled, mut builder)): (&str, (usize, LargeStringBuilder))| {
        builder.append_nulls(rows.len() - filled);
        Column::of_text(name.trim().into(), builder.finish())
    };
    Ok(Table { columns: columns.into_iter().map(column).collect(), rows: rows.len(), ..Table::default() })
}
