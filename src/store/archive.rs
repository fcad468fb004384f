//! The history as Parquet files, so that it stays out of memory and other tools can read it.
//!
//! `history/rows` holds every row once. Its last file is only a copy of rows that are still in
//! memory. `history/series` holds columns that were added to rows already stored. A file is never
//! changed: a correction writes another, and the old one goes once no checkpoint lists it.

use std::collections::HashSet;
use std::fs;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::column_chunks::ColumnChunks;
use super::files::{create_dir_durably, replace_durably};
use super::history_file::{FileName, StoredFile, changed, encode, read_checked};
use crate::base::error::{At, Result, fault};
use crate::base::frame::Frame;
use crate::base::names::Names;
use crate::base::time::Axis;
use crate::history::{Data, History, Piece, TAIL_ROWS, piece_rows};

/// A finished file, as a checkpoint lists it.
#[derive(Serialize, Deserialize)]
struct Sealed {
    name: FileName,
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
    next_number: u64,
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
        let folder = |name: &str| Folder { path: path.join(name), next_number: 0 };
        Self { rows: folder("rows"), series: folder("series") }
    }

    /// An empty archive in the same place, whose files take none of this one's names.
    pub fn successor(&self) -> Self {
        let folder = |Folder { path, next_number }: &Folder| Folder { path: path.clone(), next_number: *next_number };
        Self { rows: folder(&self.rows), series: folder(&self.series) }
    }

    /// The archive and history that a checkpoint describes, if all their files are sound.
    pub fn restore(path: &Path, manifest: Manifest) -> Result<(Self, History)> {
        let mut archive = Self::new(path);
        let rows = archive.rows.restore(manifest.rows)?;
        let series = archive.series.restore(manifest.series)?;
        Ok((archive, History { rows, series }))
    }

    /// The manifest of a history that has just been [sealed](Self::seal).
    pub fn manifest(&self, history: &History) -> Manifest {
        Manifest { rows: self.rows.listing(&history.rows), series: self.series.listing(&history.series) }
    }

    /// Writes the pieces that a correction has changed. Returns whether there were any.
    pub fn rewrite(&mut self, history: &mut History) -> Result<bool> {
        Ok(self.rows.rewrite(&mut history.rows)? | self.series.rewrite(&mut history.series)?)
    }

    /// Also moves every series, and every run of rows that fills a good part of a file, out of memory.
    pub fn seal(&mut self, history: &mut History) -> Result<()> {
        self.rewrite(history)?;
        self.rows.seal(&mut history.rows, run_of_rows)?;
        self.series.seal(&mut history.series, |pieces| (!pieces.is_empty()).then_some(Run { pieces: 1, kept_rows: 0 }))
    }

    /// Copies the rows that are still in memory, and removes the files that `history` does not use.
    pub fn export(&self, history: &History) -> Result<()> {
        let tail = &history.rows[first_in_memory(&history.rows)..];
        let copy = (!tail.is_empty()).then(|| FileName::numbered(self.rows.next_number));
        if let Some(name) = copy {
            self.rows.write(&History::join(tail), |_| name, None)?;
        }
        self.rows.remove_strays(&history.rows, copy)?;
        self.series.remove_strays(&history.series, None)
    }
}

/// The files of the rows, or those of the series.
struct Folder {
    path: PathBuf,
    /// The number of the next file to be sealed. No number is used twice.
    next_number: u64,
}

/// The pieces in memory that make the next file, but for some last rows.
struct Run {
    pieces: usize,
    kept_rows: usize,
}

fn first_in_memory(pieces: &[Piece]) -> usize {
    pieces.partition_point(|piece| piece.in_memory().is_none())
}

fn has_names(piece: Option<&Piece>, names: &Arc<Names>) -> bool {
    piece.is_some_and(|piece| Arc::ptr_eq(&piece.names, names) || piece.names.iter().eq(names.iter()))
}

impl Folder {
    fn restore(&mut self, listing: Listing) -> Result<Vec<Piece>> {
        self.next_number = listing.next_number;
        let mut pieces = Vec::new();
        for sealed in listing.sealed {
            let bytes = read_checked(&self.path.join(sealed.name.to_string()), sealed.checksum)?;
            pieces.push(self.piece(sealed, &bytes, pieces.last())?);
        }
        pieces.extend(listing.unsealed.into_iter().map(Piece::new));
        Ok(pieces)
    }

    fn listing(&self, pieces: &[Piece]) -> Listing {
        let (files, in_memory) = pieces.split_at(first_in_memory(pieces));
        let sealed = |(index, piece): (usize, &Piece)| {
            let StoredFile { name, checksum, axis, .. } =
                *StoredFile::of(piece).expect("a sealed history has no changes waiting");
            let columns = (!has_names(files[..index].last(), &piece.names)).then(|| piece.names.clone());
            Sealed { name, checksum, axis, len: piece.len, span: piece.span.clone(), columns }
        };
        Listing {
            sealed: files.iter().enumerate().map(sealed).collect(),
            unsealed: in_memory.iter().filter_map(Piece::in_memory).cloned().collect(),
            next_number: self.next_number,
        }
    }

