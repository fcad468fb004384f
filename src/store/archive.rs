//! The history as Parquet files, so that it stays out of memory and other tools can read it.
//!
//! `history/rows` holds every row once. Its last file is only a copy of rows that are still in
//! memory. `history/series` holds columns that were added to rows already stored.

use std::collections::HashSet;
use std::fs;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::files::{create_dir_durably, replace_durably};
use super::history_file::{StoredFile, encode};
use crate::base::error::{At, Result, fault};
use crate::base::frame::Frame;
use crate::base::names::Names;
use crate::base::time::Axis;
use crate::search::history::{Data, History, Piece, piece_rows};

/// A finished file, as a checkpoint lists it.
#[derive(Clone, Serialize, Deserialize)]
struct Sealed {
    name: String,
    checksum: u32,
    axis: Axis,
    len: usize,
    span: RangeInclusive<i64>,
    /// `None` for the same columns as the file before.
    columns: Option<Arc<Names>>,
}

/// The finished files of one folder, which come first in the history, and the pieces after them.
#[derive(Serialize, Deserialize)]
struct Listing {
    sealed: Vec<Sealed>,
    unsealed: Vec<Arc<Frame>>,
}

/// The history, as a checkpoint describes it.
#[derive(Serialize, Deserialize)]
pub struct Manifest {
    rows: Listing,
    series: Listing,
}

pub struct Archive {
    rows: Folder,
    series: Folder,
}

impl Archive {
    pub fn new(path: &Path) -> Self {
        let folder = |name: &str| Folder { path: path.join(name), sealed: Vec::new() };
        Self { rows: folder("rows"), series: folder("series") }
    }

    /// The archive and history that a checkpoint describes, if all their files are sound.
    pub fn restore(path: &Path, manifest: Manifest) -> Result<(Self, History)> {
        let mut archive = Self::new(path);
        let rows = archive.rows.restore(manifest.rows)?;
        let series = archive.series.restore(manifest.series)?;
        Ok((archive, History { rows, series }))
    }

    pub fn manifest(&self, history: &History) -> Manifest {
        Manifest { rows: self.rows.listing(&history.rows), series: self.series.listing(&history.series) }
    }

    /// Moves every series, and every run of rows that fills a good part of a file, out of memory.
    pub fn seal(&mut self, history: &mut History) -> Result<()> {
        self.rows.seal(&mut history.rows, full_run)?;
        self.series.seal(&mut history.series, |pieces| (!pieces.is_empty()).then_some(1))
    }

    /// Copies the rows that are still in memory, and removes files left by an earlier run.
    pub fn export(&self, history: &History) -> Result<()> {
        let tail = &history.rows[self.rows.sealed.len()..];
        let copy = if tail.is_empty() { None } else { Some(self.rows.write(&History::join(tail))?.0) };
        self.rows.remove_strays(copy.as_deref())?;
        self.series.remove_strays(None)
    }
}

/// The files of the rows, or those of the series.
struct Folder {
    path: PathBuf,
    sealed: Vec<Sealed>,
}

impl Folder {
    fn restore(&mut self, listing: Listing) -> Result<Vec<Piece>> {
        let mut pieces = Vec::new();
        for sealed in listing.sealed {
            let (file, piece) = self.enter(sealed, pieces.last());
            file.bytes()?;
            pieces.push(piece);
        }
        pieces.extend(listing.unsealed.into_iter().map(Piece::new));
        Ok(pieces)
    }

    fn listing(&self, pieces: &[Piece]) -> Listing {
        Listing { sealed: self.sealed.clone(), unsealed: pieces.iter().filter_map(Piece::in_memory).cloned().collect() }
    }

    /// Lists a finished file, which follows the piece `before`.
    fn enter(&mut self, sealed: Sealed, before: Option<&Piece>) -> (Arc<StoredFile>, Piece) {
        let names = sealed.columns.clone().or_else(|| Some(before?.names.clone())).unwrap_or_default();
        let path = self.path.join(&sealed.name);
        let file = Arc::new(StoredFile { path, checksum: sealed.checksum, axis: sealed.axis, names: names.clone() });
        let piece = Piece { len: sealed.len, span: sealed.span.clone(), names, data: Data::Stored(file.clone()) };
        self.sealed.push(sealed);
        (file, piece)
    }

    /// Writes the next file, and returns its name and checksum.
    fn write(&self, frame: &Frame) -> Result<(String, u32)> {
        let name = format!("{:08}.parquet", self.sealed.len());
        let bytes = encode(frame).map_err(|error| fault!(Unavailable, "{name}: {error}"))?;
        create_dir_durably(&self.path)?;
        replace_durably(&self.path.join(&name), |file| file.write_all(&bytes))?;
        Ok((name, crc32fast::hash(&bytes)))
    }

    /// Turns pieces into files for as long as `next_run` says how many of those in memory make one.
    fn seal(&mut self, pieces: &mut Vec<Piece>, next_run: fn(&[Piece]) -> Option<usize>) -> Result<()> {
        while let first = self.sealed.len()
            && let Some(count) = next_run(&pieces[first..])
        {
            let run = &pieces[first..first + count];
            let before = pieces[..first].last();
            let frame = History::join(run);
            let (name, checksum) = self.write(&frame)?;
            let repeats_columns = before.is_some_and(|piece| piece.names.iter().eq(frame.names.iter()));
            let sealed = Sealed {
                name,
                checksum,
                axis: frame.axis,
                len: frame.len(),
                span: frame.times[0]..=frame.times[frame.len() - 1],
                columns: (!repeats_columns).then_some(frame.names),
            };
            let (_, piece) = self.enter(sealed, before);
            pieces.splice(first..first + count, [piece]);
        }
        Ok(())
    }

    /// Removes the numbered files that are neither sealed nor the `copy` of the rows in memory.
    fn remove_strays(&self, copy: Option<&str>) -> Result<()> {
        let current: HashSet<&str> = self.sealed.iter().map(|file| &*file.name).chain(copy).collect();
        let is_ours = |name: &str| name.strip_suffix(".parquet").is_some_and(|number| number.parse::<u64>().is_ok());
        for entry in fs::read_dir(&self.path).into_iter().flatten().flatten() {
            if entry.file_name().to_str().is_some_and(|name| is_ours(name) && !current.contains(name)) {
                fs::remove_file(entry.path()).at(entry.path().display())?;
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
        rows += piece.len;
        columns = piece.names.len().max(columns);
        if count > 0 && rows > piece_rows(columns) {
            return Some(count);
        }
    }
    (!pieces.is_empty() && rows >= piece_rows(columns).div_ceil(4)).then_some(pieces.len())
}
