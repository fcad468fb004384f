//! One piece of the history as a Parquet file.

use std::any::Any;
use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Float64Array, Int64Array, RecordBatch, TimestampNanosecondArray};
use arrow::datatypes::{DataType, Float64Type, Int64Type};
use bytes::Bytes;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::arrow::{ArrowWriter, ProjectionMask};
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::properties::{EnabledStatistics, WriterProperties};

use serde::{Deserialize, Serialize};

use super::files::damaged;
use crate::base::error::{At, Result};
use crate::base::frame::Frame;
use crate::base::names::Names;
use crate::base::time::Axis;
use crate::search::history::{Data, Load, Piece, piece_rows};

/// The names of a folder's rows sort as their times do.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct FileName {
    number: u64,
    /// What sets a mend's file apart from the others of its number.
    rewrite: Option<Rewrite>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Rewrite {
    first_time: i64,
    checksum: u32,
}

impl FileName {
    pub fn numbered(number: u64) -> Self {
        Self { number, rewrite: None }
    }

    /// Of a file that goes before the one with this `number`.
    pub fn rewritten(number: u64, first_time: i64, checksum: u32) -> Self {
        Self { number, rewrite: Some(Rewrite { first_time, checksum }) }
    }

    pub fn number(self) -> u64 {
        self.number
    }

    pub fn is_one(name: &str) -> bool {
        let Some(stem) = name.strip_suffix(".parquet") else { return false };
        let parts = Vec::from_iter(stem.split('-'));
        matches!(parts.len(), 1 | 3)
            && parts[0].parse::<u64>().is_ok()
            && parts.iter().all(|part| u64::from_str_radix(part, 16).is_ok())
    }
}

impl std::fmt::Display for FileName {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:08}", self.number)?;
        if let Some(Rewrite { first_time, checksum }) = self.rewrite {
            write!(f, "-{:016x}-{checksum:08x}", first_time.abs_diff(i64::MIN))?;
        }
        f.write_str(".parquet")
    }
}

pub struct StoredFile {
    pub name: FileName,
    pub path: PathBuf,
    pub checksum: u32,
    pub axis: Axis,
    pub names: Arc<Names>,
}

impl StoredFile {
    /// The file that holds `piece` as it is now.
    pub fn of(piece: &Piece) -> Option<&Self> {
        let Data::Stored(source) = &piece.data else { return None };
        (&**source as &dyn Any).downcast_ref()
    }

    pub fn bytes(&self) -> Result<Bytes> {
        let bytes = fs::read(&self.path).at(self.path.display())?;
        if crc32fast::hash(&bytes) != self.checksum {
            return Err(damaged(&self.path, "it fails its checksum; a restart rebuilds it from the journal"));
        }
        Ok(bytes.into())
    }
}

impl Load for StoredFile {
    fn load(&self, columns: &Names) -> Result<Frame> {
        let (positions, names): (Vec<usize>, Names) = (1..)
            .zip(self.names.iter())
            .filter(|(_, name)| columns.contains(*name))
            .map(|(position, name)| (position, name.clone()))
            .unzip();
        let bytes = self.bytes()?;
        let decode = || -> Result<Frame, ParquetError> {
            let builder = ParquetRecordBatchReaderBuilder::try_new(bytes)?;
            let mask = ProjectionMask::leaves(builder.parquet_schema(), [0].into_iter().chain(positions));
            let batch = builder.with_projection(mask).with_batch_size(piece_rows(1)).build()?.next();
            let batch = batch.ok_or_else(|| ParquetError::EOF("no rows".into()))??;
            let times =
                arrow::compute::cast(batch.column(0), &DataType::Int64)?.as_primitive::<Int64Type>().values().to_vec();
            let cells = batch.columns()[1..].iter().flat_map(|column| column.as_primitive::<Float64Type>());
            Ok(Frame {
                axis: self.axis,
                times,
                names: Arc::new(names),
                values: cells.map(|cell| cell.unwrap_or(f64::NAN)).collect(),
            })
        };
        decode().map_err(|error| damaged(&self.path, error))
    }
}

pub fn encode(frame: &Frame) -> Result<Vec<u8>, ParquetError> {
    let mut time_name = String::from("time");
    while frame.names.iter().any(|name| name.eq_ignore_ascii_case(&time_name)) {
        time_name.insert(0, '_');
    }
    let times: ArrayRef = match frame.axis {
        Axis::Integer => Arc::new(Int64Array::from(frame.times.clone())),
        _ => Arc::new(TimestampNanosecondArray::from(frame.times.clone())),
    };
    let column = |index: usize| -> ArrayRef {
        Arc::new(Float64Array::from_iter(
            frame.column_at(index).iter().map(|value| (!value.is_nan()).then_some(*value)),
        ))
    };
    let columns = frame.names.iter().enumerate().map(|(index, name)| (name, column(index), true));
    let batch = RecordBatch::try_from_iter_with_nullable([(&time_name, times, false)].into_iter().chain(columns))?;
    let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).set_dictionary_enabled(false);
    let properties = properties.set_statistics_enabled(EnabledStatistics::None).build();
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties))?;
    writer.write(&batch)?;
    writer.into_inner()
}
