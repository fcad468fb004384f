//! Parquet, decoded on all cores a group of columns at a time.
//!
//! Fresh memory costs as much as decoding does. So each group fetches only its own bytes, and puts
//! its `f64` columns straight where the frame will have them.

mod footer;

use std::ops::Range;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::{DataType, Float64Type};
use footer::Footer;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ParquetRecordBatchReaderBuilder};
use rayon::prelude::*;

use super::source::Opened;
use crate::base::error::{Result, refuse};
use crate::base::frame::missing_values;
use crate::input::table::guard::guarded;
use crate::input::table::{Chunks, Table, by_column};
use crate::spec::Limits;

const BATCH_ROWS: usize = 1 << 16;
/// Memory is set aside on the footer's word only up to this multiple of the file's size.
const TRUSTED_GROWTH: f64 = 16.0;

/// Each of the `wanted` fields' chunks.
fn decode(
    file: &Opened,
    footer: &ArrowReaderMetadata,
    wanted: Range<usize>,
    rows: usize,
    limits: &Limits,
) -> Result<Vec<Vec<ArrayRef>>> {
    let schema = footer.parquet_schema();
    let mask = ProjectionMask::roots(schema, wanted.clone());
    let mut reader = guarded("Parquet", || {
        let leaves: Vec<usize> = (0..schema.num_columns()).filter(|&leaf| mask.leaf_included(leaf)).collect();
        let groups = footer.metadata().row_groups().iter();
        let places = groups.flat_map(|group| leaves.iter().map(|&leaf| group.column(leaf).byte_range()));
        let excerpt = file.excerpt(places.map(|(start, length)| start..start.saturating_add(length)).collect())?;
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(excerpt, footer.clone());
        builder.with_projection(mask).with_batch_size(rows.clamp(1, BATCH_ROWS)).build()
    })?;
    let mut batches = Vec::new();
    let mut decoded = 0;
    let mut size = 0.0;
    while decoded <= rows
        && let Some(batch) = guarded("Parquet", || reader.next().transpose())?
    {
        // Pages may hold more than the footer admits.
        decoded += batch.num_rows();
        size += batch.get_array_memory_size() as f64;
        limits.check_decoded(size)?;
        batches.push(batch);
    }
    if decoded != rows {
        refuse!("the Parquet data is damaged: its pages and its footer disagree about the number of rows");
    }
    Ok(by_column(&batches, wanted.len()))
}

/// Moves a column of `f64` to the front of `room`, and keeps only its nulls.
fn pack(chunks: Vec<ArrayRef>, room: &mut &mut [f64]) -> Chunks {
    let pack_chunk = |chunk: &ArrayRef| {
        let out = room.split_off_mut(..chunk.len()).expect("every column has the footer's rows");
        crate::input::table::numbers::copy::<Float64Type>(chunk, out, |value| value);
        (chunk.len(), chunk.as_primitive::<Float64Type>().nulls().cloned())
    };
    Chunks::Packed(chunks.iter().map(pack_chunk).collect())
}

pub fn read(file: &Opened, limits: &Limits) -> Result<Table> {
    let footer = Footer::read(file)?;
    let fields = footer.decoder.schema().fields();
    let groups = footer.decoder.metadata().row_groups();
    let rows = groups.iter().map(|group| group.num_rows().max(0) as f64).sum::<f64>();
    let unpacked =
        groups.iter().flat_map(|group| group.columns()).map(|column| column.uncompressed_size().max(0) as f64);
    let size = 8.0 * rows * fields.len() as f64;
    limits.check_columns(fields.len())?;
    limits.check_decoded(unpacked.sum::<f64>().max(size))?;

    let rows = rows as usize;
    let packs = size <= TRUSTED_GROWTH * file.len() as f64;
    let is_packed = |field: usize| packs && *fields[field].data_type() == DataType::Float64;
    let cells = |wanted: Range<usize>| rows * wanted.filter(|&field| is_packed(field)).count();
    let mut floats = missing_values(cells(0..fields.len()));
    let mut room = &mut floats[..];
    let share = fields.len().div_ceil(16 * rayon::current_num_threads()).max(1 + 20_000 / rows.saturating_add(100));
    let task = |first: usize| {
        let wanted = first..fields.len().min(first + share);
        (room.split_off_mut(..cells(wanted.clone())).unwrap_or_default(), wanted)
    };
    let tasks: Vec<_> = (0..fields.len()).step_by(share).map(task).collect();
    let run = |(mut room, wanted): (&mut [f64], Range<usize>)| {
        let columns = decode(file, &footer.decoder, wanted.clone(), rows, limits)?.into_iter().zip(wanted);
        let finish = |(chunks, field): (Vec<ArrayRef>, usize)| {
            if is_packed(field) {
                return Ok(pack(chunks, &mut room));
            }
            let coarse =
                footer.coarse_decoder(field).map(|coarse| decode(file, coarse, field..field + 1, rows, limits));
            footer.restore(field, chunks, coarse.transpose()?.and_then(|mut columns| columns.pop())).map(Chunks::Arrays)
        };
        columns.map(finish).collect()
    };
    let parts: Vec<Vec<Chunks>> = tasks.into_par_iter().map(run).collect::<Result<_>>()?;
    Table::from_chunks(footer.decoder.schema(), parts.into_iter().flatten(), floats, limits)
}
