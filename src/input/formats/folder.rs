//! Folders and archives of files that are one table, as Spark, pandas and DuckDB write them.

use std::fs;
use std::io::{Cursor, Write};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use crate::base::error::{Result, fault, refuse};
use crate::base::names::listed;

/// A link may lead back to its own folder.
const DEEPEST: usize = 16;

/// Whether a name is one that programs give to their own records, or to unfinished work.
pub fn is_temporary(name: &str) -> bool {
    let name = name.to_lowercase();
    name.starts_with(['.', '~', '_'])
        || [".tmp", ".part", ".partial", ".crdownload", ".filepart", ".swp", "~"].iter().any(|end| name.ends_with(end))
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
    /// A note on the documents that were left out.
    pub note: Option<String>,
}

/// `paths` are relative, with slashes.
pub fn select(paths: Vec<String>) -> Result<DataFiles> {
    if paths.iter().any(|path| path.split('/').any(|part| part == "_delta_log")) {
        refuse!("this is a Delta Lake table, whose files include deleted rows; export it as Parquet");
    }
    let visible = paths.into_iter().filter(|path| !path.split('/').any(|part| part != "." && is_temporary(part)));
    let (documents, paths): (Vec<_>, Vec<_>) = visible.partition(|path| is_document(path));
    if paths.is_empty() {
        refuse!("it holds no file of data");
    }
    let note =
        (!documents.is_empty()).then(|| format!("Files that are no tables were left out: {}.", listed(&documents)));
    Ok(DataFiles { paths, note })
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
    partitions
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
            match entry.path().is_dir() && !is_temporary(&name) {
                true => self.add(&format!("{prefix}{name}/"), depth + 1)?,
                false => self.paths.push(format!("{prefix}{name}")),
            }
        }
        Ok(())
    }

    /// Whether a writer has said that it is still at work.
    pub fn is_unfinished(&self) -> bool {
        let names = self.paths.iter().filter_map(|path| path.rsplit('/').next());
        names.into_iter().any(|name| name == "_temporary" || (is_temporary(name) && !name.starts_with(['.', '_'])))
    }

    /// Its table's files in one uncompressed zip archive, which is the same whenever they are.
    pub fn pack(self, mut inspect: impl FnMut(&[u8])) -> Result<(Bytes, Option<String>)> {
        let DataFiles { paths, note } = select(self.paths)?;
        let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
        let options = SimpleFileOptions::DEFAULT.compression_method(CompressionMethod::Stored).large_file(true);
        for path in paths {
            let mut add = || -> Result<(), Box<dyn std::error::Error>> {
                let bytes = fs::read(self.root.join(&path))?;
                inspect(&bytes);
                zip.start_file(&path, options)?;
                Ok(zip.write_all(&bytes)?)
            };
            add().map_err(|error| fault!(Invalid, "{path}: {error}"))?;
        }
        let archive = zip.finish().map_err(|error| fault!(Invalid, "{error}"))?;
        Ok((archive.into_inner().into(), note))
    }
}
