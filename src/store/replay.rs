//! Bringing a search from some point of its journal to the end.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use super::archive::Archive;
use super::checkpoint::SavedSearch;
use super::files::damaged;
use super::journal::{Journal, Position};
use super::settings::StoredSettings;
use super::{ContentHash, Record};
use crate::base::error::{At, Result};
use crate::base::frame::Frame;
use crate::search::history::piece_rows;
use crate::search::{Entry, Receipt, Search};
use crate::spec::{Limits, SearchSpec};

/// Applies journal entries, folding runs of plain rows into one batch.
pub struct Replay {
    pub search: Search,
    pub archive: Archive,
    pub content_hashes: BTreeSet<ContentHash>,
    /// Where in the journal it starts.
    pub start: Position,
    waiting: Vec<Arc<Frame>>,
    waiting_rows: usize,
}

impl Replay {
    /// `history` is the archive's folder.
    pub fn from_beginning(spec: Arc<SearchSpec>, history: &Path) -> Self {
        Self {
            search: Search::blank(spec),
            archive: Archive::new(history),
            content_hashes: BTreeSet::new(),
            start: Position::START,
            waiting: Vec::new(),
            waiting_rows: 0,
        }
    }

    /// Fails if a file of the archive is damaged.
    pub fn from_checkpoint(spec: Arc<SearchSpec>, history: &Path, start: Position, saved: SavedSearch) -> Result<Self> {
        let (archive, rows) = Archive::restore(history, saved.manifest)?;
        Ok(Self {
            search: Search::restore(spec, saved.catalog, rows, saved.phase),
            archive,
            content_hashes: saved.content_hashes,
            start,
            waiting: Vec::new(),
            waiting_rows: 0,
        })
    }

    pub fn run(&mut self, journal: &Journal, settings: &StoredSettings) -> Result<()> {
        journal.read(self.start, |payload, _| {
            match postcard::from_bytes(payload).map_err(|error| damaged(journal.path(), error))? {
                Record::Settings(_) => Ok(()),
                Record::Entry(entry, content_hash) => {
                    self.content_hashes.extend(content_hash);
                    self.take(entry, settings)
                }
            }
        })?;
        self.flush()
    }

    fn take(&mut self, mut entry: Entry, settings: &StoredSettings) -> Result<()> {
        let is_plain = entry.features.is_empty() && entry.series.is_none() && entry.models.is_empty();
        if let Some(rows) = entry.rows.as_ref().filter(|rows| is_plain && self.search.only_appends(rows)) {
            let is_full = self.waiting_rows >= piece_rows(rows.names.len()) / 4;
            if is_full || self.waiting.last().is_some_and(|last| !last.is_continued_by(rows)) {
                self.flush()?;
            }
            self.waiting_rows += rows.len();
            self.waiting.push(rows.clone());
            return Ok(());
        }
        self.flush()?;
        settings.amend(&mut entry, &self.search.catalog.features);
        self.apply(entry)
    }

    fn flush(&mut self) -> Result<()> {
        let frames = std::mem::take(&mut self.waiting);
        self.waiting_rows = 0;
        if frames.is_empty() {
            return Ok(());
        }
        self.apply(Entry {
            rows: Some(Arc::new(Frame::concat(&Vec::from_iter(frames.iter().map(|frame| &**frame))))),
            ..Entry::default()
        })
    }

    fn apply(&mut self, entry: Entry) -> Result<()> {
        let staged = self.search.stage(entry, &Limits::NONE, &|_| ()).at("replaying the journal")?;
        self.search.commit(staged, &mut Receipt::default(), &|_| ());
        // On a full disk the rows stay in memory, and the daemon can still start.
        _ = self.archive.seal(&mut self.search.history);
        Ok(())
    }
}
