//! Folders and archives of files that are one table, as Spark, pandas and DuckDB write them.

use std::fs;
use std::io::{Cursor, Write};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::lake;
use crate::base::error::{Result, fault, refuse};
use crate::base::names::listed;

/// A link may lead back to its own folder.
const DEEPEST: usize = 16;

/// What Hive calls the partition of the rows whose value is null.
const NULL_PARTITION: &str = "__HIVE_DEFAULT_PARTITION__";

/// What a name says of a file or a folder.
#[derive(Clone, Copy, PartialEq)]
enum Sort {
    Data,
    /// A program's own record, or an editor's copy.
    Clutter,
    /// Work that its writer has not finished.
    Unfinished,
}

impl Sort {
    fn of(name: &str, is_folder: bool) -> Self {
        const UNFINISHED: [&str; 6] = [".tmp", ".part", ".partial", ".crdownload", ".filepart", ".swp"];
        const OF_WINDOWS: [&str; 3] = ["desktop.ini", "thumbs.db", "$recycle.bin"];
        let name = name.to_lowercase();
        let is_editors = name.ends_with('~') || (name.starts_with('#') && name.ends_with('#'));
        match name.as_str() {
            "_temporary" => Self::Unfinished,
            // The name of a partition ends in a value, which may be anything.
            _ if is_folder && name.contains('=') && !name.starts_with('.') && !name.ends_with(".tmp") => Self::Data,
            _ if name.starts_with(['.', '_']) || is_editors || OF_WINDOWS.contains(&name.as_str()) => Self::Clutter,
            _ if name.starts_with('~') || UNFINISHED.iter().any(|end| name.ends_with(end)) => Self::Unfinished,
            _ => Self::Data,
        }
    }

    /// Of a relative path with slashes. That of a folder ends in one.
    fn of_path(path: &str) -> Self {
        let names = path.split_inclusive('/').filter(|name| !["./", "../"].contains(name));
        let mut sorts = names.map(|name| Self::of(name.trim_end_matches('/'), name.ends_with('/')));
        sorts.find(|&sort| sort != Self::Data).unwrap_or(Self::Data)
    }
}

/// Whether a file or a folder may hold data, by its name.
pub fn is_data(path: &Path) -> bool {
    Sort::of(&path.file_name().unwrap_or_default().to_string_lossy(), path.is_dir()) == Sort::Data
}

/// Documents and code that often lie beside data. Any other file is read, or refused.
fn is_document(path: &str) -> bool {
    const EXTENSIONS: [&str; 14] =
        ["md", "rst", "pdf", "html", "png", "jpg", "svg", "py", "ipynb", "r", "toml", "yaml", "yml", "checksum"];
    let name = path.rsplit('/').next().unwrap_or_default().to_lowercase();
    ["readme", "license", "licence"].iter().any(|start| name.starts_with(start))
        || name.rsplit_once('.').is_some_and(|(_, extension)| EXTENSIONS.contains(&extension))
}

/// The files of a folder or an archive that hold its table.
pub struct DataFiles {
    pub paths: Vec<String>,
    /// A note on the documents and unfinished files that were left out.
    pub note: Option<String>,
}

/// `paths` are relative, with slashes.
pub fn select(paths: Vec<String>) -> Result<DataFiles> {
    lake::check_listing(&paths)?;
    let unfinished = Vec::from_iter(paths.iter().filter(|path| Sort::of_path(path) == Sort::Unfinished));
    let unfinished =
        (!unfinished.is_empty()).then(|| format!("Unfinished files were left out: {}.", listed(unfinished)));
    let visible = paths.into_iter().filter(|path| Sort::of_path(path) == Sort::Data);
    let (documents, paths): (Vec<_>, Vec<_>) = visible.partition(|path| is_document(path));
    if paths.is_empty() {
        refuse!("it holds no file of data");
    }
    let documents =
        (!documents.is_empty()).then(|| format!("Files that are no tables were left out: {}.", listed(&documents)));
    Ok(DataFiles { paths, note: documents.into_iter().chain(unfinished).reduce(|a, b| format!("{a} {b}")) })
}

