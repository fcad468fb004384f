//! The per-model table as a file.

use std::fs::File;
use std::io::Seek;
use std::path::Path;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Float64Array, Int64Array, RecordBatch, StringArray};
use arrow::datatypes::{DataType, Float64Type, Int64Type};
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use parquet::arrow::ArrowWriter;

use crate::base::error::{Error, Result, fault, refuse};
use crate::results::{COLUMNS, Column, Field, ModelResult, Standings};
use crate::store::folder_of;

/// The rows of a Parquet file that are in memory at once.
const GROUP_ROWS: usize = 1 << 17;

/// One column's cells in these rows.
fn array(column: &Column, models: &[ModelResult]) -> ArrayRef {
    let fields = models.iter().map(column.read);
    match column.blank() {
        Field::Figure(_) => Arc::new(Float64Array::from_iter(fields.map(Field::figure))),
        Field::Count(_) => Arc::new(Int64Array::from_iter(fields.map(|field| Some(field.count()? as i64)))),
        Field::Flag(_) => Arc::new(BooleanArray::from_iter(fields.map(Field::flag))),
        Field::Text(_) => Arc::new(StringArray::from_iter(fields.map(Field::text))),
    }
}

type Failure = Box<dyn std::error::Error>;
type RecordBatches<'a> = Box<dyn Iterator<Item = Result<RecordBatch, Failure>> + 'a>;

/// Some rows of the table, from the cells of each column. The search's name makes a last column when there are several.
fn batch(mut cells: impl FnMut(&Column) -> ArrayRef, search: Option<&str>) -> RecordBatch {
    let mut columns = Vec::from_iter(COLUMNS.iter().map(|column| (column.name, cells(column), column.name != "id")));
    if let Some(name) = search {
        let names = StringArray::from_iter_values(std::iter::repeat_n(name, columns[0].1.len()));
        columns.push(("search", Arc::new(names), false));
    }
    RecordBatch::try_from_iter_with_nullable(columns).expect("every column has a cell for each model")
}

/// The columns that can be written before all models are scored.
fn unfinished_batch(models: &[ModelResult]) -> RecordBatch {
    let columns = COLUMNS.iter().filter(|column| !column.needs_all_models);
    RecordBatch::try_from_iter_with_nullable(columns.map(|column| (column.name, array(column, models), true)))
        .expect("every column has a cell for each model")
}

#[derive(Clone, Copy)]
enum Format {
    Csv,
    Parquet,
}

/// Where the table goes. Nothing is written there until every search is done.
pub struct Destination<'a> {
    path: &'a Path,
    format: Format,
    has_searches: bool,
}

/// One search's rows.
pub enum Rows {
    Held(RecordBatch),
    /// Unfinished rows in a nameless file, and the standings that complete them.
    Spooled {
        file: File,
        standings: Box<Standings>,
        search: Option<String>,
    },
}

/// Takes the rows of a search that are too many to hold, until all its models are scored.
pub struct Spool<'a> {
    destination: &'a Destination<'a>,
    search: &'a str,
    writer: StreamWriter<File>,
}

impl<'a> Destination<'a> {
    /// A wrong extension is refused before any work is done.
    pub fn new(path: &'a Path, has_searches: bool) -> Result<Self> {
        let format = match path.extension().map(|extension| extension.to_ascii_lowercase()) {
            Some(extension) if extension == "csv" => Format::Csv,
            Some(extension) if extension == "parquet" || extension == "pq" => Format::Parquet,
            _ => refuse!("--per-model {}: the name must end in .csv or .parquet", path.display()),
        };
        Ok(Self { path, format, has_searches })
    }

    fn error(&self, cause: impl std::fmt::Display) -> Error {
        fault!(Invalid, "{}: {cause}", self.path.display())
    }

    fn batch(&self, search: &str, models: &[ModelResult]) -> RecordBatch {
        batch(|column| array(column, models), self.has_searches.then_some(search))
    }

    pub fn hold(&self, search: &str, models: &[ModelResult]) -> Rows {
        Rows::Held(self.batch(search, models))
    }

