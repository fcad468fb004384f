//! The Arrow table that every format is first read into, and what its cells and headers mean.

pub mod cells;
pub mod guard;
pub mod headers;
pub mod keys;
pub mod numbers;

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Float64Array, Int64Array, LargeStringArray, RecordBatch};
use arrow::buffer::{NullBuffer, ScalarBuffer};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type, Schema};

use crate::base::error::Result;
use crate::spec::Limits;
use guard::guarded;

#[derive(Clone)]
pub struct Column {
    pub name: String,
    /// The column's arrays, with dictionaries unpacked, and all text as `LargeUtf8`.
    pub chunks: Vec<ArrayRef>,
    /// Whether this is a data frame's index.
    pub is_index: bool,
    /// The frequency, if the values are pandas periods.
    pub period: Option<String>,
}

impl Column {
    pub fn constant(name: &str, value: &str, rows: usize) -> Self {
        Self::of_text(name.into(), LargeStringArray::from_iter_values(std::iter::repeat_n(value, rows)))
    }

    pub fn of_text(name: String, cells: LargeStringArray) -> Self {
        Self { is_index: false, period: None, name, chunks: vec![Arc::new(cells)] }
    }

    pub fn data_type(&self) -> &DataType {
        self.chunks.first().map_or(&DataType::Null, |chunk| chunk.data_type())
    }

    /// The trimmed cells, if this is text. A null is empty.
    pub fn cells(&self) -> Option<impl Iterator<Item = &str> + Clone> {
        fn of_chunk(chunk: &ArrayRef) -> impl Iterator<Item = &str> + Clone {
            let chunk = chunk.as_string::<i64>();
            (0..chunk.len()).map(|row| if chunk.is_null(row) { "" } else { chunk.value(row).trim() })
        }
        (*self.data_type() == DataType::LargeUtf8).then(|| self.chunks.iter().flat_map(of_chunk))
    }
}

#[derive(Default)]
pub struct Table {
    pub columns: Vec<Column>,
    /// The columns that the file has only in its path or its metadata. They may be its key, or its time if it has no other.
    pub implied: Vec<Column>,
    pub rows: usize,
    /// For CSV: each row's line number, and the delimiter.
    pub lines: Vec<u64>,
    pub delimiter: Option<u8>,
    /// Whether a null stands for a key that its JSON row lacks, and not for an empty cell.
    pub nulls_are_absent: bool,
    /// Whether a number that stands for a day counts from 1904, as in some workbooks, and not from 1900.
    pub counts_days_from_1904: bool,
    pub notes: Vec<String>,
    /// By a column's name, its labels in a header of two levels.
    pub levels: HashMap<String, [String; 2]>,
    /// The values of the packed columns, one column after another, with NaN for null.
    pub floats: Option<ScalarBuffer<f64>>,
}

/// A column as a decoder leaves it.
pub enum Chunks {
    Arrays(Vec<ArrayRef>),
    /// Each chunk's length and nulls. The values come next in [`Table::floats`].
    Packed(Vec<(usize, Option<NullBuffer>)>),
}

/// Whether a column's name is one that data frames give to an index that has none.
pub fn is_unnamed_index(name: &str) -> bool {
    name.starts_with("__index_level_") || name.starts_with("Unnamed: 0") || name == "__null_dask_index__"
}

fn plain(array: &ArrayRef, limits: &Limits) -> Result<ArrayRef> {
    let target = match array.data_type() {
        DataType::Dictionary(_, values) => &**values,
        DataType::RunEndEncoded(_, values) => values.data_type(),
        DataType::Utf8 | DataType::Utf8View => &DataType::LargeUtf8,
        _ => return Ok(array.clone()),
    };
    // Dictionaries and views can repeat one long string in every row.
    let text_bytes = match (array.as_any_dictionary_opt(), array.as_string_view_opt()) {
        (Some(dictionary), _) => {
            let values = plain(dictionary.values(), limits)?;
            let longest = values.as_string_opt::<i64>().and_then(|texts| texts.offsets().lengths().max());
            longest.unwrap_or(0) as f64 * array.len() as f64
        }
        (_, Some(views)) => views.lengths().map(f64::from).sum(),
        _ => 0.0,
    };
    limits.check_decoded(text_bytes)?;
    plain(&guarded("Arrow", || cast(array, target))?, limits)
}

