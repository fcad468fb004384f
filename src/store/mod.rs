//! Durable state: a journal of everything accepted, and files derived from it that save time and memory.

mod archive;
mod arrivals;
mod checkpoint;
mod column_chunks;
mod columns;
mod config;
mod disk;
mod files;
mod history_file;
mod journal;
mod offline;
mod payload;
mod progress;
mod pvalue_history;
mod recovery;
mod repair;
mod replay;
mod settings;

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use arrivals::Arrivals;
pub use arrivals::{Arrival, ContentHash, InboxFile, Novelty, Occasion};
pub use config::{ConfigPlan, Followed};
pub use disk::Options;
use disk::{Disk, Schedule};
pub use files::folder_of;
pub use offline::StoppedSearch;
use payload::Stored;
pub use pvalue_history::PvalueHistory;

use crate::base::error::{At, Result, fault};
use crate::base::frame::Frame;
use crate::base::memory::{Account, Budget, Claim};
use crate::history::EntryNumber;
use crate::search::{Admitted, Delivery, Entry, Log, Provenance, Receipt, Record, Search, Staged};
use crate::spec::{Revisions, SearchSpec, check_name};

const CHECKPOINT: &str = "checkpoint";

/// Where an input came from.
#[derive(Clone)]
pub struct Origin {
    pub provenance: Provenance,
    pub file: Option<InboxFile>,
}

impl Origin {
    /// The origin of input that arrives now.
    pub fn new(source: &str, reason: Option<&str>) -> Self {
        Self { provenance: Provenance::new(Some(jiff::Timestamp::now()), source, reason), file: None }
    }

    pub fn config(reason: Option<&str>) -> Self {
        Self::new("config", reason)
    }
}

/// An input that was accepted.
pub struct Applied {
    pub receipt: Receipt,
    pub has_changed: bool,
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

    pub fn open(&self, spec: Arc<SearchSpec>, options: Options, budget: &Arc<Budget>) -> Result<JournalledSearch> {
        JournalledSearch::recover(&self.folder_of(&spec.name)?, spec, options, budget)
    }

    fn folder_of(&self, name: &str) -> Result<PathBuf> {
        check_name(name).map(|()| self.path.join("searches").join(name))
    }

    /// The names of all the searches that have a folder.
    pub fn stored(&self) -> Vec<String> {
        let entries = std::fs::read_dir(self.path.join("searches")).into_iter().flatten().flatten();
        entries.filter_map(|entry| entry.file_name().into_string().ok()).collect()
    }
}

/// What an operator needs to know of a search's files.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Health {
    /// Whether the last write to the journal succeeded.
    pub is_writable: bool,
    /// False while a history file is damaged, and cannot be rebuilt.
    pub has_history: bool,
    pub journal_bytes: u64,
    pub records_since_checkpoint: u64,
    pub write_failures: u64,
}

/// A search with its record of what was accepted: on disk, or for trials in memory alone.
pub struct JournalledSearch {
    pub search: Search,
    pub pvalue_history: PvalueHistory,
    arrivals: Arrivals,
    disk: Option<Disk>,
    account: Account,
}

impl JournalledSearch {
    /// A blank one, which has yet to [follow its config](Self::plan_config).
    pub fn in_memory(spec: Arc<SearchSpec>, budget: &Arc<Budget>) -> Self {
        let search = Search::blank(spec);
        Self {
            search,
            pvalue_history: PvalueHistory::default(),
            arrivals: Arrivals::default(),
            disk: None,
            account: budget.account(),
        }
    }

    pub fn budget(&self) -> &Arc<Budget> {
        &self.account.budget
    }

    pub fn novelty(&self, content: ContentHash, arrival: Arrival, occasion: Occasion) -> Novelty {
        self.arrivals.novelty(content, arrival, occasion, &self.search.contents().ledger.undone)
    }

    pub fn log(&self) -> &dyn Log {
        match &self.disk {
            Some(disk) => disk,
            None => self.search.records(),
        }
    }

