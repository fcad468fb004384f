//! Durable state: a journal of everything accepted, and files derived from it that save time and memory.

mod archive;
mod checkpoint;
mod files;
mod history_file;
mod journal;
mod pvalue_history;
mod recovery;
mod replay;
mod settings;

use std::collections::BTreeSet;
use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use archive::Archive;
use journal::{Journal, Position};
pub use pvalue_history::{PvalueHistory, PvaluePoint};
use serde::{Deserialize, Serialize};

use crate::base::error::{At, Result, fault};
use crate::search::{Entry, Receipt, Search};
use crate::spec::{SearchSpec, check_name};

const CHECKPOINT: &str = "checkpoint";

/// The SHA-256 of a file from the inbox.
pub type ContentHash = [u8; 32];

/// A journal's payload. Its layout, and that of all it holds, is the state format.
#[derive(Serialize, Deserialize)]
enum Record {
    Settings(Box<settings::StoredSettings>),
    Entry(Entry, Option<ContentHash>),
}

impl Record {
    fn encode(&self) -> Vec<u8> {
        postcard::to_stdvec(self).expect("a record is plain data")
    }
}

#[derive(Clone, Copy, Default)]
pub struct Options {
    /// Replays the whole journal, under the config's settings even if they have changed.
    pub rebuild: bool,
    /// Also checkpoints after this many records.
    pub checkpoint_every: Option<u64>,
}

/// A state folder, locked against a second daemon for as long as this lives.
pub struct StateFolder {
    path: PathBuf,
    _lock: File,
}

impl StateFolder {
    pub fn lock(path: &Path) -> Result<Self> {
        files::create_dir_durably(path)?;
        let lock = path.join("lock");
        let file = File::options().create(true).write(true).truncate(false).open(&lock).at(lock.display())?;
        match file.try_lock() {
            Ok(()) => Ok(Self { path: path.into(), _lock: file }),
            Err(TryLockError::WouldBlock) => {
                Err(fault!(Conflict, "{} is locked: another daemon is already using it", path.display()))
            }
            Err(TryLockError::Error(error)) => Err(error).at(lock.display()),
        }
    }

    pub fn open(&self, spec: Arc<SearchSpec>, options: Options) -> Result<JournalledSearch> {
        check_name(&spec.name)?;
        JournalledSearch::recover(&self.path.join("searches").join(&spec.name), spec, options)
    }

    /// The names of all the searches that have a folder.
    pub fn stored(&self) -> Vec<String> {
        let entries = std::fs::read_dir(self.path.join("searches")).into_iter().flatten().flatten();
        entries.filter_map(|entry| entry.file_name().into_string().ok()).collect()
    }
}

/// When the next checkpoint is worth its cost.
struct Schedule {
    /// Time spent applying changes since the last one, which is about what replaying them would take.
    busy: Duration,
    last: Instant,
    took: Duration,
    failed: bool,
    failures: u64,
}

impl Default for Schedule {
    fn default() -> Self {
        Self { busy: Duration::ZERO, last: Instant::now(), took: Duration::ZERO, failed: false, failures: 0 }
    }
}

struct Disk {
    folder: PathBuf,
    journal: Journal,
    archive: Archive,
    options: Options,
    /// Records that go out with the next one.
    unwritten: Vec<Vec<u8>>,
    checkpointed: Position,
    schedule: Schedule,
}

impl Disk {
    fn append_durably(&mut self, record: Option<Record>) -> Result<()> {
        let waiting = self.unwritten.len();
        self.unwritten.extend(record.map(|record| record.encode()));
        let outcome = self.journal.append_durably(&self.unwritten);
        self.unwritten.truncate(if outcome.is_ok() { 0 } else { waiting });
        self.schedule.failures += u64::from(outcome.is_err());
        outcome
    }

    fn note(&mut self, outcome: Result<()>) {
        self.schedule.failed = outcome.is_err();
        if let Err(error) = outcome {
            tracing::error!("{error}; the journal still holds everything");
            self.schedule.failures += 1;
            self.schedule.last = Instant::now();
        }
    }
}

/// What an operator needs to know of a search's files.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Health {
    /// Whether the last write to the journal succeeded.
    pub is_writable: bool,
    pub journal_bytes: u64,
    pub records_since_checkpoint: u64,
    pub write_failures: u64,
}

