//! A search in the state folder of a stopped daemon. Its entries are replayed and never scored, so it
//! opens even if the daemon cannot start it.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;

use super::archive::Archive;
use super::disk::{Disk, Schedule};
use super::payload::Stored;
use super::progress::{Progress, ProgressFile};
use super::recovery::{JournalScan, open_journal, resume};
use super::replay::Replay;
use super::{CHECKPOINT, Options, Origin, StateFolder, checkpoint};
use crate::base::error::{Result, refuse};
use crate::history::EntryNumber;
use crate::search::{Entry, LogEntry, Record, Search};
use crate::spec::SearchSpec;

/// A folder that is removed when this is dropped.
struct Scratch(PathBuf);

impl Drop for Scratch {
    fn drop(&mut self) {
        _ = std::fs::remove_dir_all(&self.0);
    }
}

pub struct StoppedSearch {
    search: Search,
    disk: Disk,
    /// Where its rows are meanwhile, so that the checkpoint's history stays as it is.
    _history: Scratch,
}

impl StateFolder {
    pub fn open_stopped(&self, name: &str) -> Result<StoppedSearch> {
        let folder = self.folder_of(name)?;
        let mut journal = open_journal(&folder)?;
        let checkpoint = checkpoint::read(&folder.join(CHECKPOINT), 0.0).ok().flatten();
        let scan = JournalScan::run(&mut journal, checkpoint.map(|checkpoint| checkpoint.position))?;
        let Some(settings) = &scan.settings else { refuse!("it has accepted nothing") };
        resume(&mut journal, scan.end)?;
        let history = Scratch(folder.join(".history"));
        let spec = SearchSpec::of_definition(name, settings.definition().clone());
        let mut replay = Replay::from_beginning(Arc::new(spec), Archive::new(&history.0));
        replay.run(&journal, &scan.columns, settings)?;
        // Without scoring there is no telling whether a row has been scored, and no trial may be forgotten.
        replay.search.assume_scored();
        let disk = Disk {
            folder,
            journal,
            columns: scan.columns,
            archive: replay.archive,
            options: Options::default(),
            unwritten: Vec::new(),
            checkpointed: scan.end,
            schedule: Schedule::default(),
            settings: settings.clone(),
            failed_repair: None,
        };
        Ok(StoppedSearch { search: replay.search, disk, _history: history })
    }
}

impl StoppedSearch {
    pub fn last_entry(&self) -> EntryNumber {
        self.search.contents().ledger.last_entry
    }

    pub fn log(&self, entries: RangeInclusive<EntryNumber>) -> Result<Vec<LogEntry>> {
        self.search.contents().ledger.read_log(&self.disk, entries)
    }

    /// If the last start could not get past the entry's models, they are abandoned too, since retired
    /// ones take the same memory. Returns the entries that were added.
    pub fn undo(mut self, entry: EntryNumber, origin: &Origin) -> Result<Vec<LogEntry>> {
        let first = self.last_entry() + 1;
        let mut progress = ProgressFile::open(&self.disk.folder);
        let mut added = Vec::new();
        if !self.search.contents().ledger.undone.contains_key(&entry) {
            added.push(self.search.admit_undo(entry, &self.disk)?.entry);
            self.search.replay(added[0].clone(), 0.0)?;
        }
        let has_stalled =
            progress.earlier.is_some_and(|earlier| [Progress::Refused, Progress::At(entry)].contains(&earlier));
        if has_stalled && self.search.contents().has_trials_of(entry) {
            added.push(Entry::Abandonment(entry));
        }
        if added.is_empty() {
            return Ok(Vec::new());
        }
        let last = first + added.len() as u64 - 1;
        let record = |entry| Stored { record: Record { provenance: origin.provenance.clone(), entry }, file: None };
        self.disk.append_durably(added.into_iter().map(record))?;
        if progress.earlier.is_some() {
            progress.note(Progress::Corrected);
        }
        self.log(first..=last)
    }
}
