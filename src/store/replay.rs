//! Bringing a search from some point of its journal to the end.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Arc;

use super::archive::Archive;
use super::arrivals::Arrivals;
use super::checkpoint::SavedState;
use super::columns::ColumnNumbers;
use super::journal::{Journal, Position};
use super::payload::{self, Stored};
use super::progress::{Progress, ProgressFile};
use super::settings::StoredSettings;
use crate::base::error::{At, Result, fault};
use crate::base::frame::Frame;
use crate::base::numbers::bytes;
use crate::history::{EntryNumber, piece_rows};
use crate::search::{Delivery, Entry, Need, Search};
use crate::spec::SearchSpec;

/// Applies journal entries, folding runs of plain rows into one batch.
pub struct Replay {
    pub search: Search,
    pub archive: Archive,
    pub arrivals: Arrivals,
    /// Where in the journal it starts.
    pub start: Position,
    /// The bytes that the search may take.
    pub room: f64,
    /// Told of each entry before it is applied.
    pub progress: Option<ProgressFile>,
    waiting: Vec<Arc<Frame>>,
    waiting_rows: usize,
}

pub fn undo_advice(entry: EntryNumber, search: &str) -> String {
    format!("stop the daemon and take that entry back with `realitycheck undo {entry} --search {search} --state DIR`")
}

impl Replay {
    pub fn from_beginning(spec: Arc<SearchSpec>, archive: Archive) -> Self {
        Self {
            search: Search::blank(spec),
            archive,
            arrivals: Arrivals::default(),
            start: Position::START,
            room: f64::INFINITY,
            progress: None,
            waiting: Vec::new(),
            waiting_rows: 0,
        }
    }

    /// `history` is the archive's folder. Fails if a file of the archive is damaged.
    pub fn from_checkpoint(spec: Arc<SearchSpec>, history: &Path, start: Position, saved: SavedState) -> Result<Self> {
        let (archive, rows) = Archive::restore(history, saved.manifest)?;
        Ok(Self {
            search: Search::restore(spec, saved.search, rows),
            archive,
            arrivals: saved.arrivals,
            start,
            room: f64::INFINITY,
            progress: None,
            waiting: Vec::new(),
            waiting_rows: 0,
        })
    }

    pub fn run(&mut self, journal: &Journal, columns: &ColumnNumbers, settings: &StoredSettings) -> Result<()> {
        journal.visit(self.start.records + 1..=u64::MAX, |entry, bytes| {
            let Stored { record, file } = payload::decode(bytes, columns, journal.path())?;
            if let Some(file) = file {
                self.arrivals.note(file, entry);
            }
            self.take(record.entry, settings)
        })?;
        self.flush()
    }

    /// Scores the rows, unless that has been done on the way. It fails if that would not fit the room.
    pub fn finish(&mut self) -> Result<()> {
        if self.search.engine().is_some() || self.search.contents().phase.settled().is_none() {
            return Ok(());
        }
        let Need { bytes: present, costliest } = self.search.present_need();
        // The closer figure may have been too low, if a replay has died.
        let has_died =
            matches!(self.progress.as_ref().and_then(|file| file.earlier), Some(Progress::At(_) | Progress::Refused));
        let needed = if has_died { self.search.footprint() } else { present };
        let entry = costliest.unwrap_or(self.search.contents().ledger.last_entry);
        if needed > self.room {
            self.note(Progress::Refused);
            let [needed, room] = [needed, self.room.max(0.0)].map(bytes);
            return Err(fault!(
                Damaged,
                "it needs {needed} of memory, and limits.memory_bytes leaves it {room}. The models of entry {entry} take the most. Raise the limit, or {}",
                undo_advice(entry, &self.search.spec().name)
            ));
        }
        self.attempt(entry, "scoring the models of", Search::rescore)
    }

    fn note(&mut self, progress: Progress) {
        if let Some(file) = &mut self.progress {
            file.note(progress);
        }
    }

    /// Even a bug that an entry sets off must name that entry, and leave the other searches running.
    fn attempt(&mut self, entry: EntryNumber, doing: &str, step: impl FnOnce(&mut Search) -> Result<()>) -> Result<()> {
        self.note(Progress::At(entry));
        let outcome = catch_unwind(AssertUnwindSafe(|| step(&mut self.search)));
        let bug = |_| Err(fault!(Damaged, "it failed unexpectedly; {}", undo_advice(entry, &self.search.spec().name)));
        outcome.unwrap_or_else(bug).at(format_args!("{doing} entry {entry} of the journal"))
    }

    fn take(&mut self, mut entry: Entry, settings: &StoredSettings) -> Result<()> {
        if let Entry::Delivery(delivery) = &entry
            && let Some(rows) = delivery.plain_rows().filter(|rows| self.search.only_appends(rows))
        {
            let is_full = self.waiting_rows >= piece_rows(rows.names.len()) / 4;
            if is_full || self.waiting.last().is_some_and(|last| !last.is_continued_by(rows)) {
                self.flush()?;
            }
            self.waiting_rows += rows.len();
            self.waiting.push(rows.clone());
            return Ok(());
        }
        self.flush()?;
        if let Entry::Delivery(delivery) = &mut entry {
            settings.amend(delivery, &self.search.contents().catalog.features);
        }
        self.apply(entry)
    }

    fn flush(&mut self) -> Result<()> {
        let frames = std::mem::take(&mut self.waiting);
        self.waiting_rows = 0;
        if frames.is_empty() {
            return Ok(());
        }
        let rows = Frame::concat(&Vec::from_iter(frames.iter().map(|frame| &**frame)));
        self.search.count_joined_entries(frames.len() - 1);
        self.apply(Entry::Delivery(Delivery { rows: Some(Arc::new(rows)), ..Delivery::default() }))
    }

    fn apply(&mut self, entry: Entry) -> Result<()> {
        let room = self.room;
        self.attempt(self.search.contents().ledger.next_entry(), "replaying", |search| search.replay(entry, room))?;
        // On a full disk the rows stay in memory, and the daemon can still start.
        _ = self.archive.seal(self.search.history_mut());
        Ok(())
    }
}
