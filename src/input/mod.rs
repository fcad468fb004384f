//! Bytes, in any supported format, to a checked frame or a list of models.

mod csv;
mod ipc;
mod json;
mod models;
mod numbers;
mod parquet;
mod source;
mod table;
mod text;
mod time_column;
mod times;

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use bytes::Bytes;
pub use ipc::{Messages, Stream};
pub use models::read_models;
use rayon::prelude::*;
use source::Opened;
pub use source::Source;
use table::Table;
pub use text::decode_text;
use wildmatch::WildMatch;

use crate::base::error::{Error, Result, fault, refuse};
use crate::base::frame::{Frame, missing_values};
use crate::base::memory::Claim;
use crate::base::names::{self, Names, excerpt};
use crate::base::time::Axis;
use crate::search::Search;
use crate::spec::{InputSettings, Limits, SearchSpec};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Parquet,
    ArrowFile,
    ArrowStream,
    Text,
}

impl Format {
    /// The bytes needed to tell the formats apart.
    pub const MAGIC: usize = 8;

    pub fn of(bytes: &[u8]) -> Self {
        match bytes {
            [b'P', b'A', b'R', b'1', next, ..] if !next.is_ascii_graphic() => Self::Parquet,
            [b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] => Self::ArrowFile,
            [0xff, 0xff, 0xff, 0xff, ..] => Self::ArrowStream,
            _ => Self::Text,
        }
    }

    /// Whether `bytes` end the way that a finished file of their format does.
    pub fn looks_finished(bytes: &[u8]) -> bool {
        match Self::of(bytes) {
            Self::Parquet => bytes.len() >= 12 && bytes.ends_with(b"PAR1"),
            Self::ArrowFile => bytes.len() >= 18 && bytes.ends_with(b"ARROW1"),
            Self::ArrowStream => bytes.ends_with(&[0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0]),
            Self::Text => decode_text(bytes, None).is_ok_and(|(text, _)| match json::is_json(&text) {
                true => json::values(&text).is_ok(),
                false => text.ends_with(['\n', '\r']) && text.lines().nth(1).is_some(),
            }),
        }
    }
}

thread_local! {
    static GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Whether a panic on this thread will become an ordinary error, and so need not be printed.
pub fn is_guarded() -> bool {
    GUARDED.get()
}

/// The Arrow and Parquet decoders can panic on malformed bytes. Here that is just a bad file.
fn guarded<T, E: std::fmt::Display>(format: &str, decode: impl FnOnce() -> Result<T, E>) -> Result<T> {
    let before = GUARDED.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(decode));
    GUARDED.set(before);
    match outcome {
        Ok(result) => result.map_err(|error| {
            fault!(Invalid, "the {format} data is damaged: {}", names::shorten(&error.to_string(), 200))
        }),
        Err(_) => refuse!("the {format} data is damaged: its parts do not fit together"),
    }
}

/// A binary table, or else the text.
fn open(bytes: &Bytes, settings: &InputSettings, limits: &Limits) -> Result<Result<Table, (String, Vec<String>)>> {
    Ok(match Format::of(bytes) {
        Format::Parquet => Ok(parquet::read(&Opened::Memory(bytes.clone()), limits)?),
        Format::ArrowFile => Ok(ipc::read_file(bytes, limits)?),
        Format::ArrowStream => Ok(ipc::read_stream(bytes, limits)?),
        Format::Text => {
            let (text, note) = decode_text(bytes, settings.encoding.as_deref())?;
            Err((text.into_owned(), Vec::from_iter(note)))
        }
    })
}

/// A frame, and what the reader has to say about it.
#[derive(Clone)]
pub struct Parsed {
    pub frame: Frame,
    pub notes: Notes,
}

#[derive(Clone, Default)]
pub struct Notes {
    /// Choices that the user should hear of.
    pub remarks: Vec<String>,
    skipped: Vec<Skipped>,
}

/// A column that is not numbers, and why not.
#[derive(Clone)]
struct Skipped {
    name: String,
    cause: String,
}

impl Notes {
    /// Adds the cause to an error about a column that is in the file but is not numeric.
    pub fn explain(&self, error: Error) -> Error {
        let is_needed = |skipped: &&Skipped| {
            error.absent_columns().iter().any(|absent| absent.to_lowercase() == skipped.name.to_lowercase())
        };
        match self.skipped.iter().find(is_needed) {
            Some(Skipped { name, cause }) => {
                fault!(Invalid, "the search needs the column `{}` as numbers, but {cause}", excerpt(name))
            }
            None => error,
        }
    }
}

/// Reads observations and series the way one search needs them.
#[derive(Clone)]
pub struct Reader {
    pub spec: Arc<SearchSpec>,
    pub limits: Limits,
    axis: Option<Axis>,
    known: Arc<Names>,
    /// Whether a table without a time column may be taken in the order of its rows.
    pub numbers_rows: bool,
}

