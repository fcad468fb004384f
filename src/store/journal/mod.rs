//! The journal: every accepted change, in order. All other state can be rebuilt from it.

#[cfg(test)]
mod crashes;
mod medium;
mod record;
mod torn;

use std::fs::File;
use std::io::{self, Read};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use medium::Medium;
use record::{Flaw, Head};
use serde::{Deserialize, Serialize};

use super::files::{HEADER, Signature, damaged, replace_durably};
use crate::base::error::{At, Error, Result};
use crate::base::random::mix;

const SIGNATURE: Signature = Signature { magic: *b"RCJOURNL", version: 4 };
/// The records between two positions that are kept in memory.
const STRIDE: u64 = 256;

/// A point between two records, with a hash of all that came before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position {
    pub offset: u64,
    pub records: u64,
    chain: u64,
}

impl Position {
    pub const START: Self = Self { offset: HEADER as u64, records: 0, chain: 0 };

    fn after(self, head: &Head) -> Self {
        let offset = self.offset + head.size();
        Self { offset, records: self.records + 1, chain: mix(self.chain, head.checksum.into()) }
    }
}

pub struct Journal<M = File> {
    path: PathBuf,
    medium: M,
    end: Position,
    /// The position before every [`STRIDE`]th record, from the first on.
    waypoints: Vec<Position>,
    /// Whether the header has an earlier version, which stands until a record of today's is written.
    is_earlier_version: bool,
    /// The size of the last write, if it failed.
    failed: Option<usize>,
}

impl Journal {
    /// Opens the journal, or makes an empty one. Call [`Self::scan`] and then [`Self::resume`].
    pub fn open(path: &Path) -> Result<Self> {
        if !path.exists() {
            replace_durably(path, |file| file.write_all(&SIGNATURE.bytes()))?;
        }
        Self::on(File::options().read(true).write(true).open(path).at(path.display())?, path)
    }

    /// Copies what follows `end` to a file beside the journal. `None` if nothing does.
    pub fn keep_tail(&self, end: Position) -> Result<Option<PathBuf>> {
        if self.medium.size().at(self.path.display())? == end.offset {
            return Ok(None);
        }
        let mut names = (1..).map(|count| self.path.with_extension(format!("torn-{count}")));
        let path = names.find(|path| !path.exists()).expect("a folder has only so many files");
        replace_durably(&path, |file| io::copy(&mut self.medium.read_from(end.offset)?, file).map(drop))?;
        Ok(Some(path))
    }
}

