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
use crate::bootstrap::EdgeStatus;
use crate::search::ModelResult;
use crate::store::folder_of;

/// The rows of a Parquet file that are in memory at once.
const GROUP_ROWS: usize = 1 << 17;
const STEPDOWN: &str = "stepdown_pvalue";

/// How one column is read off a model's results.
enum Field {
    Figure(fn(&ModelResult) -> Option<f64>),
    Count(fn(&ModelResult) -> u64),
    Flag(fn(&ModelResult) -> bool),
    Text(fn(&ModelResult) -> Option<&str>),
    Json(fn(&ModelResult) -> Option<String>),
}

/// The columns after `id`. A new one goes last, since programs may read them by position.
const FIELDS: [(&str, Field); 13] = [
    ("advantage", Field::Figure(|model| model.advantage)),
    ("t", Field::Figure(|model| model.t)),
    ("naive_pvalue", Field::Figure(|model| model.naive_pvalue)),
    (STEPDOWN, Field::Figure(|model| model.stepdown_pvalue)),
    ("missing", Field::Count(|model| model.missing)),
    ("corrected_t", Field::Figure(|model| model.corrected_t)),
    ("definition", Field::Text(|model| Some(&model.definition))),
    ("registered_after", Field::Text(|model| model.registered_after.as_deref())),
    ("retired", Field::Flag(|model| model.retired)),
    ("evidence", Field::Figure(|model| Some(model.evidence))),
    ("edge", Field::Text(|model| model.edge.map(EdgeStatus::name))),
    ("turnover", Field::Figure(|model| model.turnover)),
    ("weights", Field::Json(|model| serde_json::to_string(model.weights.as_ref()?).ok())),
];

impl Field {
    fn array<'a>(&self, models: impl Iterator<Item = &'a ModelResult>) -> ArrayRef {
        match self {
            Self::Figure(figure) => Arc::new(Float64Array::from_iter(models.map(figure))),
            Self::Count(count) => Arc::new(Int64Array::from_iter_values(models.map(|model| count(model) as i64))),
            Self::Flag(flag) => Arc::new(BooleanArray::from(Vec::from_iter(models.map(flag)))),
            Self::Text(text) => Arc::new(StringArray::from_iter(models.map(text))),
            Self::Json(json) => Arc::new(StringArray::from_iter(models.map(json))),
        }
    }
}

type Failure = Box<dyn std::error::Error>;
type Batches<'a> = Box<dyn Iterator<Item = Result<RecordBatch, Failure>> + 'a>;

/// Some rows of the table. The search's name makes a last column when there are several.
fn batch(models: &[ModelResult], search: Option<&str>) -> RecordBatch {
    let ids: ArrayRef = Arc::new(StringArray::from_iter_values(models.iter().map(|model| &model.id)));
    let mut columns = vec![("id", ids, false)];
    columns.extend(FIELDS.map(|(name, field)| (name, field.array(models.iter()), true)));
    if let Some(name) = search {
        columns.push(("search", Arc::new(StringArray::from_iter_values(models.iter().map(|_| name))), false));
    }
    RecordBatch::try_from_iter_with_nullable(columns).expect("every column has a cell for each model")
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
    /// In a nameless file, but for their step-down p-values.
    Spooled {
        file: File,
        stepdown_pvalues: Vec<f64>,
    },
}

/// Takes the rows of a search that are too many to hold, until their step-down p-values are known.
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
        batch(models, self.has_searches.then_some(search))
    }

    pub fn hold(&self, search: &str, models: &[ModelResult]) -> Rows {
        Rows::Held(self.batch(search, models))
    }

    /// It is beside the table, since the system's temporary folder may be in memory.
    pub fn spool(&'a self, search: &'a str) -> Result<Spool<'a>> {
        let file = tempfile::tempfile_in(folder_of(self.path)).map_err(|error| self.error(error))?;
        let writer =
            StreamWriter::try_new(file, &self.batch(search, &[]).schema()).map_err(|error| self.error(error))?;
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
        self.writer.write(&self.destination.batch(self.search, models)).map_err(|error| self.destination.error(error))
    }

    /// With a p-value for every model, or for none.
    pub fn finish(self, stepdown_pvalues: Vec<f64>) -> Result<Rows> {
        let file = self.writer.into_inner().map_err(|error| self.destination.error(error))?;
        Ok(Rows::Spooled { file, stepdown_pvalues })
    }
}

impl Rows {
    fn batches(&self) -> Result<Batches<'_>, Failure> {
        let (mut file, mut pvalues) = match self {
            Self::Held(batch) => return Ok(Box::new(std::iter::once(Ok(batch.clone())))),
            Self::Spooled { file, stepdown_pvalues } => (file, stepdown_pvalues.iter().copied()),
        };
        file.rewind()?;
        Ok(Box::new(StreamReader::try_new_buffered(file, None)?.map(move |batch| {
            let (schema, mut columns, rows) = batch?.into_parts();
            columns[schema.index_of(STEPDOWN)?] = Arc::new(Float64Array::from_iter((0..rows).map(|_| pvalues.next())));
            Ok(RecordBatch::try_new(schema, columns)?)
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

fn write_csv(file: File, header: &RecordBatch, batches: Batches) -> Result<(), Failure> {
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

fn write_parquet(file: File, header: &RecordBatch, batches: Batches) -> Result<(), Failure> {
    let mut writer = ArrowWriter::try_new(file, header.schema(), None)?;
    for batch in batches {
        writer.write(&batch?)?;
        if writer.in_progress_rows() >= GROUP_ROWS {
            writer.flush()?;
        }
    }
    Ok(writer.close().map(drop)?)
}
