//! Tells a write that a crash left unfinished, and that was never acknowledged, from damage.
//!
//! The sectors of an unsynced write reach the disk in any order, and the others read as zeros. So a flaw
//! is a tear if it lies in the last write and zeros explain it.

use std::io::{self, Read};
use std::ops::Range;

use super::Position;
use super::medium::Medium;
use super::record::{CLOSE, Flaw, HEAD, Head};

/// The least that a disk writes whole.
pub const SECTOR: u64 = 512;

/// The record at `position` has this `flaw`.
pub fn is_torn(medium: &impl Medium, position: Position, flaw: Flaw) -> io::Result<bool> {
    let start = position.offset;
    let is_explained = match flaw {
        Flaw::CutShort => return Ok(true),
        Flaw::OutOfSequence => false,
        // A finished record leaves its closing marker, whatever has happened to its head.
        Flaw::BadHead => {
            has_zeroed_sector(medium, start..start + HEAD as u64)?
                || !finds(medium, start, CLOSE.len(), |_, bytes| bytes == CLOSE)?
        }
        Flaw::BadChecksum(head) => {
            let end = start + head.size();
            is_zeroed(medium.read_from(end - 1)?, 1)? || has_zeroed_sector(medium, start..end)?
        }
    };
    Ok(is_explained && !has_later_write(medium, position)?)
}

fn is_zeroed(reader: impl Read, length: u64) -> io::Result<bool> {
    let mut bytes = Vec::new();
    reader.take(length).read_to_end(&mut bytes)?;
    Ok(bytes.iter().all(|&byte| byte == 0))
}

/// Whether a sector that holds some of `span` has only zeros from there to its end, or to the file's.
fn has_zeroed_sector(medium: &impl Medium, span: Range<u64>) -> io::Result<bool> {
    let mut reader = medium.read_from(span.start)?;
    let mut offset = span.start;
    while offset < span.end {
        let length = SECTOR - offset % SECTOR;
        if is_zeroed(&mut reader, length)? {
            return Ok(true);
        }
        offset += length;
    }
    Ok(false)
}

/// A write begins only once the one before has been synced.
fn has_later_write(medium: &impl Medium, position: Position) -> io::Result<bool> {
    let size = medium.size()?;
    finds(medium, position.offset, HEAD, |offset, bytes| {
        Head::parse(bytes).is_some_and(|head| {
            let begins_one = head.starts_write && head.number > position.records;
            let is_followed_by_one = head.ends_write && offset.saturating_add(head.size()) < size;
            begins_one || is_followed_by_one
        })
    })
}

/// Whether any `width` bytes from `offset` on are wanted, given their offset.
fn finds(
    medium: &impl Medium,
    mut offset: u64,
    width: usize,
    is_wanted: impl Fn(u64, &[u8]) -> bool,
) -> io::Result<bool> {
    let mut reader = medium.read_from(offset)?;
    let mut bytes = Vec::new();
    while reader.by_ref().take(1 << 20).read_to_end(&mut bytes)? > 0 {
        if (offset..).zip(bytes.windows(width)).any(|(offset, window)| is_wanted(offset, window)) {
            return Ok(true);
        }
        offset += bytes.drain(..bytes.len().saturating_sub(width)).len() as u64;
    }
    Ok(false)
}
