//! The keys that tell a long table's series apart.

use std::collections::HashSet;

use arrow::datatypes::Int64Type;
use indexmap::IndexSet;

use super::Column;
use super::cells::typed;

/// A column's distinct values, and which of them each row has.
pub struct Keys {
    pub names: Vec<String>,
    pub of_rows: Vec<u32>,
}

/// The distinct `values`, and the number of each among them. A long table's keys and times nearly always repeat the last one
/// or follow it as they did before, which spares a look-up.
pub fn number<T: Eq + std::hash::Hash>(values: impl Iterator<Item = T>) -> (IndexSet<T>, Vec<u32>) {
    let mut distinct = IndexSet::new();
    let mut last = 0;
    let number = |value: T| {
        let guess = (last..last + 2).find(|&guess| distinct.get_index(guess) == Some(&value));
        last = guess.unwrap_or_else(|| distinct.insert_full(value).0);
        last as u32
    };
    let numbers = values.map(number).collect();
    (distinct, numbers)
}

impl Keys {
    pub fn of_values<T: Eq + std::hash::Hash + ToString>(values: impl Iterator<Item = T>) -> Self {
        let (distinct, of_rows) = number(values);
        Self { names: distinct.iter().map(T::to_string).collect(), of_rows }
    }

    /// `None` unless the column is text, whole numbers or times. A null is the empty key.
    pub fn of_column(column: &Column) -> Option<Self> {
        if let Some(cells) = column.cells() {
            return Some(Self::of_values(cells));
        }
        if column.data_type().is_temporal() || column.data_type().is_integer() {
            let text = |value: Option<i64>| value.map(|value| value.to_string()).unwrap_or_default();
            return Some(Self::of_values(typed::<Int64Type>(column)?.into_iter().map(text)));
        }
        None
    }

    pub fn len(&self) -> usize {
        self.names.len()
    }

    /// The number of a row's key.
    pub fn of(&self, row: usize) -> usize {
        self.of_rows[row] as usize
    }

    /// Each row's key.
    pub fn cells(&self) -> impl Iterator<Item = &str> {
        self.of_rows.iter().map(|&key| self.names[key as usize].as_str())
    }

    /// Each row's number among those of its key, from 1.
    pub fn row_numbers(&self) -> Vec<i64> {
        let mut counts = vec![0; self.len()];
        let next = |&key: &u32| {
            counts[key as usize] += 1;
            counts[key as usize]
        };
        self.of_rows.iter().map(next).collect()
    }

    /// Whether no two rows have the same key and the same one of `others`.
    pub fn tells_apart<T: Eq + std::hash::Hash>(&self, others: impl Iterator<Item = T>) -> bool {
        let mut seen = HashSet::new();
        self.of_rows.iter().zip(others).all(|pair| seen.insert(pair))
    }
}