impl Table {
    /// `columns` has each field's chunks.
    pub fn from_arrays(schema: &Schema, columns: Vec<Vec<ArrayRef>>, limits: &Limits) -> Result<Self> {
        let length =
            |chunks: &Vec<ArrayRef>| chunks.iter().fold(0usize, |rows, chunk| rows.saturating_add(chunk.len()));
        let rows = columns.first().map_or(0, length);
        if columns.iter().any(|chunks| length(chunks) != rows) {
            crate::base::error::refuse!("the data is damaged: its columns differ in length");
        }
        limits.check_columns(columns.len())?;
        limits.check_decoded(8.0 * rows as f64 * columns.len() as f64)?;
        let indexes = schema.metadata().get("pandas").map(|text| pandas_indexes(text)).unwrap_or_default();
        let ranges = indexes.iter().filter_map(|index| range_index(index, rows));
        let (implied, named): (Vec<_>, Vec<_>) = ranges.take(1).partition(|column| column.name.is_empty());
        let column = |(field, chunks): (&arrow::datatypes::FieldRef, Vec<ArrayRef>)| {
            Ok(Column {
                name: field.name().trim().into(),
                period: pandas_frequency(field),
                chunks: chunks.iter().map(|chunk| plain(chunk, limits)).collect::<Result<_>>()?,
                is_index: is_unnamed_index(field.name()) || indexes.iter().any(|index| index == field.name()),
            })
        };
        let columns = schema.fields().iter().zip(columns).map(column).chain(named.into_iter().map(Ok));
        Ok(Self { columns: columns.collect::<Result<_>>()?, implied, rows, ..Self::default() })
    }

    pub fn from_chunks(
        schema: &Schema,
        columns: impl Iterator<Item = Chunks>,
        floats: Vec<f64>,
        limits: &Limits,
    ) -> Result<Self> {
        let floats = ScalarBuffer::from(floats);
        let mut end = 0;
        let mut view = |(length, nulls)| -> ArrayRef {
            end += length;
            Arc::new(Float64Array::new(floats.slice(end - length, length), nulls))
        };
        let arrays = columns.map(|column| match column {
            Chunks::Arrays(arrays) => arrays,
            Chunks::Packed(chunks) => chunks.into_iter().map(&mut view).collect(),
        });
        let table = Self::from_arrays(schema, arrays.collect(), limits)?;
        Ok(Self { floats: Some(floats).filter(|floats| !floats.is_empty()), ..table })
    }

    /// Moves all the values out without a copy, if the packed columns are the ones that are left.
    pub fn take_floats(&mut self) -> Option<Vec<f64>> {
        let start = |column: &Column| Some(column.chunks.first()?.as_primitive_opt::<Float64Type>()?.values().as_ptr());
        let is_whole = |floats: &mut ScalarBuffer<f64>| {
            floats.chunks(self.rows).map(|values| Some(values.as_ptr())).eq(self.columns.iter().map(start))
        };
        let floats = self.floats.take_if(is_whole)?;
        for column in &mut self.columns {
            column.chunks.clear();
        }
        Some(floats.into())
    }

    pub fn from_batches(schema: &Schema, batches: &[RecordBatch], limits: &Limits) -> Result<Self> {
        Self::from_arrays(schema, by_column(batches, schema.fields().len()), limits)
    }

    /// Where a row is, from 1: in CSV its line.
    pub fn line(&self, row: usize) -> u64 {
        self.lines.get(row).copied().unwrap_or(row as u64 + 1)
    }

    /// How messages refer to a row.
    pub fn place(&self, row: usize) -> String {
        self.lines.get(row).map_or_else(|| format!("row {}", row + 1), |line| format!("line {line}"))
    }
}

pub fn by_column(batches: &[RecordBatch], columns: usize) -> Vec<Vec<ArrayRef>> {
    (0..columns)
        .map(|column| batches.iter().filter_map(|batch| batch.columns().get(column).cloned()).collect())
        .collect()
}

fn pandas_frequency(field: &arrow::datatypes::Field) -> Option<String> {
    let metadata = field.extension_type_metadata().filter(|_| field.extension_type_name() == Some("pandas.period"))?;
    Some(serde_json::from_str::<serde_json::Value>(metadata).ok()?["freq"].as_str()?.into())
}

/// pandas keeps evenly spaced integers only as metadata. `None` for its default, which merely numbers the rows.
fn range_index(index: &serde_json::Value, rows: usize) -> Option<Column> {
    let [start, stop, step] = ["start", "stop", "step"].map(|key| index[key].as_i64());
    let (start, stop, step) = (start?, stop?, step?);
    let name = index["name"].as_str().unwrap_or_default();
    // A slice of an Arrow table keeps the metadata of the whole.
    let count = (i128::from(stop) - i128::from(start) + i128::from(step - step.signum())).checked_div(step.into())?;
    if count != rows as i128 || (name.is_empty() && start == 0 && step == 1) {
        return None;
    }
    let values = std::iter::successors(Some(start), |value| Some(value.saturating_add(step))).take(rows);
    Some(Column {
        name: name.into(),
        chunks: vec![Arc::new(Int64Array::from_iter_values(values))],
        is_index: true,
        period: None,
    })
}

fn pandas_indexes(metadata: &str) -> Vec<serde_json::Value> {
    #[derive(serde::Deserialize)]
    struct Pandas {
        index_columns: Vec<serde_json::Value>,
    }
    serde_json::from_str(metadata).map(|pandas: Pandas| pandas.index_columns).unwrap_or_default()
}
