//! The per-model table as a file.

use std::path::Path;
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch, StringArray};
use parquet::arrow::ArrowWriter;

use super::files;
use crate::base::error::{Result, fault, refuse};
use crate::bootstrap::EdgeStatus;
use crate::search::ModelResult;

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
    ("stepdown_pvalue", Field::Figure(|model| model.stepdown_pvalue)),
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
    fn text(&self, model: &ModelResult) -> String {
        match self {
            Self::Figure(figure) => figure(model).map(|value| format!("{value:?}")).unwrap_or_default(),
            Self::Count(count) => count(model).to_string(),
            Self::Flag(flag) => flag(model).to_string(),
            Self::Text(text) => text(model).unwrap_or_default().into(),
            Self::Json(json) => json(model).unwrap_or_default(),
        }
    }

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

type Encoded = Result<Vec<u8>, Box<dyn std::error::Error>>;
/// Each model with its search's name. The names make a last column when there are several.
type Rows<'a> = [(&'a str, ModelResult)];

/// The writer for a file's extension, so that a wrong one is refused before any work is done.
pub fn writer(path: &Path) -> Result<impl Fn(&Rows, bool) -> Result<()>> {
    let encode: fn(&Rows, bool) -> Encoded = match path.extension().map(|extension| extension.to_ascii_lowercase()) {
        Some(extension) if extension == "csv" => csv,
        Some(extension) if extension == "parquet" || extension == "pq" => parquet,
        _ => refuse!("--per-model {}: the name must end in .csv or .parquet", path.display()),
    };
    Ok(move |rows: &Rows, has_search| {
        files::write(
            path,
            encode(rows, has_search).map_err(|error| fault!(Unavailable, "{}: {error}", path.display()))?,
        )
    })
}

fn csv(rows: &Rows, has_search: bool) -> Encoded {
    let mut writer = csv::Writer::from_writer(Vec::new());
    let names = FIELDS.map(|(name, _)| name);
    writer.write_record(["id"].into_iter().chain(names).chain(has_search.then_some("search")))?;
    for (search, model) in rows {
        // A spreadsheet would run such an id as a formula.
        let is_formula = model.id.starts_with(['\t', '\r']) || model.id.trim_start().starts_with(['=', '+', '-', '@']);
        let id = if is_formula { format!("'{}", model.id) } else { model.id.clone() };
        let cells = FIELDS.map(|(_, field)| field.text(model));
        writer.write_record([id].into_iter().chain(cells).chain(has_search.then(|| search.to_string())))?;
    }
    Ok(writer.into_inner()?)
}

fn parquet(rows: &Rows, has_search: bool) -> Encoded {
    let models = || rows.iter().map(|(_, model)| model);
    let mut columns: Vec<(&str, ArrayRef)> =
        vec![("id", Arc::new(StringArray::from_iter_values(models().map(|model| &model.id))))];
    columns.extend(FIELDS.map(|(name, field)| (name, field.array(models()))));
    columns.extend(
        has_search
            .then(|| ("search", Arc::new(StringArray::from_iter_values(rows.iter().map(|row| row.0))) as ArrayRef)),
    );
    let batch = RecordBatch::try_from_iter(columns)?;
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), None)?;
    writer.write(&batch)?;
    Ok(writer.into_inner()?)
}
