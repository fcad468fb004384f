//! What all stored files share: a checked header, and replacement that survives a crash.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use crate::base::error::{At, Error, Result, fault};

// Sums are written as they lie in memory.
const _: () = assert!(cfg!(target_endian = "little"), "the state format is little-endian");

pub const HEADER: usize = 12;

/// The magic and the version that open a file.
#[derive(Clone, Copy)]
pub struct Signature {
    pub magic: [u8; 8],
    pub version: u32,
}

impl Signature {
    pub fn bytes(self) -> Vec<u8> {
        [&self.magic[..], &self.version.to_le_bytes()].concat()
    }

    /// Whether `header` is that of an earlier version of such a file.
    pub fn is_later_than(self, header: &[u8]) -> bool {
        (1..self.version).any(|version| Self { version, ..self }.bytes() == header)
    }

    pub fn check(self, path: &Path, bytes: &[u8]) -> Result<()> {
        let Some([magic @ .., a, b, c, d]) = bytes.first_chunk::<HEADER>() else {
            return Err(damaged(path, "it is too short to have a header"));
        };
        match u32::from_le_bytes([*a, *b, *c, *d]) {
            _ if *magic != self.magic => Err(damaged(path, "it does not start as such a file does")),
            version if version != self.version => Err(fault!(
                Damaged,
                "{} has format version {version}, and this release reads version {}",
                path.display(),
                self.version
            )),
            _ => Ok(()),
        }
    }
}

pub fn damaged(path: &Path, cause: impl std::fmt::Display) -> Error {
    fault!(Damaged, "{} is damaged: {cause}", path.display())
}

/// The folder that a file is in, even if its path is a bare name.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Makes a file's creation or renaming durable.
pub fn sync_parent(path: &Path) -> io::Result<()> {
    if cfg!(not(unix)) {
        return Ok(());
    }
    match File::open(folder_of(path))?.sync_all() {
        // Some network file systems cannot sync a folder. Their server has made the change before it answers.
        Err(error) if matches!(error.kind(), io::ErrorKind::InvalidInput | io::ErrorKind::Unsupported) => Ok(()),
        outcome => outcome,
    }
}

pub fn create_dir_durably(path: &Path) -> Result<()> {
    if path.is_dir() || path.as_os_str().is_empty() {
        return Ok(());
    }
    path.parent().map_or(Ok(()), create_dir_durably)?;
    fs::create_dir_all(path).and_then(|()| sync_parent(path)).at(path.display())
}

/// Writes, syncs, renames and syncs the folder, so that `path` is always the old file or the new one.
pub fn replace_durably(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    // Readers of a folder of Parquet files pass over names that start with a dot.
    let draft = path.with_file_name(".draft");
    let attempt = || {
        let mut file = BufWriter::with_capacity(1 << 16, File::create(&draft)?);
        write(&mut file)?;
        file.into_inner()?.sync_all()?;
        fs::rename(&draft, path)?;
        sync_parent(path)
    };
    attempt().inspect_err(|_| _ = fs::remove_file(&draft)).at(path.display())
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_folder_that_cannot_be_synced_is_no_error() {
        assert_eq!(File::open("/proc").unwrap().sync_all().unwrap_err().kind(), io::ErrorKind::InvalidInput);
        sync_parent(Path::new("/proc/file")).unwrap();
        sync_parent(Path::new("/proc/no such folder/file")).unwrap_err();
    }
}
