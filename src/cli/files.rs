//! Files named on the command line. One that cannot be used is the user's to fix, so its error is `Invalid`.

use std::io::Read;
use std::path::{Path, PathBuf};

use bytes::Bytes;

use crate::base::error::{At, Result, fault};
use crate::base::names::shorten;
use crate::input::{Source, decode_text};

/// A file's name, and its contents.
pub type Named<T> = (String, T);

pub fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}

/// How messages refer to a file, on one line.
pub fn name(path: &Path) -> String {
    if is_stdin(path) { "standard input".into() } else { shorten(&path.to_string_lossy(), usize::MAX) }
}

pub fn read(path: &Path) -> Result<Bytes> {
    let mut bytes = Vec::new();
    let read =
        if is_stdin(path) { std::io::stdin().read_to_end(&mut bytes).map(|_| bytes) } else { std::fs::read(path) };
    read.map(Bytes::from).map_err(|error| fault!(Invalid, "{}: {error}", name(path)))
}

/// A file of rows, which need not be read whole.
pub fn open(path: &Path) -> Result<Source> {
    if is_stdin(path) {
        return read(path).map(Source::Memory);
    }
    Source::of_file(path).map_err(|error| fault!(Invalid, "{}: {error}", name(path)))
}

pub fn each<T>(paths: &[PathBuf], read: fn(&Path) -> Result<T>) -> Result<Vec<Named<T>>> {
    paths.iter().map(|path| Ok((name(path), read(path)?))).collect()
}

pub fn read_text(path: &Path) -> Result<String> {
    decode_text(&read(path)?, None).map(|(text, _)| text.into_owned()).at(name(path))
}

pub fn write(path: &Path, contents: impl AsRef<[u8]>) -> Result<()> {
    std::fs::write(path, contents).map_err(|error| fault!(Invalid, "{}: {error}", path.display()))
}
