//! One piece of the history as a Parquet file.

use std::any::Any;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch, TimestampNanosecondArray};
use bytes::Bytes;
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use serde::{Deserialize, Serialize};

use super::column_chunks::ColumnChunks;
use super::files::damaged;
use crate::base::error::{Error, Result, fault};
use crate::base::frame::Frame;
use crate::base::names::Names;
use crate::base::time::Axis;
use crate::history::{Data, Load, Piece};

/// The names of a folder's rows sort as their times do.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct FileName {
    number: u64,
    /// What sets a correction's file apart from the others of its number.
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

    /// The name of a file that goes before the one with this `number`.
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
    pub chunks: ColumnChunks,
}

/// An error for a file that is not as it was written.
pub fn changed(path: &Path, cause: impl std::fmt::Display) -> Error {
    damaged(path, format_args!("{cause}; the history is rebuilt from the journal"))
}

/// A file that is gone will not come back by waiting, as room for descriptors may.
fn unreadable(path: &Path, error: io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::NotFound => changed(path, "it is missing"),
        _ => fault!(Unavailable, "{}: {error}", path.display()),
    }
}

/// The bytes of a whole file, if they have this `checksum`.
pub fn read_checked(path: &Path, checksum: u32) -> Result<Bytes> {
    let bytes = fs::read(path).map_err(|error| unreadable(path, error))?;
    if crc32fast::hash(&bytes) != checksum {
        return Err(changed(path, "it fails its checksum"));
    }
    Ok(bytes.into())
}

impl StoredFile {
    /// The file that holds `piece` as it is now.
    pub fn of(piece: &Piece) -> Option<&Self> {
        let Data::Stored(source) = &piece.data else { return None };
        (&**source as &dyn Any).downcast_ref()
    }
}

impl Load for StoredFile {
    fn load(&self, columns: &Names) -> Result<Frame> {
        let mut positions = Vec::from_iter(columns.iter().filter_map(|name| self.names.get_index_of(name)));
        positions.sort_unstable();
        let names = Arc::new(positions.iter().map(|&position| self.names[position].clone()).collect());
        let mut file = File::open(&self.path).map_err(|error| unreadable(&self.path, error))?;
        let decode = || -> Result<Frame, ParquetError> {
            let times = self.chunks.times(&mut file)?;
            let mut values = Vec::with_capacity(times.len() * positions.len());
            for position in positions {
                self.chunks.read_values(&mut file, position, &mut values)?;
            }
            Ok(Frame { axis: self.axis, times, names, values })
        };
        decode().map_err(|error| changed(&self.path, error))
    }

    fn check(&self) -> Result<()> {
        read_checked(&self.path, self.checksum).map(drop)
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::error::ErrorKind;

    #[test]
    fn a_column_is_read_and_checked_without_the_others() {
        // Long enough for several pages.
        let times = Vec::from_iter(0..30_000);
        let column = |pace: f64| Vec::from_iter(times.iter().map(|&time| (pace * time as f64).sin().sqrt()));
        let frame = Frame::new(times.clone(), [("a", column(1.0)), ("b", column(2.0)), ("c", column(3.0))]).unwrap();
        let mut bytes = encode(&frame).unwrap();
        let folder = tempfile::tempdir().unwrap();
        let file = StoredFile {
            name: FileName::numbered(0),
            path: folder.path().join("file"),
            checksum: crc32fast::hash(&bytes),
            axis: frame.axis,
            names: frame.names.clone(),
            chunks: ColumnChunks::of(&bytes.clone().into()).unwrap(),
        };
        let within_b = bytes.len() * 2 / 3;
        bytes[within_b] ^= 1;
        fs::write(&file.path, &bytes).unwrap();

        let load = |names: &[&str]| file.load(&names.iter().map(|name| name.to_string()).collect());
        let text = |frame: &Frame, name| format!("{:?}", frame.column(name));
        let loaded = load(&["c", "absent", "a"]).unwrap();
        assert_eq!((&loaded.times, loaded.names.len()), (&times, 2));
        assert!(["a", "c"].into_iter().all(|name| text(&loaded, name) == text(&frame, name)));
        assert_eq!(load(&["b"]).err().map(|error| error.kind()), Some(ErrorKind::Damaged));
        assert_eq!(file.check().err().map(|error| error.kind()), Some(ErrorKind::Damaged));
    }
}
