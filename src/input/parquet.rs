//! Parquet, decoded on all cores a group of columns at a time.

use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use parquet::file::metadata::ParquetStatisticsPolicy;
use rayon::prelude::*;

use super::table::{Table, by_column};
use super::{Format, guarded};
use crate::base::error::{Result, refuse};
use crate::spec::Limits;

const BATCH_ROWS: usize = 1 << 16;

pub fn read(bytes: &Bytes, limits: &Limits) -> Result<Table> {
    if !Format::looks_finished(bytes) {
        refuse!("the Parquet file is cut short: its footer is missing");
    }
    let options = ArrowReaderOptions::new().with_column_stats_policy(ParquetStatisticsPolicy::SkipAll);
    let metadata = guarded("Parquet", || ArrowReaderMetadata::load(bytes, options))?;
    let (schema, groups) = (metadata.schema(), metadata.metadata().row_groups());
    let (fields, rows) =
        (schema.fields().len(), groups.iter().map(|group| group.num_rows().max(0) as f64).sum::<f64>());
    let unpacked =
        groups.iter().flat_map(|group| group.columns()).map(|column| column.uncompressed_size().max(0) as f64);
    limits.check_columns(fields)?;
    limits.check_decoded(unpacked.sum::<f64>().max(8.0 * rows * fields as f64))?;

    let share = fields.div_ceil(16 * rayon::current_num_threads()).max(1 + (20_000.0 / (rows + 100.0)) as usize);
    let decode = |first: usize| {
        let (wanted, mut decoded) = (first..fields.min(first + share), 0.0);
        let mask = ProjectionMask::roots(metadata.parquet_schema(), wanted.clone());
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(bytes.clone(), metadata.clone());
        let mut reader = guarded("Parquet", || {
            builder.with_projection(mask).with_batch_size(BATCH_ROWS.min(rows as usize).max(1)).build()
        })?;
        let (mut batches, mut size) = (Vec::new(), 0.0);
        while let Some(batch) = guarded("Parquet", || reader.next().transpose())? {
            // Pages may hold more than the footer admits.
            (decoded, size) = (decoded + batch.num_rows() as f64, size + batch.get_array_memory_size() as f64);
            limits.check_decoded(size)?;
            batches.push(batch);
            if decoded > rows {
                break;
            }
        }
        if decoded != rows {
            refuse!("the Parquet data is damaged: its pages and its footer disagree about the number of rows");
        }
        Ok(by_column(&batches, wanted.len()))
    };
    let parts: Vec<_> = (0..fields).into_par_iter().step_by(share).map(decode).collect::<Result<_>>()?;
    Table::from_arrays(schema, parts.concat(), limits)
}
