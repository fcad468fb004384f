//! The file `replay`, which is there from the start of a replay until it has succeeded. A process that runs out of
//! memory says nothing, so this is how the next one knows which entry it was.
//!
//! It only informs, so a failure to write it is passed over.

use std::fs::{self, File};
use std::io::{Seek, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::history::EntryNumber;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Progress {
    /// The replay was at this entry, or was scoring models of which this entry's are the costliest.
    At(EntryNumber),
    /// It was given up, for want of memory.
    Refused,
    /// An entry has been undone since, and must not be scored on the way to its undo.
    Corrected,
}

pub struct ProgressFile {
    path: PathBuf,
    file: Option<File>,
    /// What a replay that never finished has left.
    pub earlier: Option<Progress>,
}

impl ProgressFile {
    pub fn open(folder: &Path) -> Self {
        let path = folder.join("replay");
        let earlier = fs::read(&path).ok().and_then(|text| serde_json::from_slice(&text).ok());
        Self { path, file: None, earlier }
    }

    pub fn note(&mut self, progress: Progress) {
        self.file = self.file.take().or_else(|| File::create(&self.path).ok());
        let text = serde_json::to_string(&progress).expect("it is plain data");
        if let Some(file) = &mut self.file {
            _ = file.rewind().and_then(|()| file.write_all(format!("{text:<40}\n").as_bytes()));
        }
    }

    pub fn finish(self) {
        _ = fs::remove_file(self.path);
    }
}
