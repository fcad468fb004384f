//! Rebuilds the history files of a running search from its journal, when one is missing or damaged.

use std::time::{Duration, Instant};

use super::JournalledSearch;
use super::history_file::StoredFile;
use super::journal::Position;
use super::replay::Replay;
use crate::base::error::Result;

/// A repair reads the whole journal, so one that has failed is not soon tried again.
const BETWEEN_ATTEMPTS: Duration = Duration::from_secs(60);

impl JournalledSearch {
    /// Repairs the history if one of its files is gone, which is quick to see. Returns whether it has.
    pub fn repair_missing_files(&mut self) -> bool {
        let history = &self.search.contents().history;
        let mut files = history.rows.iter().chain(&history.series).filter_map(StoredFile::of);
        let has_failed = self.disk.as_ref().is_some_and(|disk| disk.failed_repair.is_some());
        (has_failed || files.any(|file| !file.path.exists())) && self.repair_damaged_files()
    }

    /// Repairs the history if one of its files cannot be read, which takes reading them all. Returns whether it has.
    pub fn repair_damaged_files(&mut self) -> bool {
        let Some(disk) = &mut self.disk else { return false };
        if disk.failed_repair.is_some_and(|last| last.elapsed() < BETWEEN_ATTEMPTS) {
            return false;
        }
        disk.failed_repair = None;
        let Err(damage) = self.search.contents().history.check_files() else { return false };
        let search = self.search.spec().name.clone();
        tracing::warn!(search, "{damage}");
        let outcome = self.rebuild_history();
        if let (Err(error), Some(disk)) = (&outcome, &mut self.disk) {
            tracing::error!(search, "the history could not be rebuilt: {error}");
            disk.failed_repair = Some(Instant::now());
        }
        outcome.is_ok()
    }

    /// The sums are sound, so the journal is replayed without scoring.
    fn rebuild_history(&mut self) -> Result<()> {
        let Some(disk) = &mut self.disk else { return Ok(()) };
        let mut replay = Replay::from_beginning(self.search.spec().clone(), disk.archive.successor());
        replay.run(&disk.journal, &disk.columns, &disk.settings)?;
        *self.search.history_mut() = std::mem::take(replay.search.history_mut());
        disk.archive = replay.archive;
        // The checkpoint lists the old files.
        disk.checkpointed = Position::START;
        self.search.rescore_after_failure()?;
        self.checkpoint();
        Ok(())
    }
}