impl Reader {
    pub fn new(search: &Search) -> Self {
        Self {
            spec: search.spec.clone(),
            limits: search.spec.limits.clone(),
            axis: search.axis(),
            known: search.catalog.columns.clone(),
            numbers_rows: false,
        }
    }

    pub fn charged_to(&self, claim: &Arc<Claim>) -> Self {
        Self { limits: self.limits.charged_to(claim), ..self.clone() }
    }

    /// Reads later files on the same time axis as `frame`.
    pub fn follow(&mut self, frame: &Frame) {
        self.axis = self.axis.max((!frame.is_empty()).then_some(frame.axis));
    }

    pub fn read_from(&self, source: Source) -> Result<Parsed> {
        match source {
            Source::Memory(bytes) => self.read(bytes),
            Source::Parquet(path) => {
                let file = Opened::file(&path).map_err(|error| fault!(Invalid, "{error}"))?;
                self.frame(parquet::read(&file, &self.limits)?)
            }
        }
    }

    pub fn read(&self, bytes: Bytes) -> Result<Parsed> {
        let settings = &self.spec.input;
        let limits = &self.limits;
        let table = open(&bytes, settings, limits)?.or_else(|(text, notes)| {
            let mut table = if json::is_json(&text) {
                json::read(&text, limits)
            } else {
                csv::read(&text, settings, limits, false)
            }?;
            table.notes.extend(notes);
            Ok(table)
        })?;
        // The frame can then reuse this memory, and spare itself the page faults.
        drop(bytes);
        self.frame(table)
    }

    /// The table's values, and for each column what [`numbers::read`] says of it.
    fn numbers(&self, table: &mut Table) -> (Vec<f64>, Vec<Result<Option<String>>>) {
        if let Some(values) = table.take_floats() {
            return (values, vec![Ok(None); table.columns.len()]);
        }
        let marks = numbers::decimal_marks(table, self.spec.input.decimal);
        let mut values = missing_values(table.rows * table.columns.len());
        let outcomes =
            (values.par_chunks_mut(table.rows).zip(&table.columns).zip(marks).with_min_len(1 + 50_000 / table.rows))
                .map(|((out, column), mark)| numbers::read(column, mark, table, out))
                .collect();
        (values, outcomes)
    }

    fn frame(&self, mut table: Table) -> Result<Parsed> {
        let ignored = Vec::from_iter(self.spec.input.ignore.iter().map(|glob| WildMatch::new(&glob.to_lowercase())));
        table.columns.retain(|column| !ignored.iter().any(|glob| glob.matches(&column.name.to_lowercase())));
        let mut notes = Notes { remarks: std::mem::take(&mut table.notes), skipped: Vec::new() };
        if table.rows == 0 {
            // Any line of text would pass for the header of an empty table.
            if table.delimiter.is_some() && (table.columns.len() < 2 || time_column::find(&table, self)?.is_none()) {
                refuse!("this is not Parquet, Arrow, JSON or a CSV table with a time column and rows");
            }
            return Ok(Parsed {
                frame: Frame::blank(self.axis.unwrap_or(Axis::Integer), Vec::new(), Arc::default()),
                notes,
            });
        }
        let (axis, mut times) = time_column::take(&mut table, self, &mut notes.remarks)?;
        let order = times::order(&mut times, axis, &table)?;
        // An index is a label, never a model.
        table.columns.retain(|column| !column.is_index || self.known.contains(&column.name));

        let (mut values, outcomes) = self.numbers(&mut table);
        let mut names = Names::with_capacity(outcomes.len());
        for (index, (outcome, column)) in outcomes.into_iter().zip(&table.columns).enumerate() {
            let name = || excerpt(&column.name);
            match outcome? {
                Some(cause) if names::find(&column.name, self.known.iter()).is_some() => {
                    refuse!("the column `{}` is stored as numbers, but {cause}", name())
                }
                Some(cause) => notes.skipped.push(Skipped { name: column.name.clone(), cause }),
                None if column.name.is_empty()
                    && values[index * table.rows..][..table.rows].iter().all(|value| value.is_nan()) => {}
                None if column.name.is_empty() => refuse!("a column of numbers has no name"),
                None if !names.insert(column.name.clone()) => refuse!("two columns are named `{}`", name()),
                None if names.len() <= index => {
                    values.copy_within(index * table.rows..(index + 1) * table.rows, (names.len() - 1) * table.rows)
                }
                None => {}
            }
        }
        values.truncate(names.len() * table.rows);
        if !notes.skipped.is_empty() {
            let skipped: Vec<_> =
                notes.skipped.iter().take(10).map(|column| format!("`{}`", excerpt(&column.name))).collect();
            notes.remarks.push(format!("Columns that are not numbers were left out: {}.", skipped.join(", ")));
        }
        let frame = order.apply(Frame { axis, times, names: Arc::new(names), values }, &table)?;
        Ok(Parsed { frame, notes })
    }
}
