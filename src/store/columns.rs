//! The journal's column names. Each is written once, by the first record that has it, and is a number from then on.

use std::borrow::Cow;
use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::base::frame::Frame;
use crate::base::names::Names;
use crate::base::time::Axis;

/// Consecutive numbers of names.
type Runs = Vec<Range<usize>>;

#[derive(Serialize, Deserialize)]
pub struct NumberedFrame<'a> {
    axis: Axis,
    times: Cow<'a, [i64]>,
    columns: Runs,
    values: Cow<'a, [f64]>,
}

#[derive(Default)]
pub struct ColumnNumbers {
    names: Names,
    /// The columns that were last read, which the next frame most likely has too.
    last: RefCell<(Runs, Arc<Names>)>,
}

impl ColumnNumbers {
    pub fn len(&self) -> usize {
        self.names.len()
    }

    /// The names that have been added to so many.
    pub fn since(&self, count: usize) -> Vec<String> {
        self.names[count..].iter().cloned().collect()
    }

    pub fn extend(&mut self, names: Vec<String>) {
        self.names.extend(names);
    }

    /// Forgets the names of records that could not be written.
    pub fn truncate(&mut self, count: usize) {
        self.names.truncate(count);
    }

    /// Adds the frame's names that are new.
    pub fn number<'a>(&mut self, frame: &'a Frame) -> NumberedFrame<'a> {
        let mut columns = Runs::new();
        for name in frame.names.iter() {
            let number = self.names.get_index_of(name).unwrap_or_else(|| self.names.insert_full(name.clone()).0);
            match columns.last_mut() {
                Some(run) if run.end == number => run.end += 1,
                _ => columns.push(number..number + 1),
            }
        }
        NumberedFrame { axis: frame.axis, times: Cow::from(&frame.times), columns, values: Cow::from(&frame.values) }
    }

    /// `None` if the frame has a number that no name has.
    pub fn name(&self, NumberedFrame { axis, times, columns, values }: NumberedFrame) -> Option<Frame> {
        let mut last = self.last.borrow_mut();
        if last.0 != columns {
            let names = columns.iter().cloned().flatten().map(|number| self.names.get_index(number).cloned());
            let names = names.collect::<Option<Names>>()?;
            *last = (columns, Arc::new(names));
        }
        Some(Frame { axis, times: times.into_owned(), names: last.1.clone(), values: values.into_owned() })
    }
}
