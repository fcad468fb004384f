//! Opening a stored search: check the journal, load the checkpoint, replay the tail, follow the config.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::archive::Archive;
use super::checkpoint::{self, Checkpoint};
use super::files::{create_dir_durably, damaged};
use super::journal::{Journal, Position};
use super::{CHECKPOINT, Disk, JournalledSearch, Options, PvalueHistory, Record};
use crate::base::error::{At, Result, fault};
use crate::base::frame::Frame;
use crate::search::history::piece_rows;
use crate::search::{Entry, Receipt, Search};
use crate::spec::decode::as_json;
use crate::spec::{Definition, Limits, SearchSpec};

/// The settings under which the whole journal is replayed. The last such record counts.
#[derive(Clone, Serialize, Deserialize)]
pub struct StoredSettings {
    #[serde(with = "as_json")]
    definition: Definition,
    /// Features as a rebuild redefined them.
    features: IndexMap<String, String>,
    /// Those of them that a rebuild introduced, which count as declared from the start.
    introduced: Vec<String>,
}

/// What a pass over the whole journal found.
#[derive(Default)]
struct JournalScan {
    settings: Option<StoredSettings>,
    features: IndexMap<String, String>,
    /// Whether the checkpoint stands at a record of this journal, under its latest settings.
    fits_checkpoint: bool,
}

impl JournalScan {
    fn take(&mut self, journal: &Journal, payload: &[u8], is_checkpoint: bool) -> Result<()> {
        /// The start of a [`Record`], which spares decoding its rows.
        #[derive(Deserialize)]
        enum Start {
            Settings(Box<StoredSettings>),
            Entry(Vec<(String, String)>),
        }
        match postcard::from_bytes(payload).map_err(|error| damaged(journal.path(), error))? {
            Start::Settings(settings) => {
                self.features.extend(settings.features.clone());
                self.settings = Some(*settings);
                self.fits_checkpoint = false;
            }
            Start::Entry(features) => self.features.extend(features),
        }
        self.fits_checkpoint |= is_checkpoint;
        Ok(())
    }

    /// The settings that `spec` asks for, and how they differ from the stored ones.
    fn compare(&self, spec: &SearchSpec) -> (StoredSettings, Vec<String>) {
        let mut settings =
            StoredSettings { definition: spec.definition.clone(), features: IndexMap::new(), introduced: Vec::new() };
        let Some(stored) = &self.settings else { return (settings, Vec::new()) };
        settings.features = stored.features.clone();
        settings.introduced = stored.introduced.clone();
        let mut differences = Vec::new();
        differ("", &json!(stored.definition), &json!(spec.definition), &mut differences);
        for (name, text) in &spec.features {
            if let Some(before) = self.features.get(name).filter(|before| *before != text) {
                differences.push(format!("features.{name} was {}, and is now {}", json!(before), json!(text)));
                settings.features.insert(name.clone(), text.clone());
            }
        }
        // A new target or benchmark may use a new feature.
        for (name, text) in
            spec.features.iter().filter(|(name, _)| !differences.is_empty() && !self.features.contains_key(*name))
        {
            settings.features.insert(name.clone(), text.clone());
            settings.introduced.push(name.clone());
        }
        (settings, differences)
    }
}

fn differ(path: &str, stored: &serde_json::Value, now: &serde_json::Value, differences: &mut Vec<String>) {
    match stored.as_object().zip(now.as_object()).filter(|_| matches!(path, "" | "bootstrap")) {
        Some((before, after)) => {
            for key in before.keys().chain(after.keys().filter(|key| !before.contains_key(*key))) {
                differ(format!("{path}.{key}").trim_start_matches('.'), &stored[key], &now[key], differences);
            }
        }
        None if stored != now => differences.push(format!("{path} was {stored}, and is now {now}")),
        None => {}
    }
}