impl<M: Medium> Journal<M> {
    fn on(medium: M, path: &Path) -> Result<Self> {
        let mut header = Vec::new();
        medium.read_from(0).and_then(|reader| reader.take(HEADER as u64).read_to_end(&mut header)).at(path.display())?;
        let is_earlier_version = SIGNATURE.is_later_than(&header);
        if !is_earlier_version {
            SIGNATURE.check(path, &header)?;
        }
        let end = Position::START;
        Ok(Self { path: path.into(), medium, end, waypoints: vec![end], is_earlier_version, failed: None })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn end(&self) -> Position {
        self.end
    }

    pub fn is_healthy(&self) -> bool {
        self.failed.is_none()
    }

    /// Checks and visits every record, with the position after it. Returns the last position. What
    /// follows that is part of a write that never finished.
    pub fn scan(&mut self, mut visit: impl FnMut(&[u8], Position) -> Result<()>) -> Result<Position> {
        let mut waypoints = vec![Position::START];
        let (end, flaw) = self.read(Position::START, u64::MAX, |payload, after| {
            waypoints.extend(after.records.is_multiple_of(STRIDE).then_some(after));
            visit(payload, after)
        })?;
        if let Some(flaw) = flaw
            && !torn::is_torn(&self.medium, end, flaw).at(self.path.display())?
        {
            return Err(self.damage(end, flaw));
        }
        self.waypoints = waypoints;
        Ok(end)
    }

    /// Visits those of the `records` that are written, with their numbers, which count from 1.
    pub fn visit(&self, records: RangeInclusive<u64>, mut visit: impl FnMut(u64, &[u8]) -> Result<()>) -> Result<()> {
        let waypoint = usize::try_from(records.start().saturating_sub(1) / STRIDE).unwrap_or(usize::MAX);
        let Some(&from) = self.waypoints.get(waypoint) else { return Ok(()) };
        let last = self.end.records.min(*records.end());
        let (end, flaw) = self.read(from, last, |payload, after| match records.contains(&after.records) {
            true => visit(after.records, payload),
            false => Ok(()),
        })?;
        flaw.map_or(Ok(()), |flaw| Err(self.damage(end, flaw)))
    }

    fn damage(&self, position: Position, flaw: Flaw) -> Error {
        damaged(&self.path, format_args!("record {} at byte {} {flaw}", position.records + 1, position.offset))
    }

    /// Visits the records from `from` up to number `last`, or up to one with a flaw.
    fn read(
        &self,
        from: Position,
        last: u64,
        mut visit: impl FnMut(&[u8], Position) -> Result<()>,
    ) -> Result<(Position, Option<Flaw>)> {
        let place = self.path.display();
        let size = self.medium.size().at(&place)?;
        let mut reader = self.medium.read_from(from.offset).at(&place)?;
        let mut position = from;
        let mut payload = Vec::new();
        while position.records < last {
            let left = size.saturating_sub(position.offset);
            match record::read(&mut reader, position.records, left, &mut payload).at(&place)? {
                Ok(head) => position = position.after(&head),
                Err(flaw) => return Ok((position, Some(flaw))),
            }
            visit(&payload, position)?;
        }
        Ok((position, None))
    }

    /// Cuts off what follows `end`, and appends from there. Returns the number of bytes cut.
    pub fn resume(&mut self, end: Position) -> Result<u64> {
        self.end = end;
        let cut = self.medium.size().at(self.path.display())? - end.offset;
        // Also syncs records that a killed process wrote, which a retry will be told are stored.
        self.cut_durably().map(|()| cut).at(self.path.display())
    }

    /// Returns once the payloads are on disk. After a failure the journal is as it was.
    pub fn append_durably(&mut self, payloads: &[Vec<u8>]) -> Result<()> {
        let (bytes, heads) = record::encode(payloads, self.end.records);
        if let Err(error) = self.raise_version().and_then(|()| self.write_durably(&bytes)) {
            self.failed = Some(bytes.len());
            // If this fails too, the next write cuts first.
            _ = self.cut_durably();
            return Err(error).at(self.path.display());
        }
        self.failed = None;
        for head in heads {
            self.end = self.end.after(&head);
            self.waypoints.extend(self.end.records.is_multiple_of(STRIDE).then_some(self.end));
        }
        Ok(())
    }

    /// Makes an earlier release refuse the journal by its version, before it holds a record that such a
    /// release would take for damage. One byte changes, so a crash leaves either header.
    fn raise_version(&mut self) -> io::Result<()> {
        if self.is_earlier_version {
            self.medium.write_at(0, &SIGNATURE.bytes())?;
            self.medium.sync()?;
            self.is_earlier_version = false;
        }
        Ok(())
    }

    /// After a failed write, finds out whether one of its size would now succeed.
    pub fn probe(&mut self) {
        if let Some(size) = self.failed {
            let grown = self.write_durably(&vec![0; size.min(1 << 24)]);
            let cut = self.cut_durably();
            self.failed = self.failed.filter(|_| grown.is_err() || cut.is_err());
        }
    }

    fn cut_durably(&mut self) -> io::Result<()> {
        if self.medium.size()? != self.end.offset {
            self.medium.truncate(self.end.offset)?;
        }
        self.medium.sync()
    }

    fn write_durably(&mut self, bytes: &[u8]) -> io::Result<()> {
        // Otherwise a crash could leave sectors of the failed write among those of this one.
        if self.failed.is_some() {
            self.cut_durably()?;
        }
        self.medium.write_at(self.end.offset, bytes)?;
        self.medium.sync()
    }
}
