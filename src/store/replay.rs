//! Bringing a search from some point of its journal to the end.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use super::ContentHash;
use super::archive::Archive;
use super::checkpoint::SavedState;
use super::columns::ColumnNumbers;
use super::journal::{Journal, Position};
use super::payload::{self, Stored};
use super::settings::StoredSettings;
use crate::base::error::{At, Result};
use crate::base::frame::Frame;
use crate::search::history::piece_rows;
use crate::search::{Delivery, Entry, Search};
use crate::spec::SearchSpec;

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
    pub fn from_checkpoint(spec: Arc<SearchSpec>, history: &Path, start: Position, saved: SavedState) -> Result<Self> {
        let (archive, rows) = Archive::restore(history, saved.manifest)?;
        Ok(Self {
            search: Search::restore(spec, saved.search, rows),
            archive,
            content_hashes: saved.content_hashes,
            start,
            waiting: Vec::new(),
            waiting_rows: 0,
        })
    }

    pub fn run(&mut self, journal: &Journal, columns: &ColumnNumbers, settings: &StoredSettings) -> Result<()> {
        journal.visit(self.start.records + 1..=u64::MAX, |_, bytes| {
            let Stored { record, content_hash } = payload::decode(bytes, columns, journal.path())?;
            self.content_hashes.extend(content_hash);
            self.take(record.entry, settings)
        })?;
        self.flush()?;
        self.search.rescore()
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
            settings.amend(delivery, &self.search.catalog.features);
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
        self.search.ledger.last_entry += frames.len() as u64 - 1;
        self.apply(Entry::Delivery(Delivery { rows: Some(Arc::new(rows)), ..Delivery::default() }))
    }

    fn apply(&mut self, entry: Entry) -> Result<()> {
        let number = self.search.ledger.next_entry();
        self.search.replay(entry).at(format_args!("replaying entry {number} of the journal"))?;
        // On a full disk the rows stay in memory, and the daemon can still start.
        _ = self.archive.seal(&mut self.search.history);
        Ok(())
    }
}
