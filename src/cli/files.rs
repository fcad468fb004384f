//! Files named on the command line. One that cannot be used is the user's to fix, so its error is `Invalid`.

use std::io::Read;
use std::path::Path;

use bytes::Bytes;

use crate::base::error::{At, Result, fault};
use crate::input::decode_text;

pub fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}

/// How messages refer to a file.
pub fn name(path: &Path) -> String {
    if is_stdin(path) { "standard input".into() } else { path.display().to_string() }
}

pub fn read(path: &Path) -> Result<Bytes> {
    let mut bytes = Vec::new();
    let read =
        if is_stdin(path) { std::io::stdin().read_to_end(&mut bytes).map(|_| bytes) } else { std::fs::read(path) };
    read.map(Bytes::from).map_err(|error| fault!(Invalid, "{}: {error}", name(path)))
}

pub fn read_text(path: &Path) -> Result<String> {
    decode_text(&read(path)?, None).map(|(text, _)| text.into_owned()).at(name(path))
}

pub fn write(path: &Path, contents: impl AsRef<[u8]>) -> Result<()> {
    std::fs::write(path, contents).map_err(|error| fault!(Invalid, "{}: {error}", path.display()))
}
