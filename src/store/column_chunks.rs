//! Reads single columns of a history file.
//!
//! A wide file's footer alone takes longer to read than a column does. So what is needed of it stays in
//! memory, with a checksum for each column, which spares reading the others to know that it is sound.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::Compression;
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::{DataType, DoubleType, Int64Type};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaDataReader};
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::schema::types::ColumnDescPtr;

/// A column's bytes, which start where those of the one before end.
struct Chunk {
    end: u32,
    checksum: u32,
}

/// The column chunks of a file with one row group: the times, and then columns of `f64` that may be null.
pub struct ColumnChunks {
    rows: usize,
    compression: Compression,
    times: ColumnDescPtr,
    /// The last column's, which describes the other values as well.
    values: ColumnDescPtr,
    chunks: Vec<Chunk>,
}

/// The length of the magic that a Parquet file starts with.
const FIRST_CHUNK: usize = 4;

fn malformed(cause: &str) -> ParquetError {
    ParquetError::General(cause.into())
}

impl ColumnChunks {
    /// `bytes` are those of a whole file that is known to be sound.
    pub fn of(bytes: &Bytes) -> Result<Self> {
        let footer = ParquetMetaDataReader::new().parse_and_finish(bytes)?;
        let [group] = footer.row_groups() else { return Err(malformed("it is not one row group")) };
        let (first, last) =
            group.columns().first().zip(group.columns().last()).ok_or_else(|| malformed("it has no column"))?;
        let mut chunks = Vec::with_capacity(group.num_columns());
        let mut start = FIRST_CHUNK;
        for column in group.columns() {
            let (offset, length) = column.byte_range();
            let chunk = bytes.get(start..start + length as usize).filter(|_| offset == start as u64);
            let chunk = chunk.ok_or_else(|| malformed("its columns do not follow each other"))?;
            start += chunk.len();
            chunks.push(Chunk { end: start.try_into()?, checksum: crc32fast::hash(chunk) });
        }
        Ok(Self {
            rows: group.num_rows().try_into()?,
            compression: first.compression(),
            times: first.column_descr_ptr(),
            values: last.column_descr_ptr(),
            chunks,
        })
    }

    pub fn times(&self, file: &mut File) -> Result<Vec<i64>> {
        self.decode::<Int64Type>(self.fetch(file, 0)?, &self.times, None)
    }

    /// Appends the values of a column, counted from 0 after the times, with NaN for null.
    pub fn read_values(&self, file: &mut File, column: usize, out: &mut Vec<f64>) -> Result<()> {
        let mut levels = Vec::with_capacity(self.rows);
        let present = self.decode::<DoubleType>(self.fetch(file, column + 1)?, &self.values, Some(&mut levels))?;
        let mut present = present.into_iter();
        out.extend(levels.into_iter().map(|level| if level > 0 { present.next() } else { None }.unwrap_or(f64::NAN)));
        Ok(())
    }

    fn place(&self, chunk: usize) -> Range<usize> {
        let start = self.chunks[..chunk].last().map_or(FIRST_CHUNK, |before| before.end as usize);
        start..self.chunks[chunk].end as usize
    }

    fn fetch(&self, file: &mut File, chunk: usize) -> Result<Bytes> {
        let place = self.place(chunk);
        let mut bytes = vec![0; place.len()];
        file.seek(SeekFrom::Start(place.start as u64))?;
        file.read_exact(&mut bytes)?;
        if crc32fast::hash(&bytes) != self.chunks[chunk].checksum {
            return Err(malformed("a column fails its checksum"));
        }
        Ok(bytes.into())
    }

    /// The values that are not null. `levels` then tells which rows have them.
    fn decode<T: DataType>(
        &self,
        bytes: Bytes,
        column: &ColumnDescPtr,
        levels: Option<&mut Vec<i16>>,
    ) -> Result<Vec<T::T>> {
        let chunk = ColumnChunkMetaData::builder(column.clone())
            .set_compression(self.compression)
            .set_total_compressed_size(bytes.len() as i64)
            .build()?;
        let pages = SerializedPageReader::new(Arc::new(bytes), &chunk, self.rows, None)?;
        let mut reader = ColumnReaderImpl::<T>::new(column.clone(), Box::new(pages));
        let mut values = Vec::with_capacity(self.rows);
        let (rows, _, _) = reader.read_records(self.rows, levels, None, &mut values)?;
        if rows == self.rows { Ok(values) } else { Err(malformed("a column is cut short")) }
    }
}
