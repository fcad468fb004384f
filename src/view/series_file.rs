//! Series over time as a file, for the readers of a daemon and of `check` alike.

use std::sync::Arc;

use arrow::array::{ArrayRef, Date32Array, Float64Array, Int64Array, RecordBatch, TimestampNanosecondArray};
use arrow::ipc::writer::{FileWriter, StreamWriter};
use parquet::arrow::ArrowWriter;
use serde::Deserialize;

use crate::base::error::{Result, fault};
use crate::base::frame::Frame;
use crate::base::time::{Axis, DAY};

type Failure = Box<dyn std::error::Error>;

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SeriesFormat {
    Csv,
    Parquet,
    /// Arrow's streaming format, and then its format for files.
    Arrow,
    Feather,
}

impl SeriesFormat {
    pub const ALL: [Self; 4] = [Self::Csv, Self::Parquet, Self::Arrow, Self::Feather];

    pub fn of_extension(extension: &str) -> Option<Self> {
        match &*extension.to_ascii_lowercase() {
            "csv" => Some(Self::Csv),
            "parquet" | "pq" => Some(Self::Parquet),
            "arrows" => Some(Self::Arrow),
            "arrow" | "feather" => Some(Self::Feather),
            _ => None,
        }
    }

    pub fn media_type(self) -> &'static str {
        match self {
            Self::Csv => "text/csv",
            Self::Parquet => "application/vnd.apache.parquet",
            Self::Arrow => "application/vnd.apache.arrow.stream",
            Self::Feather => "application/vnd.apache.arrow.file",
        }
    }

    /// A column `time`, and then the frame's. What is missing is null, or an empty cell.
    pub fn encode(self, frame: &Frame) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.write(frame, &mut bytes).map_err(|error| fault!(Invalid, "the table cannot be written: {error}"))?;
        Ok(bytes)
    }

    fn write(self, frame: &Frame, out: &mut Vec<u8>) -> Result<(), Failure> {
        macro_rules! write_with {
            ($writer:ident) => {{
                let batch = batch(frame)?;
                let mut writer = $writer::try_new(out, &batch.schema())?;
                writer.write(&batch)?;
                writer.finish()?;
            }};
        }
        match self {
            Self::Csv => write_csv(frame, out)?,
            Self::Arrow => write_with!(StreamWriter),
            Self::Feather => write_with!(FileWriter),
            Self::Parquet => {
                let batch = batch(frame)?;
                let mut writer = ArrowWriter::try_new(out, batch.schema(), None)?;
                writer.write(&batch)?;
                writer.close()?;
            }
        }
        Ok(())
    }
}

fn batch(frame: &Frame) -> Result<RecordBatch, Failure> {
    let times = frame.times.iter().copied();
    let times: ArrayRef = match frame.axis {
        Axis::Integer => Arc::new(Int64Array::from_iter_values(times)),
        Axis::Date => Arc::new(Date32Array::from_iter_values(times.map(|time| time.div_euclid(DAY) as i32))),
        _ => Arc::new(TimestampNanosecondArray::from_iter_values(times).with_timezone("UTC")),
    };
    let column = |index: usize| {
        let values = frame.column_at(index).iter().map(|&value| (!value.is_nan()).then_some(value));
        (frame.names[index].as_str(), Arc::new(Float64Array::from_iter(values)) as ArrayRef, true)
    };
    Ok(RecordBatch::try_from_iter_with_nullable(
        [("time", times, false)].into_iter().chain((0..frame.names.len()).map(column)),
    )?)
}

fn write_csv(frame: &Frame, out: &mut Vec<u8>) -> Result<(), Failure> {
    let mut writer = csv::Writer::from_writer(out);
    writer.write_record(["time"].into_iter().chain(frame.names.iter().map(String::as_str)))?;
    for (row, &time) in frame.times.iter().enumerate() {
        let values = (0..frame.names.len()).map(|index| frame.column_at(index)[row]);
        let cells = values.map(|value| if value.is_nan() { String::new() } else { format!("{value:?}") });
        writer.write_record([frame.axis.format(time)].into_iter().chain(cells))?;
    }
    Ok(writer.flush()?)
}
