//! The history as Parquet files, so that it stays out of memory and other tools can read it.
//!
//! `history/rows` holds every row once. Its last file is only a copy of rows that are still in
//! memory. `history/series` holds columns that were added to rows already stored.

use std::collections::HashSet;
use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};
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

use super::files::{create_dir_durably, damaged, replace_durably};
use crate::base::error::{At, Result, fault};
use crate::base::frame::Frame;
use crate::base::names::Names;
use crate::base::time::Axis;
use crate::search::history::{Data, History, Load, Piece, piece_rows};

const FOLDERS: [&str; 2] = ["rows", "series"];

/// A finished file, as a checkpoint lists it.
#[derive(Clone, Serialize, Deserialize)]
struct Sealed {
    name: String,
    checksum: u32,
    axis: Axis,
    rows: Range<usize>,
    last_time: i64,
    /// `None` for the same columns as the file before.
    columns: Option<Arc<Names>>,
}

/// For rows and for series: the finished files, which come first in the history, and the pieces after them.
#[derive(Default, Serialize, Deserialize)]
pub struct Manifest([(Vec<Sealed>, Vec<Unsealed>); 2]);

/// A first row's number, and the rows.
type Unsealed = (usize, Arc<Frame>);

struct StoredFile {
    path: PathBuf,
    checksum: u32,
    axis: Axis,
    names: Arc<Names>,
}

impl StoredFile {
    fn bytes(&self) -> Result<Bytes> {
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

fn encode(frame: &Frame) -> Result<Vec<u8>, ParquetError> {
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

pub struct Archive {
    folder: PathBuf,
    /// Of rows, and of series.
    sealed: [Vec<Sealed>; 2],
}

fn lists(history: &mut History) -> [&mut Vec<Piece>; 2] {
    [&mut history.rows, &mut history.series]
}

impl Archive {
    pub fn new(folder: &Path) -> Self {
        Self { folder: folder.into(), sealed: Default::default() }
    }

    /// The archive and history that a checkpoint describes, if all their files are sound.
    pub fn restore(folder: &Path, manifest: Manifest) -> Result<(Self, History)> {
        let mut archive = Self::new(folder);
        let mut history = History::default();
        for (list, (pieces, (files, unsealed))) in lists(&mut history).into_iter().zip(manifest.0).enumerate() {
            for sealed in files {
                let (file, piece) = archive.enter(list, sealed, pieces.last());
                file.bytes()?;
                pieces.push(piece);
            }
            pieces.extend(unsealed.into_iter().map(|(start, frame)| Piece::new(start, frame)));
        }
        Ok((archive, history))
    }

    pub fn manifest(&self, history: &History) -> Manifest {
        let unsealed = |pieces: &[Piece]| {
            pieces.iter().filter_map(|piece| Some((piece.rows.start, piece.in_memory()?.clone()))).collect()
        };
        Manifest([
            (self.sealed[0].clone(), unsealed(&history.rows)),
            (self.sealed[1].clone(), unsealed(&history.series)),
        ])
    }

    fn enter(&mut self, list: usize, sealed: Sealed, before: Option<&Piece>) -> (Arc<StoredFile>, Piece) {
        let names = sealed.columns.clone().or_else(|| Some(before?.names.clone())).unwrap_or_default();
        let path = self.folder.join(FOLDERS[list]).join(&sealed.name);
        let file = Arc::new(StoredFile { path, checksum: sealed.checksum, axis: sealed.axis, names: names.clone() });
        let piece =
            Piece { rows: sealed.rows.clone(), last_time: sealed.last_time, names, data: Data::Stored(file.clone()) };
        self.sealed[list].push(sealed);
        (file, piece)
    }

    /// Writes the next file of a list, and returns its name and checksum.
    fn write(&self, list: usize, frame: &Frame) -> Result<(String, u32)> {
        let folder = self.folder.join(FOLDERS[list]);
        let name = format!("{:08}.parquet", self.sealed[list].len());
        let bytes = encode(frame).map_err(|error| fault!(Unavailable, "{name}: {error}"))?;
        create_dir_durably(&folder)?;
        replace_durably(&folder.join(&name), |file| file.write_all(&bytes))?;
        Ok((name, crc32fast::hash(&bytes)))
    }

    /// Moves every series, and every run of rows that fills a good part of a file, out of memory.
    pub fn seal(&mut self, history: &mut History) -> Result<()> {
        for (list, pieces) in lists(history).into_iter().enumerate() {
            while let first = self.sealed[list].len()
                && let Some(count) =
                    if list == 0 { full_run(&pieces[first..]) } else { (first < pieces.len()).then_some(1) }
            {
                let run = &pieces[first..first + count];
                let before = first.checked_sub(1).map(|index| &pieces[index]);
                let frame = History::join(run);
                let (name, checksum) = self.write(list, &frame)?;
                let columns =
                    Some(frame.names).filter(|names| before.is_none_or(|piece| !piece.names.iter().eq(names.iter())));
                let rows = run[0].rows.start..run[count - 1].rows.end;
                let last_time = run[count - 1].last_time;
                let (_, piece) =
                    self.enter(list, Sealed { name, checksum, axis: frame.axis, rows, last_time, columns }, before);
                pieces.splice(first..first + count, [piece]);
            }
        }
        Ok(())
    }

    /// Copies the rows that are still in memory, and removes files left by an earlier run.
    pub fn export(&self, history: &History) -> Result<()> {
        let tail = &history.rows[self.sealed[0].len()..];
        let copy = if tail.is_empty() { None } else { Some(self.write(0, &History::join(tail))?.0) };
        for (list, folder) in FOLDERS.iter().enumerate() {
            let current: HashSet<&str> =
                self.sealed[list].iter().map(|file| &*file.name).chain(copy.as_deref().filter(|_| list == 0)).collect();
            for entry in fs::read_dir(self.folder.join(folder)).into_iter().flatten().flatten() {
                let is_ours =
                    |name: &str| name.strip_suffix(".parquet").is_some_and(|number| number.parse::<u64>().is_ok());
                if entry.file_name().to_str().is_some_and(|name| is_ours(name) && !current.contains(name)) {
                    fs::remove_file(entry.path()).at(entry.path().display())?;
                }
            }
        }
        Ok(())
    }
}

/// How many of these pieces make the next file, if they are enough for one.
fn full_run(pieces: &[Piece]) -> Option<usize> {
    let mut rows = 0;
    let mut columns = 0;
    for (count, piece) in pieces.iter().enumerate() {
        rows += piece.rows.len();
        columns = piece.names.len().max(columns);
        if count > 0 && rows > piece_rows(columns) {
            return Some(count);
        }
    }
    (!pieces.is_empty() && rows >= piece_rows(columns).div_ceil(4)).then_some(pieces.len())
}
