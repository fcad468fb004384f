//! The journal: every accepted change, in order. All other state can be rebuilt from it.
//!
//! After the file's header, each record is: a marker, the payload's length, the record's number,
//! the payload's CRC-32, a CRC-32 of those four, the payload and a closing marker.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::files::{HEADER, Signature, damaged, replace_durably};
use crate::base::error::{At, Result};
use crate::base::random::mix;

const SIGNATURE: Signature = Signature { magic: *b"RCJOURNL", version: 2 };
const OPEN: [u8; 4] = *b"\x1eREC";
const CLOSE: [u8; 4] = *b"END\x1f";
const HEAD: usize = 28;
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
        let offset = self.offset + (HEAD + CLOSE.len()) as u64 + head.length;
        Self { offset, records: self.records + 1, chain: mix(self.chain, head.checksum.into()) }
    }
}

struct Head {
    length: u64,
    number: u64,
    checksum: u32,
}

impl Head {
    fn bytes(&self) -> Vec<u8> {
        let fields =
            [&OPEN[..], &self.length.to_le_bytes(), &self.number.to_le_bytes(), &self.checksum.to_le_bytes()].concat();
        [&fields[..], &crc32fast::hash(&fields).to_le_bytes()].concat()
    }

    fn parse(bytes: &[u8]) -> Option<Self> {
        let length = u64::from_le_bytes(*bytes.get(4..)?.first_chunk()?);
        let number = u64::from_le_bytes(*bytes.get(12..)?.first_chunk()?);
        let head = Self { length, number, checksum: u32::from_le_bytes(*bytes.get(20..)?.first_chunk()?) };
        bytes.starts_with(&head.bytes()).then_some(head)
    }
}

pub struct Journal {
    path: PathBuf,
    file: File,
    end: Position,
    /// The position before every [`STRIDE`]th record, from the first on.
    waypoints: Vec<Position>,
    /// Whether the header has version 1, which stands until a record of today's is written.
    is_first_version: bool,
    /// The size of the last write, if it failed.
    failed: Option<usize>,
}

