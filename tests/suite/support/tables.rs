//! Arrow tables, and their bytes in each binary format.

#![allow(dead_code, reason = "each binary that includes this file uses a part of it")]

use std::ops::Range;
use std::sync::Arc;

use arrow::array::AsArray;
use arrow::array::{ArrayRef, Float64Array, Int64Array, ListBuilder, RecordBatch, StringBuilder};
use arrow::datatypes::Float64Type;
use arrow::ipc::CompressionType;
use arrow::ipc::writer::{FileWriter, IpcWriteOptions, StreamWriter};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;

use super::simulate::Data;

pub fn batch(data: &Data, rows: Range<usize>) -> RecordBatch {
    let times: ArrayRef = Arc::new(Int64Array::from_iter_values(rows.start as i64..rows.end as i64));
    let columns = data
        .0
        .iter()
        .map(|(name, values)| (&**name, Arc::new(Float64Array::from(values[rows.clone()].to_vec())) as ArrayRef));
    RecordBatch::try_from_iter([("t", times)].into_iter().chain(columns)).unwrap()
}

/// A table of models with one column, `regressors`.
pub fn regressions(models: &[Vec<String>]) -> RecordBatch {
    let mut lists = ListBuilder::new(StringBuilder::new());
    for regressors in models.iter() {
        lists.append_value(regressors.iter().map(Some));
    }
    RecordBatch::try_from_iter([("regressors", Arc::new(lists.finish()) as ArrayRef)]).unwrap()
}

pub fn parquet_with(batch: &RecordBatch, codec: Compression) -> Vec<u8> {
    parquet_in_groups(batch, codec, 1 << 20)
}

pub fn parquet_in_groups(batch: &RecordBatch, codec: Compression, rows: usize) -> Vec<u8> {
    let properties = WriterProperties::builder().set_compression(codec).set_max_row_group_row_count(Some(rows)).build();
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties)).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap()
}

pub fn parquet(batch: &RecordBatch) -> Vec<u8> {
    parquet_with(batch, Compression::SNAPPY)
}

pub fn arrow_file(batch: &RecordBatch, codec: Option<CompressionType>) -> Vec<u8> {
    let options = IpcWriteOptions::default().try_with_compression(codec).unwrap();
    let mut writer = FileWriter::try_new_with_options(Vec::new(), &batch.schema(), options).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap()
}

/// A stream in parts: the schema with the first batch, each further batch, and the end marker.
pub fn arrow_stream_parts(batches: &[RecordBatch]) -> Vec<Vec<u8>> {
    let mut writer = StreamWriter::try_new(Vec::new(), &batches[0].schema()).unwrap();
    let mut parts = Vec::new();
    for batch in batches {
        writer.write(batch).unwrap();
        parts.push(std::mem::take(writer.get_mut()));
    }
    parts.push(writer.into_inner().unwrap());
    parts
}

pub fn arrow_stream(batch: &RecordBatch) -> Vec<u8> {
    arrow_stream_parts(std::slice::from_ref(batch)).concat()
}

/// As Arrow wrote it before 0.15.
pub fn legacy_stream(batch: &RecordBatch) -> Vec<u8> {
    let options = IpcWriteOptions::try_new(8, true, arrow::ipc::MetadataVersion::V4).unwrap();
    let mut writer = StreamWriter::try_new_with_options(Vec::new(), &batch.schema(), options).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap()
}

/// `None` if the file has gone, or is unfinished.
pub fn read_parquet(path: &std::path::Path) -> Option<Vec<RecordBatch>> {
    let reader = ParquetRecordBatchReaderBuilder::try_new(std::fs::File::open(path).ok()?).ok()?.build().ok()?;
    reader.collect::<Result<_, _>>().ok()
}

pub fn floats(batch: &RecordBatch, column: &str) -> Vec<f64> {
    batch[column].as_primitive::<Float64Type>().values().to_vec()
}