impl JournalledSearch {
    /// Opens the search in `folder`, or starts one there.
    pub(super) fn recover(folder: &Path, spec: Arc<SearchSpec>, options: Options) -> Result<Self> {
        create_dir_durably(folder)?;
        let journal_path = folder.join("journal");
        let history = folder.join("history");
        if !journal_path.exists() && (folder.join(CHECKPOINT).exists() || history.exists()) {
            return Err(damaged(&journal_path, "it is missing, though the rest of the search's state is there"));
        }
        let mut journal = Journal::open(&journal_path)?;
        let rebuilding = |error| tracing::warn!(search = spec.name, "{error}; rebuilding from the journal");
        let checkpoint = checkpoint::read(&folder.join(CHECKPOINT)).map_err(rebuilding).ok().flatten();
        let reached = checkpoint.as_ref().map(|checkpoint| checkpoint.position);
        let mut scan = JournalScan::default();
        let end =
            journal.read(Position::START, |payload, after| scan.take(&journal, payload, Some(after) == reached))?;
        if let Some(reached) = reached.filter(|reached| reached.records > end.records) {
            let cause = format!(
                "it ends after {} records, and the checkpoint shows that {} were stored",
                end.records, reached.records
            );
            return Err(damaged(&journal_path, cause));
        }
        let (settings, differences) = scan.compare(&spec);
        if !differences.is_empty() && !options.rebuild {
            let differences = differences.join("; ");
            return Err(fault!(
                Conflict,
                "the config differs from the stored search: {differences}. Restore it, or pass --rebuild to rescore everything from the journal"
            ));
        }
        if let cut @ 1.. = journal.resume(end)? {
            tracing::warn!(search = spec.name, "cut {cut} bytes of an unfinished write off {}", journal_path.display());
        }

        let mut search = Search::blank(spec.clone());
        let mut archive = Archive::new(&history);
        let mut content_hashes = BTreeSet::new();
        let mut from = Position::START;
        match checkpoint.filter(|_| scan.fits_checkpoint && !options.rebuild) {
            Some(Checkpoint { position, state: Some(state) }) => {
                if let Ok((restored, rows)) = Archive::restore(&history, state.manifest).map_err(rebuilding) {
                    search = Search::restore(spec.clone(), state.catalog, rows, state.phase);
                    archive = restored;
                    content_hashes = state.content_hashes;
                    from = position;
                }
            }
            Some(Checkpoint { state: None, .. }) => {
                tracing::info!(search = spec.name, "the checkpoint is an earlier release's; rescoring from the journal")
            }
            None => {}
        }
        let mut replay = Replay {
            search: &mut search,
            archive: &mut archive,
            settings: &settings,
            waiting: Vec::new(),
            waiting_rows: 0,
        };
        journal.read(from, |payload, _| {
            match postcard::from_bytes(payload).map_err(|error| damaged(&journal_path, error))? {
                Record::Settings(_) => Ok(()),
                Record::Entry(entry, content_hash) => {
                    content_hashes.extend(content_hash);
                    replay.take(entry)
                }
            }
        })?;
        replay.flush()?;

        let is_new = end.records == 0;
        let unwritten = if is_new || !differences.is_empty() {
            vec![Record::Settings(Box::new(settings)).encode()]
        } else {
            Vec::new()
        };
        let pvalue_history = PvalueHistory::open(&folder.join("trail"), differences.is_empty());
        let disk = Disk {
            folder: folder.into(),
            journal,
            archive,
            options,
            unwritten,
            checkpointed: from,
            schedule: Default::default(),
        };
        let mut journalled = Self { search, content_hashes, pvalue_history, disk: Some(disk) };
        journalled.follow_config(is_new)?;
        Ok(journalled)
    }

    /// Nothing is written for a new search until it accepts input, so a mistake in its config can
    /// still be corrected.
    fn follow_config(&mut self, is_new: bool) -> Result<()> {
        let entry = self.search.admit_config()?;
        if let Some(disk) = self.disk.as_mut().filter(|_| is_new) {
            disk.unwritten.push(Record::Entry(entry, None).encode());
            return self.search.configure(&|_| ()).map(drop);
        }
        self.apply_durably(entry, Receipt::default(), None)?;
        if let Some(disk) = self.disk.as_mut().filter(|disk| !disk.unwritten.is_empty()) {
            disk.append_durably(None)?;
        }
        self.checkpoint();
        Ok(())
    }
}

/// Applies journal entries, folding runs of plain rows into one batch.
struct Replay<'a> {
    search: &'a mut Search,
    archive: &'a mut Archive,
    settings: &'a StoredSettings,
    waiting: Vec<Arc<Frame>>,
    waiting_rows: usize,
}

impl Replay<'_> {
    fn take(&mut self, mut entry: Entry) -> Result<()> {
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
        let introduced =
            self.settings.introduced.iter().filter(|name| !self.search.catalog.features.contains_key(*name));
        entry.features.extend(introduced.map(|name| (name.clone(), String::new())));
        for (name, text) in &mut entry.features {
            if let Some(redefined) = self.settings.features.get(name) {
                text.clone_from(redefined);
            }
        }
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
