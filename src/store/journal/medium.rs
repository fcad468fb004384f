//! What the journal needs of a file, so that tests can put a disk that loses power in its place.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};

/// Until [`Self::sync`] returns, any part of what was done may be lost.
pub trait Medium {
    fn size(&self) -> io::Result<u64>;
    /// Only one of these is in use at a time.
    fn read_from(&self, offset: u64) -> io::Result<impl Read>;
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn truncate(&mut self, size: u64) -> io::Result<()>;
    fn sync(&mut self) -> io::Result<()>;
}

impl Medium for File {
    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn read_from(&self, offset: u64) -> io::Result<impl Read> {
        let mut reader = BufReader::with_capacity(1 << 20, self);
        reader.seek(SeekFrom::Start(offset)).map(|_| reader)
    }

    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.seek(SeekFrom::Start(offset))?;
        self.write_all(bytes)
    }

    fn truncate(&mut self, size: u64) -> io::Result<()> {
        self.set_len(size)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.sync_data()
    }
}
