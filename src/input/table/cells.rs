//! A column's cells as numbers of one type.

use arrow::array::AsArray;
use arrow::compute::cast;
use arrow::datatypes::{Float64Type, Int64Type};

use super::Column;
use super::guard::guarded;

pub fn typed<T: arrow::datatypes::ArrowPrimitiveType>(column: &Column) -> Option<Vec<Option<T::Native>>> {
    let mut values = Vec::new();
    for chunk in &column.chunks {
        values.extend(guarded("Arrow", || cast(chunk, &T::DATA_TYPE)).ok()?.as_primitive::<T>());
    }
    Some(values)
}

pub fn floats(column: &Column) -> Option<Vec<f64>> {
    match column.cells() {
        Some(cells) => cells.map(|cell| cell.parse().ok()).collect(),
        None => column.data_type().is_numeric().then(|| typed::<Float64Type>(column))??.into_iter().collect(),
    }
}

/// The column's values, if all are whole numbers.
pub fn integers(column: &Column) -> Option<Vec<i64>> {
    let exact = match column.cells() {
        Some(cells) => cells.map(|cell| cell.parse().ok()).collect(),
        None => column.data_type().is_integer().then(|| typed::<Int64Type>(column)?.into_iter().collect()).flatten(),
    };
    exact.or_else(|| {
        floats(column)?
            .into_iter()
            .map(|value| (value.fract() == 0.0 && value.abs() < 9e18).then_some(value as i64))
            .collect()
    })
}