    /// The spool's file is beside the table, since the system's temporary folder may be in memory.
    pub fn spool(&'a self, search: &'a str) -> Result<Spool<'a>> {
        let file = tempfile::tempfile_in(folder_of(self.path)).map_err(|error| self.error(error))?;
        let writer = StreamWriter::try_new(file, &unfinished_batch(&[]).schema()).map_err(|error| self.error(error))?;
        Ok(Spool { destination: self, search, writer })
    }

    pub fn write<'r>(&self, searches: impl Iterator<Item = &'r Rows>) -> Result<()> {
        let write = || -> Result<(), Failure> {
            let searches = searches.map(Rows::batches).collect::<Result<Vec<_>, _>>()?;
            let batches = Box::new(searches.into_iter().flatten());
            let header = self.batch("", &[]);
            match self.format {
                Format::Csv => write_csv(File::create(self.path)?, &header, batches),
                Format::Parquet => write_parquet(File::create(self.path)?, &header, batches),
            }
        };
        write().map_err(|error| self.error(error))
    }
}

impl Spool<'_> {
    pub fn push(&mut self, models: &[ModelResult]) -> Result<()> {
        self.writer.write(&unfinished_batch(models)).map_err(|error| self.destination.error(error))
    }

    pub fn finish(self, standings: Standings) -> Result<Rows> {
        let file = self.writer.into_inner().map_err(|error| self.destination.error(error))?;
        let search = self.destination.has_searches.then(|| self.search.into());
        Ok(Rows::Spooled { file, standings: Box::new(standings), search })
    }
}

impl Rows {
    fn batches(&self) -> Result<RecordBatches<'_>, Failure> {
        let (mut file, standings, search) = match self {
            Self::Held(batch) => return Ok(Box::new(std::iter::once(Ok(batch.clone())))),
            Self::Spooled { file, standings, search } => (file, standings, search.as_deref()),
        };
        file.rewind()?;
        let mut standings = (0..).map(|model| ModelResult::of_standing(&standings.of(model)));
        Ok(Box::new(StreamReader::try_new_buffered(file, None)?.map(move |unfinished| {
            let unfinished = unfinished?;
            let rest = Vec::from_iter(standings.by_ref().take(unfinished.num_rows()));
            let cells = |column: &Column| {
                unfinished.column_by_name(column.name).cloned().unwrap_or_else(|| array(column, &rest))
            };
            Ok(batch(cells, search))
        })))
    }
}

fn text(column: &ArrayRef, row: usize) -> String {
    match column.data_type() {
        _ if column.is_null(row) => String::new(),
        DataType::Float64 => format!("{:?}", column.as_primitive::<Float64Type>().value(row)),
        DataType::Int64 => column.as_primitive::<Int64Type>().value(row).to_string(),
        DataType::Boolean => column.as_boolean().value(row).to_string(),
        _ => column.as_string::<i32>().value(row).into(),
    }
}

fn write_csv(file: File, header: &RecordBatch, batches: RecordBatches) -> Result<(), Failure> {
    let mut writer = csv::Writer::from_writer(file);
    writer.write_record(header.schema().fields().iter().map(|field| field.name()))?;
    for batch in batches {
        let batch = batch?;
        for row in 0..batch.num_rows() {
            let id = text(batch.column(0), row);
            // A spreadsheet would run such an id as a formula.
            let is_formula = id.starts_with(['\t', '\r']) || id.trim_start().starts_with(['=', '+', '-', '@']);
            writer.write_field(if is_formula { format!("'{id}") } else { id })?;
            writer.write_record(batch.columns()[1..].iter().map(|column| text(column, row)))?;
        }
    }
    Ok(writer.flush()?)
}

fn write_parquet(file: File, header: &RecordBatch, batches: RecordBatches) -> Result<(), Failure> {
    let mut writer = ArrowWriter::try_new(file, header.schema(), None)?;
    for batch in batches {
        writer.write(&batch?)?;
        if writer.in_progress_rows() >= GROUP_ROWS {
            writer.flush()?;
        }
    }
    Ok(writer.close().map(drop)?)
}