    /// The piece of a finished file with these `bytes`, which follows the piece `before`.
    fn piece(&self, sealed: Sealed, bytes: &Bytes, before: Option<&Piece>) -> Result<Piece> {
        let Sealed { name, checksum, axis, len, span, columns } = sealed;
        let names = columns.or_else(|| Some(before?.names.clone())).unwrap_or_default();
        let path = self.path.join(name.to_string());
        let chunks = ColumnChunks::of(bytes).map_err(|error| changed(&path, error))?;
        let file = StoredFile { name, path, checksum, axis, names: names.clone(), chunks };
        Ok(Piece { len, span, names, data: Data::Stored(Arc::new(file)) })
    }

    /// Writes a file, whose name may depend on its checksum.
    fn write(&self, frame: &Frame, name: impl Fn(u32) -> FileName, before: Option<&Piece>) -> Result<Piece> {
        let bytes = encode(frame).map_err(|error| fault!(Unavailable, "{}: {error}", self.path.display()))?;
        let checksum = crc32fast::hash(&bytes);
        let name = name(checksum);
        create_dir_durably(&self.path)?;
        replace_durably(&self.path.join(name.to_string()), |file| file.write_all(&bytes))?;
        let columns = (!has_names(before, &frame.names)).then(|| frame.names.clone());
        let span = frame.times[0]..=frame.times[frame.len() - 1];
        self.piece(Sealed { name, checksum, axis: frame.axis, len: frame.len(), span, columns }, &bytes.into(), before)
    }

    /// Returns whether any piece was changed.
    fn rewrite(&self, pieces: &mut [Piece]) -> Result<bool> {
        let mut next_number = self.next_number;
        let mut has_written = false;
        for index in (0..first_in_memory(pieces)).rev() {
            let piece = &pieces[index];
            if let Some(file) = StoredFile::of(piece) {
                next_number = file.name.number();
                continue;
            }
            let name = |checksum| FileName::rewritten(next_number, *piece.span.start(), checksum);
            pieces[index] = self.write(&*piece.frame(&piece.names)?, name, pieces[..index].last())?;
            has_written = true;
        }
        Ok(has_written)
    }

    /// Turns pieces into files for as long as `next_run` finds enough of them in memory.
    fn seal(&mut self, pieces: &mut Vec<Piece>, next_run: fn(&[Piece]) -> Option<Run>) -> Result<()> {
        while let first = first_in_memory(pieces)
            && let Some(run) = next_run(&pieces[first..])
        {
            let taken = first..first + run.pieces;
            let mut frame = History::join(&pieces[taken.clone()]);
            let mut kept = None;
            if run.kept_rows > 0 {
                let end = frame.len() - run.kept_rows;
                kept = Some(Piece::new(Arc::new(frame.slice(end..frame.len()))));
                frame = frame.slice(0..end);
            }
            let file = self.write(&frame, |_| FileName::numbered(self.next_number), pieces[..first].last())?;
            self.next_number += 1;
            pieces.splice(taken, [file].into_iter().chain(kept));
        }
        Ok(())
    }

    /// Removes our files that are neither among `pieces` nor the `copy` of the rows in memory.
    fn remove_strays(&self, pieces: &[Piece], copy: Option<FileName>) -> Result<()> {
        let names = pieces.iter().filter_map(StoredFile::of).map(|file| file.name).chain(copy);
        let current: HashSet<String> = names.map(|name| name.to_string()).collect();
        for entry in fs::read_dir(&self.path).into_iter().flatten().flatten() {
            if entry.file_name().to_str().is_some_and(|name| FileName::is_one(name) && !current.contains(name)) {
                fs::remove_file(entry.path()).at(entry.path().display())?;
            }
        }
        Ok(())
    }
}

/// `None` if these pieces are too few for a file.
fn run_of_rows(pieces: &[Piece]) -> Option<Run> {
    let mut rows = 0;
    let mut columns = 0;
    for (count, piece) in pieces.iter().enumerate() {
        rows += piece.len;
        columns = piece.names.len().max(columns);
        if count > 0 && rows > piece_rows(columns) {
            return Some(Run { pieces: count, kept_rows: 0 });
        }
    }
    let run = Run { pieces: pieces.len(), kept_rows: TAIL_ROWS.min(piece_rows(columns) / 8) };
    (!pieces.is_empty() && rows >= piece_rows(columns).div_ceil(4)).then_some(run)
}