impl Journal {
    /// Opens the journal, or makes an empty one. Call [`Self::scan`] and then [`Self::resume`].
    pub fn open(path: &Path) -> Result<Self> {
        if !path.exists() {
            replace_durably(path, |file| file.write_all(&SIGNATURE.bytes()))?;
        }
        let file = File::options().read(true).write(true).open(path).at(path.display())?;
        let mut header = Vec::new();
        (&file).take(HEADER as u64).read_to_end(&mut header).at(path.display())?;
        let is_first_version = header == Signature { version: 1, ..SIGNATURE }.bytes();
        if !is_first_version {
            SIGNATURE.check(path, &header)?;
        }
        let end = Position::START;
        Ok(Self { path: path.into(), file, end, waypoints: vec![end], is_first_version, failed: None })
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
    /// follows that is the start of a record whose write never finished.
    pub fn scan(&mut self, mut visit: impl FnMut(&[u8], Position) -> Result<()>) -> Result<Position> {
        let mut waypoints = vec![Position::START];
        let end = self.read(Position::START, u64::MAX, |payload, after| {
            waypoints.extend(after.records.is_multiple_of(STRIDE).then_some(after));
            visit(payload, after)
        })?;
        self.waypoints = waypoints;
        Ok(end)
    }

    /// Visits those of the `records` that are written, with their numbers, which count from 1.
    pub fn visit(&self, records: RangeInclusive<u64>, mut visit: impl FnMut(u64, &[u8]) -> Result<()>) -> Result<()> {
        let waypoint = usize::try_from(records.start().saturating_sub(1) / STRIDE).unwrap_or(usize::MAX);
        let Some(&from) = self.waypoints.get(waypoint) else { return Ok(()) };
        let last = self.end.records.min(*records.end());
        let end = self.read(from, last, |payload, after| match records.contains(&after.records) {
            true => visit(after.records, payload),
            false => Ok(()),
        })?;
        if end.records < last {
            return Err(damaged(&self.path, format_args!("it has lost the records after {}", end.records)));
        }
        Ok(())
    }

    /// Checks and visits the records from `from` up to number `last`, or up to one that is unfinished.
    fn read(
        &self,
        from: Position,
        last: u64,
        mut visit: impl FnMut(&[u8], Position) -> Result<()>,
    ) -> Result<Position> {
        let place = self.path.display();
        let mut position = from;
        let mut bytes = Vec::new();
        let size = self.file.metadata().at(&place)?.len();
        let mut reader = BufReader::with_capacity(1 << 20, &self.file);
        reader.seek(SeekFrom::Start(from.offset)).at(&place)?;
        while position.records < last {
            let broken = |cause: &str| {
                Err(damaged(
                    &self.path,
                    format_args!("record {} at byte {} {cause}", position.records + 1, position.offset),
                ))
            };
            bytes.clear();
            reader.by_ref().take(HEAD as u64).read_to_end(&mut bytes).at(&place)?;
            let Some(head) = Head::parse(&bytes) else {
                // A finished record leaves its closing marker, whatever happened to its head.
                return if holds_marker(bytes.chain(reader)).at(&place)? {
                    broken("has a bad header")
                } else {
                    Ok(position)
                };
            };
            if head.number != position.records {
                return broken("is out of sequence");
            }
            if head.length > size || position.after(&head).offset > size {
                return Ok(position);
            }
            bytes.resize(head.length as usize + CLOSE.len(), 0);
            reader.read_exact(&mut bytes).at(&place)?;
            let (payload, close) = bytes.split_at(head.length as usize);
            if close != CLOSE || crc32fast::hash(payload) != head.checksum {
                // After a power cut, a file can be longer than what reached the disk, and end in zeros.
                let is_torn = close == [0; 4] && !holds_marker(reader).at(&place)?;
                return if is_torn { Ok(position) } else { broken("fails its checksum") };
            }
            position = position.after(&head);
            visit(payload, position)?;
        }
        Ok(position)
    }

    /// Cuts off what follows `end`, and appends from there. Returns the number of bytes cut.
    pub fn resume(&mut self, end: Position) -> Result<u64> {
        self.end = end;
        let cut = self.file.metadata().at(self.path.display())?.len() - end.offset;
        // Also syncs records that a killed process wrote, which a retry will be told are stored.
        self.write_at_end(&[]).map(|()| cut).at(self.path.display())
    }

    /// Returns once the payloads are on disk. After a failure the journal is as it was.
    pub fn append_durably(&mut self, payloads: &[Vec<u8>]) -> Result<()> {
        let mut end = self.end;
        let mut waypoints = Vec::new();
        let mut bytes = Vec::new();
        for payload in payloads {
            let head = Head { length: payload.len() as u64, number: end.records, checksum: crc32fast::hash(payload) };
            for part in [&head.bytes()[..], payload, &CLOSE] {
                bytes.extend_from_slice(part);
            }
            end = end.after(&head);
            waypoints.extend(end.records.is_multiple_of(STRIDE).then_some(end));
        }
        let outcome = self.raise_version().and_then(|()| self.write_at_end(&bytes));
        self.failed = outcome.is_err().then_some(bytes.len());
        if outcome.is_ok() {
            self.end = end;
            self.waypoints.extend(waypoints);
        } else {
            // If this fails too, the next write cuts first.
            _ = self.write_at_end(&[]);
        }
        outcome.at(self.path.display())
    }

    /// Makes an earlier release refuse the journal by its version, before it holds a record that such a
    /// release would take for damage. One byte changes, so a crash leaves either header.
    fn raise_version(&mut self) -> io::Result<()> {
        if self.is_first_version {
            self.file.rewind()?;
            self.file.write_all(&SIGNATURE.bytes())?;
            self.file.sync_data()?;
            self.is_first_version = false;
        }
        Ok(())
    }

    /// After a failed write, finds out whether one of its size would now succeed.
    pub fn probe(&mut self) {
        if let Some(size) = self.failed {
            let grown = self.write_at_end(&vec![0; size.min(1 << 24)]);
            let cut = self.write_at_end(&[]);
            self.failed = self.failed.filter(|_| grown.is_err() || cut.is_err());
        }
    }

    fn write_at_end(&mut self, bytes: &[u8]) -> io::Result<()> {
        if (bytes.is_empty() || self.failed.is_some()) && self.file.metadata()?.len() != self.end.offset {
            self.file.set_len(self.end.offset)?;
        }
        self.file.seek(SeekFrom::Start(self.end.offset))?;
        self.file.write_all(bytes)?;
        self.file.sync_data()
    }
}

fn holds_marker(mut reader: impl Read) -> io::Result<bool> {
    let mut bytes = Vec::new();
    while reader.by_ref().take(1 << 20).read_to_end(&mut bytes)? > 0 {
        if bytes.windows(CLOSE.len()).any(|window| window == CLOSE) {
            return Ok(true);
        }
        bytes.drain(..bytes.len().saturating_sub(CLOSE.len()));
    }
    Ok(false)
}
