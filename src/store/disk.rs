//! The open files of one search.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::archive::Archive;
use super::columns::ColumnNumbers;
use super::journal::{Journal, Position};
use super::payload::{self, Stored};
use super::settings::StoredSettings;
use crate::base::error::Result;
use crate::history::{EntryNumber, History};
use crate::search::{Log, VisitRecord};

/// When the next checkpoint is worth its cost.
pub struct Schedule {
    /// Time spent applying changes since the last one, which is about what replaying them would take.
    pub busy: Duration,
    pub last: Instant,
    pub took: Duration,
    pub failed: bool,
    pub failures: u64,
    /// Whether a correction has left files in the history that would mislead a reader, until the next checkpoint.
    pub has_old_files: bool,
}

impl Default for Schedule {
    fn default() -> Self {
        Self {
            busy: Duration::ZERO,
            last: Instant::now(),
            took: Duration::ZERO,
            failed: false,
            failures: 0,
            has_old_files: false,
        }
    }
}

#[derive(Clone, Copy, Default)]
pub struct Options {
    /// Replays the whole journal, under the config's settings even if they have changed.
    pub rebuild: bool,
    /// Also checkpoints after this many records.
    pub checkpoint_every: Option<u64>,
}

pub struct Disk {
    pub folder: PathBuf,
    pub journal: Journal,
    pub columns: ColumnNumbers,
    pub archive: Archive,
    pub options: Options,
    /// Records that go out with the next one.
    pub unwritten: Vec<Vec<u8>>,
    pub checkpointed: Position,
    pub schedule: Schedule,
    /// What the journal is replayed under.
    pub settings: StoredSettings,
    /// When the history could last not be rebuilt, if it still is not.
    pub failed_repair: Option<Instant>,
}

impl Disk {
    pub fn append_durably(&mut self, records: impl IntoIterator<Item = Stored>) -> Result<()> {
        let waiting = self.unwritten.len();
        let known_columns = self.columns.len();
        self.unwritten.extend(records.into_iter().map(|stored| payload::encode(stored, &mut self.columns)));
        let outcome = self.journal.append_durably(&self.unwritten);
        if outcome.is_ok() {
            self.unwritten.clear();
        } else {
            self.unwritten.truncate(waiting);
            self.columns.truncate(known_columns);
            self.schedule.failures += 1;
        }
        outcome
    }

    /// Writes the history files that a correction has changed, before any snapshot can come to depend on the old ones.
    pub fn rewrite(&mut self, history: &mut History) {
        match self.archive.rewrite(history) {
            Ok(has_written) => self.schedule.has_old_files |= has_written,
            Err(error) => self.note(Err(error)),
        }
    }

    pub fn note(&mut self, outcome: Result<()>) {
        self.schedule.failed = outcome.is_err();
        if let Err(error) = outcome {
            tracing::error!("{error}; the journal still holds everything");
            self.schedule.failures += 1;
            self.schedule.last = Instant::now();
        }
    }
}

impl Log for Disk {
    fn visit(&self, entries: RangeInclusive<EntryNumber>, visit: VisitRecord) -> Result<()> {
        let mut decode =
            |number, bytes: &[u8]| visit(number, &payload::decode(bytes, &self.columns, self.journal.path())?.record);
        self.journal.visit(entries.clone(), &mut decode)?;
        let unwritten = (self.journal.end().records + 1..).zip(&self.unwritten);
        unwritten.filter(|(number, _)| entries.contains(number)).try_for_each(|(number, bytes)| decode(number, bytes))
    }
}