/// A search with its record of what was accepted: on disk, or for trials in memory alone.
pub struct JournalledSearch {
    pub search: Search,
    pub pvalue_history: PvalueHistory,
    content_hashes: BTreeSet<ContentHash>,
    disk: Option<Disk>,
}

impl JournalledSearch {
    pub fn in_memory(spec: Arc<SearchSpec>) -> Result<Self> {
        let mut search = Search::blank(spec);
        search.configure(&|_| ())?;
        Ok(Self { search, pvalue_history: PvalueHistory::default(), content_hashes: BTreeSet::new(), disk: None })
    }

    pub fn has_seen(&self, content_hash: &ContentHash) -> bool {
        self.content_hashes.contains(content_hash)
    }

    /// Returns once the entry is on disk and in the search, and says whether it changed anything.
    /// After an error it is in neither.
    pub fn apply_durably(
        &mut self,
        entry: Entry,
        mut receipt: Receipt,
        content_hash: Option<ContentHash>,
    ) -> Result<(Receipt, bool)> {
        let started = Instant::now();
        let staged = self.search.stage(entry, &self.search.spec.limits, &|_| ())?;
        let changes = !staged.is_void;
        if let Some(disk) = self.disk.as_mut().filter(|_| changes || content_hash.is_some()) {
            disk.append_durably(Some(Record::Entry(staged.entry.clone(), content_hash)))?;
        }
        self.search.commit(staged, &mut receipt, &|_| ());
        self.content_hashes.extend(content_hash);
        if let Some(disk) = &mut self.disk {
            disk.schedule.busy += started.elapsed();
        }
        Ok((receipt, changes))
    }

    /// Does the housekeeping that is due. Call it between changes, and now and then when idle.
    pub fn maintain(&mut self) {
        let Some(disk) = &mut self.disk else { return };
        if disk.schedule.failed && disk.schedule.last.elapsed() < Duration::from_secs(5) {
            return;
        }
        let sealed = disk.archive.seal(&mut self.search.history);
        let is_sealed = sealed.is_ok();
        disk.note(sealed);
        // Checkpoints take at most a tenth of the working time, and a hundredth of the wall time.
        let Schedule { busy, last, took, .. } = disk.schedule;
        let records = disk.journal.end().records - disk.checkpointed.records;
        let is_due = busy > (10 * took).max(Duration::from_secs(1))
            || last.elapsed() > (100 * took).max(Duration::from_secs(60))
            || disk.options.checkpoint_every.is_some_and(|every| records >= every);
        if is_due && is_sealed {
            self.checkpoint();
        }
    }

    /// After a failed write, checks whether the disk has room again.
    pub fn probe(&mut self) {
        if let Some(disk) = &mut self.disk {
            disk.journal.probe();
        }
    }

    /// A failure is logged and counted, and costs only a longer replay.
    pub fn checkpoint(&mut self) {
        let Some(disk) = self.disk.as_mut().filter(|disk| disk.journal.end() != disk.checkpointed) else { return };
        let started = Instant::now();
        let position = disk.journal.end();
        let search = &mut self.search;
        let outcome =
            disk.archive.seal(&mut search.history).and_then(|()| disk.archive.export(&search.history)).and_then(|()| {
                checkpoint::write_durably(
                    &disk.folder.join(CHECKPOINT),
                    position,
                    &self.content_hashes,
                    &disk.archive.manifest(&search.history),
                    search,
                )
            });
        if outcome.is_ok() {
            disk.checkpointed = position;
            disk.schedule =
                Schedule { took: started.elapsed(), failures: disk.schedule.failures, ..Schedule::default() };
        }
        disk.note(outcome);
        self.pvalue_history.save();
    }

    /// When the journal last grew.
    pub fn last_written(&self) -> Option<SystemTime> {
        let journal = &self.disk.as_ref().filter(|disk| disk.journal.end().records > 0)?.journal;
        std::fs::metadata(journal.path()).and_then(|metadata| metadata.modified()).ok()
    }

    /// `None` without a state folder.
    pub fn health(&self) -> Option<Health> {
        self.disk.as_ref().map(|disk| Health {
            is_writable: disk.journal.is_healthy(),
            journal_bytes: disk.journal.end().offset,
            records_since_checkpoint: disk.journal.end().records - disk.checkpointed.records,
            write_failures: disk.schedule.failures,
        })
    }
}