/// The `name=value` folders of a path, by which a dataset is partitioned.
pub fn partitions(path: &str) -> Vec<(String, String)> {
    let folders = path.split(['/', '\\']).rev().skip(1).filter(|folder| folder.contains('='));
    // A plus is a plus here, and no space.
    let decode = |folder: &str| {
        form_urlencoded::parse(folder.replace('+', "%2B").replace('&', "%26").as_bytes()).into_owned().next()
    };
    let mut partitions = Vec::from_iter(folders.filter_map(decode));
    partitions.reverse();
    for (_, value) in partitions.iter_mut().filter(|(_, value)| value == NULL_PARTITION) {
        value.clear();
    }
    partitions
}

/// The partitions among the names of a `folder`, each with a slash, for the files in it to keep.
pub fn partition_prefix(folder: &Path) -> String {
    let names = folder.iter().map(|name| name.to_string_lossy());
    names.filter(|name| name.contains('=')).map(|name| format!("{name}/")).collect()
}

/// Files, each with its path, in one uncompressed zip archive, which is the same whenever they are.
pub fn pack(files: impl IntoIterator<Item = Result<(String, Bytes)>>) -> Result<Bytes> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    let options = SimpleFileOptions::DEFAULT.compression_method(CompressionMethod::Stored).large_file(true);
    for file in files {
        let (path, bytes) = file?;
        let mut add = || -> Result<(), Box<dyn std::error::Error>> {
            zip.start_file(&path, options)?;
            Ok(zip.write_all(&bytes)?)
        };
        add().map_err(|error| fault!(Invalid, "{path}: {error}"))?;
    }
    let archive = zip.finish().map_err(|error| fault!(Invalid, "{error}"))?;
    Ok(archive.into_inner().into())
}

/// Every file below a folder, in the order of names.
pub struct Listing {
    root: PathBuf,
    pub paths: Vec<String>,
}

impl Listing {
    pub fn of(root: &Path) -> Result<Self> {
        let mut listing = Self { root: root.into(), paths: Vec::new() };
        listing.add("", 0)?;
        listing.paths.sort();
        Ok(listing)
    }

    fn add(&mut self, prefix: &str, depth: usize) -> Result<()> {
        let folder = self.root.join(prefix);
        if depth > DEEPEST {
            refuse!("its folders are more than {DEEPEST} deep");
        }
        let unreadable = |error| fault!(Invalid, "{}: {error}", folder.display());
        for entry in fs::read_dir(&folder).map_err(unreadable)? {
            let entry = entry.map_err(unreadable)?;
            let name = entry.file_name().to_string_lossy().into_owned();
            match entry.path().is_dir() && Sort::of(&name, true) == Sort::Data {
                true => self.add(&format!("{prefix}{name}/"), depth + 1)?,
                false => self.paths.push(format!("{prefix}{name}")),
            }
        }
        Ok(())
    }

    /// Whether a writer has said that it is still at work.
    pub fn is_unfinished(&self) -> bool {
        self.paths.iter().any(|path| Sort::of_path(path) == Sort::Unfinished)
    }

    /// The files that are neither clutter nor unfinished.
    pub fn files(&self) -> impl Iterator<Item = PathBuf> {
        self.paths.iter().filter(|path| Sort::of_path(path) == Sort::Data).map(|path| self.root.join(path))
    }

    pub fn select(self) -> Result<DataFiles> {
        lake::check_surroundings(&self.root)?;
        select(self.paths)
    }

    /// Its table's files as an archive, each under the [`partition_prefix`] that is given.
    pub fn pack(self, prefix: &str, mut inspect: impl FnMut(&[u8])) -> Result<(Bytes, Option<String>)> {
        let root = self.root.clone();
        let DataFiles { paths, note } = self.select()?;
        let read = |path: String| {
            let bytes = fs::read(root.join(&path)).map_err(|error| fault!(Invalid, "{path}: {error}"))?;
            inspect(&bytes);
            Ok((format!("{prefix}{path}"), bytes.into()))
        };
        Ok((pack(paths.into_iter().map(read))?, note))
    }
}
