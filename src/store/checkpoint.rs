//! The checkpoint: a search's whole state at one position of its journal.
//!
//! After the header come the state, every partition's sums as they lie in memory, the state's length
//! and a CRC-32 of all that. A checkpoint only saves time: one that is damaged, or of another
//! version, is rebuilt from the journal. In every version the state starts with its position.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::archive::Manifest;
use super::arrivals::Arrivals;
use super::files::{HEADER, Signature, damaged, replace_durably};
use super::journal::Position;
use crate::base::error::{At, Result};
use crate::search::{SavedSearch, Search};

/// Raise the version with any change to a type that [`SavedState`] holds.
const SIGNATURE: Signature = Signature { magic: *b"RCCHKPNT", version: 6 };
const TRAILER: u64 = 12;
const LONGEST_POSITION: u64 = 30;

pub struct Checkpoint {
    /// How far the journal is known to have reached.
    pub position: Position,
    /// `None` in a checkpoint of an earlier version, which lacks some of today's sums, or if it was not wanted.
    pub state: Option<SavedState>,
}

#[derive(Deserialize)]
pub struct SavedState {
    pub arrivals: Arrivals,
    pub manifest: Manifest,
    pub search: SavedSearch,
}

/// Counts and checksums what passes through it.
struct Summed<W> {
    inner: W,
    checksum: crc32fast::Hasher,
    bytes: u64,
}

impl<W> Summed<W> {
    fn new(inner: W) -> Self {
        Self { inner, checksum: crc32fast::Hasher::new(), bytes: 0 }
    }
}

impl<W: Write> Write for Summed<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.inner.write(bytes)?;
        self.checksum.update(&bytes[..written]);
        self.bytes += written as u64;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn stream(value: &impl Serialize, out: &mut impl Write) -> io::Result<()> {
    let mut buffered = BufWriter::with_capacity(1 << 16, out);
    // The encoder hides the cause of a failed write, which flushing the same bytes brings back.
    let encoded = postcard::to_io(value, &mut buffered).map(drop);
    buffered.flush().and(encoded.map_err(io::Error::other))
}

pub fn write_durably(
    path: &Path,
    position: Position,
    arrivals: &Arrivals,
    manifest: &Manifest,
    search: &Search,
) -> Result<()> {
    replace_durably(path, |file| {
        let mut out = Summed::new(file);
        out.write_all(&SIGNATURE.bytes())?;
        stream(&(position, arrivals, manifest, search.saved()), &mut out)?;
        let length = out.bytes - HEADER as u64;
        for partition in search.engine().into_iter().flat_map(|engine| &engine.partitions) {
            out.write_all(bytemuck::cast_slice(partition.statistics.sums()))?;
        }
        out.write_all(&length.to_le_bytes())?;
        out.inner.write_all(&out.checksum.finalize().to_le_bytes())
    })
}

/// Checks a whole file of `size` bytes against its trailer, and returns the state's length.
fn verify(mut file: &File, size: u64, path: &Path) -> Result<u64> {
    if size < HEADER as u64 + TRAILER {
        return Err(damaged(path, "it is cut short"));
    }
    let mut summed = Summed::new(io::sink());
    let mut length = [0; 8];
    let mut checksum = [0; 4];
    let mut read = || {
        file.rewind()?;
        io::copy(&mut io::BufReader::with_capacity(1 << 18, file.take(size - 4)), &mut summed)?;
        file.seek(SeekFrom::Start(size - TRAILER))?;
        file.read_exact(&mut length)?;
        file.read_exact(&mut checksum)
    };
    read().at(path.display())?;
    if summed.checksum.finalize().to_le_bytes() != checksum {
        return Err(damaged(path, "it fails its checksum"));
    }
    Ok(u64::from_le_bytes(length))
}

/// `None` if there is no checkpoint. Its state is left unread if that would take more bytes than `room`.
pub fn read(path: &Path, room: f64) -> Result<Option<Checkpoint>> {
    if !path.exists() {
        return Ok(None);
    }
    let place = path.display();
    let mut file = File::open(path).at(&place)?;
    let size = file.metadata().at(&place)?.len();
    let mut header = Vec::new();
    (&file).take(HEADER as u64).read_to_end(&mut header).at(&place)?;
    let is_earlier = SIGNATURE.is_later_than(&header);
    if !is_earlier {
        SIGNATURE.check(path, &header)?;
    }
    // Nothing is decoded until all of it is known to be what was written.
    let length = verify(&file, size, path)?;
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(HEADER as u64)).at(&place)?;
    // The state is in memory twice while it is decoded.
    let is_wanted = !is_earlier && (size + length) as f64 <= room;
    (&file).take(if is_wanted { length } else { LONGEST_POSITION }).read_to_end(&mut bytes).at(&place)?;
    let (position, rest) = postcard::take_from_bytes(&bytes).map_err(|error| damaged(path, error))?;
    if !is_wanted {
        return Ok(Some(Checkpoint { position, state: None }));
    }
    let mut state: SavedState = postcard::from_bytes(rest).map_err(|error| damaged(path, error))?;
    drop(bytes);
    if let Some(engine) = state.search.engine.as_mut().map(|engine| &mut engine.live) {
        for partition in &mut engine.partitions {
            file.read_exact(bytemuck::cast_slice_mut(partition.statistics.sums_mut(&engine.resampler))).at(&place)?;
        }
    }
    if file.stream_position().at(&place)? != size - TRAILER {
        return Err(damaged(path, "its sums do not fit its models"));
    }
    Ok(Some(Checkpoint { position, state: Some(state) }))
}
