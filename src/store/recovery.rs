//! Opening a stored search: check the journal, load the checkpoint, replay the tail.

use std::path::Path;
use std::sync::Arc;

use indexmap::IndexMap;

use super::archive::Archive;
use super::checkpoint::{self, Checkpoint};
use super::columns::ColumnNumbers;
use super::files::{create_dir_durably, damaged};
use super::journal::{Journal, Position};
use super::progress::{Progress, ProgressFile};
use super::replay::{Replay, undo_advice};
use super::settings::{Requested, StoredSettings};
use super::{CHECKPOINT, Disk, JournalledSearch, Options, Origin, PvalueHistory, Schedule, payload};
use crate::base::error::{Error, Result};
use crate::base::memory::Budget;
use crate::search::Entry;
use crate::spec::SearchSpec;

const JOURNAL: &str = "journal";
const HISTORY: &str = "history";
const PVALUE_HISTORY: &str = "trail";

/// What a pass over the whole journal found.
pub struct JournalScan {
    /// After its last whole record.
    pub end: Position,
    pub settings: Option<StoredSettings>,
    features: IndexMap<String, String>,
    pub columns: ColumnNumbers,
    /// Whether the checkpoint stands at a record of this journal, under its latest settings.
    fits_checkpoint: bool,
}

impl JournalScan {
    /// Checks every record, and that none is lost of those that a checkpoint has seen.
    pub fn run(journal: &mut Journal, checkpointed: Option<Position>) -> Result<Self> {
        let mut settings = None;
        let mut features = IndexMap::new();
        let mut columns = ColumnNumbers::default();
        let mut fits_checkpoint = false;
        let path = journal.path().to_owned();
        let end = journal.scan(|payload, after| {
            let declared = payload::declared(payload, &path)?;
            if let Some(stored) = declared.settings {
                features.extend(stored.features().clone());
                settings = Some(*stored);
                fits_checkpoint = false;
            }
            features.extend(declared.features);
            columns.extend(declared.new_columns);
            fits_checkpoint |= Some(after) == checkpointed;
            Ok(())
        })?;
        if let Some(reached) = checkpointed.filter(|reached| reached.records > end.records) {
            let cause = format!(
                "it ends after {} records, and the checkpoint shows that {} were stored",
                end.records, reached.records
            );
            return Err(damaged(journal.path(), cause));
        }
        Ok(Self { end, settings, features, columns, fits_checkpoint })
    }
}

pub fn open_journal(folder: &Path) -> Result<Journal> {
    create_dir_durably(folder)?;
    let path = folder.join(JOURNAL);
    if !path.exists() && (folder.join(CHECKPOINT).exists() || folder.join(HISTORY).exists()) {
        return Err(damaged(&path, "it is missing, though the rest of the search's state is there"));
    }
    Journal::open(&path)
}

/// Cuts off an unfinished write, and keeps its bytes for whoever doubts that it was one.
pub fn resume(journal: &mut Journal, end: Position) -> Result<()> {
    let fate = match journal.keep_tail(end) {
        Ok(None) => return journal.resume(end).map(drop),
        Ok(Some(path)) => format!("they are kept in {}", path.display()),
        // A full disk is a likely cause of the tear, and must not keep the search down.
        Err(error) => format!("they could not be kept: {error}"),
    };
    let cut = journal.resume(end)?;
    tracing::warn!("cut {cut} bytes of a torn write off {}; {fate}", journal.path().display());
    Ok(())
}

/// Damage to a file that only saves time costs a replay, and a line in the log.
fn warn_of_rebuild(spec: &SearchSpec, error: &Error) {
    tracing::warn!(search = spec.name, "{error}; rebuilding from the journal");
}

