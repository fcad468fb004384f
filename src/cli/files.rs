//! Files named on the command line. One that cannot be used is the user's to fix, so its error is `Invalid`.

use std::io::Read;
use std::path::{Path, PathBuf};

use bytes::Bytes;

use super::terminal;
use crate::base::error::{At, Result, fault};
use crate::base::names::shorten;
use crate::input::folder::{DataFiles, Listing, pack, partition_prefix};
use crate::input::{Source, decode_text, lake};
use crate::spec::Config;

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
fn open(path: &Path) -> Result<Named<Source>> {
    let source = match is_stdin(path) {
        true => read(path).map(Source::Memory)?,
        false => Source::of_file(path).map_err(|error| fault!(Invalid, "{}: {error}", name(path)))?,
    };
    Ok((name(path), source))
}

fn remark(folder: &Path, note: Option<String>) {
    if let Some(note) = note {
        terminal::say(format_args!("note: {}: {note}", name(folder)));
    }
}

/// A file of rows, or those of a folder.
pub fn open_all(path: &Path) -> Result<Vec<Named<Source>>> {
    if !path.is_dir() {
        lake::check_surroundings(path).at(name(path))?;
        return Ok(vec![open(path)?]);
    }
    let DataFiles { paths, note } = Listing::of(path).and_then(Listing::select).at(name(path))?;
    remark(path, note);
    paths.iter().map(|file| open(&path.join(file))).collect()
}

/// A file's bytes, or an archive of a folder. A file in a partition is packed too, so that it keeps that.
pub fn read_packed(path: &Path) -> Result<Bytes> {
    if path.is_dir() {
        let listing = Listing::of(path);
        let (archive, note) =
            listing.and_then(|listing| listing.pack(&partition_prefix(path), |_| ())).at(name(path))?;
        remark(path, note);
        return Ok(archive);
    }
    lake::check_surroundings(path).at(name(path))?;
    let bytes = read(path)?;
    match path.parent().map(partition_prefix).filter(|prefix| !prefix.is_empty()) {
        Some(prefix) => pack([Ok((format!("{prefix}file"), bytes))]),
        None => Ok(bytes),
    }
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

pub fn load_config(path: &Path) -> Result<Config> {
    Config::from_toml(&read_text(path)?).at(path.display())
}
