//! Where input comes from: memory, or a Parquet file, which is read a part at a time.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use bytes::{Buf, Bytes};
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, Length};

use super::format::Format;

#[derive(Clone)]
pub enum Source {
    Memory(Bytes),
    /// Opened only while it is read, since there may be more files than a process can hold open.
    Parquet(PathBuf),
}

impl Source {
    pub fn of_file(path: &Path) -> io::Result<Self> {
        let mut file = File::open(path)?;
        let mut bytes = Vec::new();
        file.by_ref().take(Format::MAGIC as u64).read_to_end(&mut bytes)?;
        if Format::of(&bytes) == Format::Parquet && file.metadata()?.is_file() {
            return Ok(Self::Parquet(path.into()));
        }
        file.read_to_end(&mut bytes).map(|_| Self::Memory(bytes.into()))
    }
}

/// Bytes that several threads can read at any position.
pub enum Opened {
    Memory(Bytes),
    File(Mutex<File>, u64),
}

impl Opened {
    pub fn file(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        let length = file.metadata()?.len();
        Ok(Self::File(Mutex::new(file), length))
    }

    pub fn len(&self) -> u64 {
        match self {
            Self::Memory(bytes) => bytes.len() as u64,
            Self::File(_, length) => *length,
        }
    }

    pub fn read(&self, Range { start, end }: Range<u64>) -> io::Result<Bytes> {
        if start > end || end > self.len() {
            return Err(io::Error::other("a part of it lies beyond its end"));
        }
        match self {
            Self::Memory(bytes) => Ok(bytes.slice(start as usize..end as usize)),
            Self::File(file, _) => {
                let mut bytes = vec![0; (end - start) as usize];
                let mut file = file.lock().unwrap_or_else(PoisonError::into_inner);
                file.seek(SeekFrom::Start(start))?;
                file.read_exact(&mut bytes).map(|()| bytes.into())
            }
        }
    }

    /// Fetches `ranges`, with one read for each run of neighbours.
    pub fn excerpt(&self, mut ranges: Vec<Range<u64>>) -> io::Result<Excerpt> {
        const NEAR: u64 = 4096;
        ranges.sort_unstable_by_key(|range| range.start);
        ranges.dedup_by(|next, run| {
            let is_near = next.start <= run.end.saturating_add(NEAR);
            run.end = if is_near { run.end.max(next.end) } else { run.end };
            is_near
        });
        let runs = ranges.into_iter().map(|range| Ok((range.start, self.read(range)?)));
        Ok(Excerpt { length: self.len(), runs: runs.collect::<io::Result<_>>()? })
    }
}

/// Some parts of a file, which the Parquet decoder takes for the whole.
pub struct Excerpt {
    length: u64,
    /// Each with its position, in order.
    runs: Vec<(u64, Bytes)>,
}

impl Excerpt {
    /// The rest of the run that has `length` bytes at `start`.
    fn rest(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        let run = self.runs[..self.runs.partition_point(|run| run.0 <= start)].last();
        let rest = run.and_then(|(position, bytes)| {
            let offset = usize::try_from(start - position).ok()?;
            (offset.checked_add(length)? <= bytes.len()).then(|| bytes.slice(offset..))
        });
        rest.ok_or_else(|| io::Error::other("a page lies outside its column").into())
    }
}

impl Length for Excerpt {
    fn len(&self) -> u64 {
        self.length
    }
}

impl ChunkReader for Excerpt {
    type T = bytes::buf::Reader<Bytes>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        self.rest(start, 0).map(Buf::reader)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        self.rest(start, length).map(|mut rest| rest.split_to(length))
    }
}