/// A replay from the checkpoint if that can be used, and otherwise from the beginning.
fn plan_replay(folder: &Path, spec: &Arc<SearchSpec>, checkpoint: Option<Checkpoint>) -> Replay {
    let history = folder.join(HISTORY);
    match checkpoint {
        Some(Checkpoint { position, state: Some(saved) }) => {
            match Replay::from_checkpoint(spec.clone(), &history, position, saved) {
                Ok(replay) => return replay,
                Err(error) => warn_of_rebuild(spec, &error),
            }
        }
        Some(Checkpoint { state: None, .. }) => {
            tracing::info!(
                search = spec.name,
                "the checkpoint is an earlier release's, or too large; rescoring from the journal"
            );
        }
        None => {}
    }
    Replay::from_beginning(spec.clone(), Archive::new(&history))
}

/// The bytes that a stored search may take. Under the default limit that is nearly all of the machine's, since
/// what was accepted once should start again if it can.
fn room(spec: &SearchSpec, budget: &Budget) -> f64 {
    let leeway = if spec.limits.memory_bytes.is_some() { 1.0 } else { 1.25 };
    budget.limit() * leeway - budget.charged()
}

impl JournalledSearch {
    /// Opens the search in `folder`, or a blank one there. It has yet to [follow its config](Self::plan_config).
    pub(super) fn recover(
        folder: &Path,
        spec: Arc<SearchSpec>,
        options: Options,
        budget: &Arc<Budget>,
    ) -> Result<Self> {
        let room = room(&spec, budget);
        let progress = ProgressFile::open(folder);
        if let Some(Progress::At(entry)) = progress.earlier {
            let advice = undo_advice(entry, &spec.name);
            tracing::warn!(
                search = spec.name,
                "the last start ended at entry {entry} of the journal. If this one does too, {advice}"
            );
        }
        let mut journal = open_journal(folder)?;
        let checkpoint = checkpoint::read(&folder.join(CHECKPOINT), room)
            .inspect_err(|error| warn_of_rebuild(&spec, error))
            .ok()
            .flatten();
        let scan = JournalScan::run(&mut journal, checkpoint.as_ref().map(|checkpoint| checkpoint.position))?;
        let Requested { settings, differences } = Requested::new(&spec, scan.settings.as_ref(), &scan.features);
        let is_changed = !differences.is_empty();
        if !options.rebuild {
            differences.refuse()?;
        }
        resume(&mut journal, scan.end)?;

        let mut replay = plan_replay(folder, &spec, checkpoint.filter(|_| scan.fits_checkpoint && !options.rebuild));
        if progress.earlier == Some(Progress::Corrected) || replay.search.footprint() > room {
            replay.search.drop_engine();
        }
        replay.room = room;
        replay.progress = Some(progress);
        let outcome = replay.run(&journal, &scan.columns, &settings).and_then(|()| replay.finish());
        // A rebuild that the new config does not fit has left the stored search as it was.
        if let Some(progress) = replay.progress.take().filter(|_| outcome.is_ok() || is_changed) {
            progress.finish();
        }
        outcome?;
        let mut account = budget.account();
        account.set(replay.search.footprint());

        let mut unwritten = Vec::new();
        if is_changed {
            unwritten.push(payload::encode_settings(settings.clone(), Origin::config(None).provenance));
            replay.search.replay(Entry::Settings, f64::INFINITY)?;
        }
        let disk = Disk {
            folder: folder.into(),
            journal,
            columns: scan.columns,
            archive: replay.archive,
            options,
            unwritten,
            checkpointed: replay.start,
            schedule: Schedule::default(),
            settings,
            failed_repair: None,
        };
        Ok(Self {
            search: replay.search,
            arrivals: replay.arrivals,
            pvalue_history: PvalueHistory::open(&folder.join(PVALUE_HISTORY), !is_changed),
            disk: Some(disk),
            account,
        })
    }

    /// Brings the derived files up to date with a search that has just been opened.
    pub fn tidy(&mut self) {
        match &mut self.disk {
            Some(disk) if disk.journal.end().records == 0 => {}
            // A process may have been killed between its last checkpoint and the export that follows it.
            Some(disk) if disk.journal.end() == disk.checkpointed => {
                let exported = disk.archive.export(&self.search.contents().history);
                disk.note(exported);
            }
            _ => self.checkpoint(),
        }
    }
}
