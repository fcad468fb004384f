//! Models from JSON, or from a table whose columns are their fields.

use arrow::array::{Array, AsArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type};
use bytes::Bytes;
use serde_json::{Map, Value};

use super::formats::open::{Content, open};
use super::formats::source::Source;
use super::formats::workbook::Purpose;
use super::formats::{csv, json};
use super::table::Table;
use super::table::guard::guarded;
use crate::base::error::{At, Result, fault, refuse};
use crate::base::names::excerpt;
use crate::spec::{InputSettings, Limits, ModelSpec};

/// Each model, or what is wrong with it. It fails if the file cannot be read at all.
pub fn read_models(bytes: &Bytes, settings: &InputSettings, limits: &Limits) -> Result<Vec<Result<ModelSpec>>> {
    let mut values = Vec::new();
    for document in open(Source::Memory(bytes.clone()), Purpose::Models, settings, limits)? {
        values.extend(match document.content {
            Content::Table(table) => rows(&table, limits)?,
            Content::Sheet(sheet) => rows(&sheet.table(settings, limits, true)?, limits)?,
            Content::Text(text) if json::is_json(&text) => {
                limits.check_decoded(8.0 * text.len() as f64)?;
                json::values(&text)?
            }
            Content::Text(text) => rows(&csv::read(&text, settings, limits, true)?, limits)?,
        });
    }
    Ok(ModelSpec::each_of(values))
}

fn rows(table: &Table, limits: &Limits) -> Result<Vec<Value>> {
    limits.check_decoded(256.0 * table.rows as f64 * table.columns.len() as f64)?;
    if table.rows == 0 && table.delimiter.is_some() {
        refuse!("this is not JSON, and as CSV it has a header but no models");
    }
    let mut rows = vec![Map::new(); table.rows];
    for column in &table.columns {
        let name = column.name.to_lowercase();
        if column.is_index && name != "id" {
            continue;
        }
        let mut cells = Vec::new();
        for chunk in &column.chunks {
            cells.extend(guarded("Arrow", || to_json(chunk)).at(format_args!("column `{}`", excerpt(&name)))?);
        }
        for (row, (model, cell)) in rows.iter_mut().zip(cells).enumerate() {
            let value = match cell {
                Value::String(text) => from_text(&name, text.trim()).at(table.place(row))?,
                other => other,
            };
            // A flattened struct has columns such as "subsets.of".
            match name.split_once('.').filter(|_| !value.is_null()) {
                Some((outer, _)) if model.get(outer).is_some_and(|other| !other.is_object()) => {
                    refuse!("`{}` is given twice", excerpt(outer))
                }
                Some((outer, _)) => {
                    model.entry(outer).or_insert(Map::new().into())[column.name.split_once('.').unwrap_or_default().1] =
                        value
                }
                None if value.is_null() => {}
                None => _ = model.insert(name.clone(), value),
            }
        }
    }
    Ok(rows.into_iter().map(Value::Object).collect())
}

/// Text stands in for lists and tables where a format has none.
fn from_text(name: &str, text: &str) -> Result<Value> {
    let field = name.rsplit('.').next().unwrap_or(name);
    let is_list = ["regressors", "augment", "instruments", "of", "except"].contains(&field);
    let is_structured = ["subsets", "columns", "grid", "size"].contains(&field)
        || name.starts_with("grid.")
        || (name == "trade" && text.starts_with('{'))
        || name.starts_with("trade.");
    if text.is_empty() || ["NA", "N/A", "null", "NULL", "NaN", "None"].contains(&text) {
        return Ok(Value::Null);
    }
    if is_structured || (is_list && text.starts_with('[')) {
        let parsed = serde_json::from_str(text).or_else(|_| serde_json::from_str(&text.replace('\'', "\"")));
        return parsed.map_err(|_| fault!(Invalid, "{name}: `{}` is not JSON", excerpt(text)));
    }
    if is_list && text.contains('+') && !text.contains('(') {
        refuse!("{name}: `{}` may be a sum or a list; write a list in brackets, as in [\"a\", \"b\"]", excerpt(text));
    }
    if !is_list {
        return Ok(text.into());
    }
    let mut depth = 0;
    let items = text.split(|c| {
        depth += i32::from(c == '(') - i32::from(c == ')');
        depth == 0 && ",;|".contains(c)
    });
    Ok(items.map(str::trim).collect())
}

fn to_json(array: &dyn Array) -> Result<Vec<Value>, arrow::error::ArrowError> {
    let runs = |items: Vec<Value>, offsets: Vec<usize>| {
        Vec::from_iter(offsets.windows(2).map(|ends| items[ends[0]..ends[1]].to_vec()))
    };
    let values: Vec<Value> = match array.data_type() {
        DataType::Null => vec![Value::Null; array.len()],
        DataType::Dictionary(_, values) => to_json(&cast(array, values)?)?,
        DataType::List(item)
        | DataType::LargeList(item)
        | DataType::FixedSizeList(item, _)
        | DataType::ListView(item)
        | DataType::LargeListView(item) => {
            let lists = cast(array, &DataType::LargeList(item.clone()))?;
            let lists = lists.as_list::<i64>();
            runs(to_json(lists.values())?, lists.offsets().iter().map(|&end| end as usize).collect())
                .into_iter()
                .map(Value::Array)
                .collect()
        }
        DataType::Struct(fields) => {
            let columns =
                array.as_struct().columns().iter().map(|column| to_json(column)).collect::<Result<Vec<_>, _>>()?;
            let object = |row: usize| {
                fields.iter().zip(&columns).map(|(field, column)| (field.name().clone(), column[row].clone())).collect()
            };
            (0..array.len()).map(|row| Value::Object(object(row))).collect()
        }
        DataType::Map(..) => {
            let map = array.as_map();
            let ends = || array.as_map().offsets().iter().map(|&end| end as usize).collect();
            let keys = runs(to_json(map.keys())?, ends());
            let values = runs(to_json(map.values())?, ends());
            let name = |key: Value| key.as_str().map_or_else(|| key.to_string(), String::from);
            keys.into_iter()
                .zip(values)
                .map(|(keys, values)| Value::Object(keys.into_iter().map(name).zip(values).collect()))
                .collect()
        }
        numeric if numeric.is_numeric() && !numeric.is_integer() => {
            cast(array, &DataType::Float64)?.as_primitive::<Float64Type>().iter().map(Value::from).collect()
        }
        other => {
            let read = |text: &str| {
                if other.is_integer() { serde_json::from_str(text).unwrap_or_default() } else { Value::from(text) }
            };
            cast(array, &DataType::LargeUtf8)?
                .as_string::<i64>()
                .iter()
                .map(|text| text.map_or(Value::Null, read))
                .collect()
        }
    };
    Ok(values
        .into_iter()
        .enumerate()
        .map(|(row, value)| if array.is_null(row) { Value::Null } else { value })
        .collect())
}