    /// Returns once the entry is on disk and in the search. After an error it is in neither.
    pub fn apply_durably(&mut self, admitted: Admitted, origin: Origin, claim: &Arc<Claim>) -> Result<Applied> {
        let started = Instant::now();
        let admitted = self.search.recognise_returns(admitted, self.log())?;
        let staged = self.search.stage(admitted, &self.search.spec().limits.charged_to(claim), &|_| ())?;
        let has_changed = !staged.is_void();
        if !has_changed && origin.file.is_none() {
            return Ok(Applied { receipt: staged.into_receipt(), has_changed });
        }
        let entry = staged.entry.clone();
        let receipt = self.commit_durably(staged, vec![(entry, origin)], started)?;
        Ok(Applied { receipt, has_changed })
    }

    /// Applies frames of which each continues the one before, and the first [only appends](Search::only_appends).
    /// They share one sync and one product, and each is an entry of its own. Returns the number of the first.
    pub fn append_durably(&mut self, parts: Vec<(Arc<Frame>, Origin)>, claim: &Arc<Claim>) -> Result<EntryNumber> {
        let started = Instant::now();
        let first = self.search.contents().ledger.next_entry();
        let joined = Frame::concat(&Vec::from_iter(parts.iter().map(|(frame, _)| &**frame)));
        let staged = self.search.stage(
            self.search.admit_observations(joined, Revisions::Refuse)?,
            &self.search.spec().limits.charged_to(claim),
            &|_| (),
        )?;
        let entry = |rows| Entry::Delivery(Delivery { rows: Some(rows), ..Delivery::default() });
        self.commit_durably(staged, parts.into_iter().map(|(rows, origin)| (entry(rows), origin)).collect(), started)?;
        Ok(first)
    }

    /// Records the `entries` that `staged` stands for, and then commits it.
    fn commit_durably(&mut self, staged: Staged, entries: Vec<(Entry, Origin)>, started: Instant) -> Result<Receipt> {
        let first = self.search.contents().ledger.next_entry();
        let files = Vec::from_iter(entries.iter().map(|(_, origin)| origin.file));
        let records = entries.into_iter().map(|(entry, origin)| Record { provenance: origin.provenance, entry });
        match &mut self.disk {
            Some(disk) => {
                let recorded = disk.journal.end().records + disk.unwritten.len() as u64;
                assert_eq!(
                    recorded,
                    self.search.contents().ledger.last_entry,
                    "an entry's number is that of its record"
                );
                disk.append_durably(records.zip(&files).map(|(record, &file)| Stored { record, file }))?;
            }
            None => self.search.records_mut().extend(records),
        }
        self.search.count_joined_entries(files.len() - 1);
        let receipt = self.search.commit(staged, &|_| ());
        if let Some(error) = self.search.scoring_failure() {
            tracing::error!(search = self.search.spec().name, "p-values withdrawn: {error}");
        }
        self.account.set(self.search.footprint());
        for (entry, file) in (first..).zip(files) {
            if let Some(file) = file {
                self.arrivals.note(file, entry);
            }
        }
        if let Some(disk) = &mut self.disk {
            disk.rewrite(self.search.history_mut());
            disk.schedule.busy += started.elapsed();
        }
        Ok(receipt)
    }

    /// Does the housekeeping that is due. Call it between changes, and now and then when idle.
    pub fn maintain(&mut self) {
        let Some(disk) = &mut self.disk else { return };
        if disk.schedule.failed && disk.schedule.last.elapsed() < Duration::from_secs(5) {
            return;
        }
        let sealed = disk.archive.seal(self.search.history_mut());
        let is_sealed = sealed.is_ok();
        disk.note(sealed);
        // Checkpoints take at most a tenth of the working time, and a hundredth of the wall time.
        let Schedule { busy, last, took, has_old_files, .. } = disk.schedule;
        let records = disk.journal.end().records - disk.checkpointed.records;
        let is_due = has_old_files
            || busy > (10 * took).max(Duration::from_secs(1))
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
        let written = disk.archive.seal(search.history_mut()).and_then(|()| {
            let manifest = disk.archive.manifest(&search.contents().history);
            checkpoint::write_durably(&disk.folder.join(CHECKPOINT), position, &self.arrivals, &manifest, search)
        });
        // Only now may the files go that the last checkpoint listed.
        let outcome = written.and_then(|()| disk.archive.export(&search.contents().history));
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
            has_history: disk.failed_repair.is_none(),
            journal_bytes: disk.journal.end().offset,
            records_since_checkpoint: disk.journal.end().records - disk.checkpointed.records,
            write_failures: disk.schedule.failures,
        })
    }
}
