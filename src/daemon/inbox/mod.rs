//! Ingests the files that appear in `<inbox>/<search>/{observations,series,revisions,models}`.
//!
//! A folder among them is one table. Files stay where they are, and each arrival of one is read once. A file that is
//! still being written holds back those after it, since rows that arrived late would be refused.

mod watch;

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant, SystemTime};

use bytes::Bytes;
use sha2::{Digest, Sha256};
use watch::{Watch, WatchedFolder};

use super::failure::{Failure, Reason};
use super::handle::{Input, Request, Route, SearchHandle};
use super::threads::spawn;
use crate::base::error::{At, Result, fault};
use crate::base::random::hash_text;
use crate::input::folder::{Listing, is_data, partition_prefix};
use crate::input::{ReadOptions, lake, looks_finished};
use crate::spec::{Kind, Revisions};
use crate::store::{Arrival, ContentHash, InboxFile, Novelty, Occasion, Origin};

/// How long a file must stay as it is before it is read.
const SETTLE: Duration = Duration::from_millis(750);
const POLL: Duration = Duration::from_millis(250);

/// A folder of a search's inbox, and how its files are taken.
#[derive(Clone, Copy)]
struct Tray {
    path: &'static str,
    route: Route,
    revises: bool,
}

impl Tray {
    const fn new(path: &'static str, route: Route) -> Self {
        Self { path, route, revises: false }
    }

    /// The folder that it is in, or itself.
    fn top(self) -> &'static str {
        self.path.split_once('/').map_or(self.path, |(top, _)| top)
    }
}

/// In the order in which they are read: rows before the series, revisions and models that need them.
const TRAYS: [Tray; 10] = [
    Tray::new("observations", Route::Observations),
    Tray::new("series", Route::Series(None)),
    Tray::new("series/returns", Route::Series(Some(Kind::Returns))),
    Tray::new("series/equity", Route::Series(Some(Kind::Equity))),
    Tray::new("series/loss", Route::Series(Some(Kind::Loss))),
    Tray::new("series/forecast", Route::Series(Some(Kind::Forecast))),
    Tray::new("series/position", Route::Series(Some(Kind::Position))),
    Tray::new("series/signal", Route::Series(Some(Kind::Signal))),
    Tray { revises: true, ..Tray::new("revisions", Route::Observations) },
    Tray::new("models", Route::Models),
];

struct Sighting {
    extent: Extent,
    since: Instant,
    was_there_at_start: bool,
    is_done: bool,
}

struct Inbox {
    folder: PathBuf,
    handle: Arc<SearchHandle>,
    patience: Duration,
    seen: HashMap<PathBuf, Sighting>,
    has_scanned: bool,
    watched: WatchedFolder,
}

/// The folder that has every search's inbox.
pub struct Inboxes {
    root: PathBuf,
    patience: Duration,
    watch: Arc<Watch>,
}

impl Inboxes {
    /// A file may look unfinished for the time of `patience`, without growing, before it is read anyway.
    pub fn new(root: &Path, patience: Duration) -> Self {
        Self { root: root.into(), patience, watch: Watch::start() }
    }

    /// Makes the folder of the search `name`, and returns it.
    pub fn create(&self, name: &str) -> Result<PathBuf> {
        let folder = self.root.join(name);
        for tray in TRAYS {
            fs::create_dir_all(folder.join(tray.top())).at(folder.display())?;
        }
        folder.canonicalize().at(folder.display())
    }

    pub fn start(&self, handle: Arc<SearchHandle>) -> Result<JoinHandle<()>> {
        let folder = self.create(&handle.name)?;
        let watched = self.watch.add(&folder);
        let mut inbox =
            Inbox { folder, handle, patience: self.patience, seen: HashMap::new(), has_scanned: false, watched };
        spawn("inbox", move || {
            while !inbox.handle.is_closed() {
                let is_waiting = inbox.scan();
                std::thread::sleep(POLL);
                inbox.watched.wait(if is_waiting { Duration::ZERO } else { 3 * POLL });
            }
        })
    }
}

/// What shows that a file or a dataset's folder has changed.
#[derive(Clone, Copy, PartialEq)]
struct Extent {
    size: u64,
    modified: Option<SystemTime>,
}

impl Extent {
    fn nanoseconds(self) -> Option<i128> {
        Some(jiff::Timestamp::try_from(self.modified?).ok()?.as_nanosecond())
    }

    /// `None` for what is neither, and for a folder that has no data yet.
    fn of(path: &Path) -> Option<Self> {
        let of_file = |metadata: fs::Metadata| Self { size: metadata.len(), modified: metadata.modified().ok() };
        let metadata = fs::metadata(path).ok()?;
        if !metadata.is_dir() {
            return metadata.is_file().then(|| of_file(metadata));
        }
        // One that cannot be listed is sighted all the same, so that it is set aside with the reason.
        let Ok(listing) = Listing::of(path) else { return Some(of_file(metadata)) };
        let files = listing.files().filter_map(|file| fs::metadata(file).ok()).map(of_file);
        files.reduce(|a, b| Self { size: a.size + b.size, modified: a.modified.max(b.modified) })
    }
}

/// The bytes of a file, or of a folder as an archive.
struct Contents {
    bytes: Bytes,
    looks_finished: bool,
    /// Whether its writer says that it is not, however long that takes.
    is_being_written: bool,
}

impl Contents {
    fn of(path: &Path) -> Result<Self> {
        if !path.is_dir() {
            lake::check_surroundings(path)?;
            let bytes = Bytes::from(fs::read(path).map_err(|error| fault!(Invalid, "{error}"))?);
            return Ok(Self { looks_finished: looks_finished(&bytes), is_being_written: false, bytes });
        }
        let listing = Listing::of(path)?;
        let is_being_written = listing.is_unfinished();
        let mut are_finished = true;
        let prefix = partition_prefix(Path::new(path.file_name().unwrap_or_default()));
        let (bytes, _) = listing.pack(&prefix, |file| are_finished &= looks_finished(file))?;
        Ok(Self { bytes, looks_finished: are_finished, is_being_written })
    }
}

impl Inbox {
    /// Returns whether some file is waiting.
    fn scan(&mut self) -> bool {
        let mut before = std::mem::take(&mut self.seen);
        let mut waiting = Vec::new();
        for tray in TRAYS {
            let mut paths: Vec<_> = fs::read_dir(self.folder.join(tray.path))
                .into_iter()
                .flatten()
                .flatten()
                .map(|entry| entry.path())
                .collect();
            paths.sort();
            let is_tray = |path: &PathBuf| TRAYS.iter().any(|tray| self.folder.join(tray.path) == *path);
            paths.retain(|path| is_data(path) && !is_tray(path));
            for path in paths {
                let Some(extent) = Extent::of(&path) else { continue };
                let unchanged = before.remove(&path).filter(|seen| seen.extent == extent);
                let sighting = unchanged.unwrap_or(Sighting {
                    extent,
                    since: Instant::now(),
                    was_there_at_start: !self.has_scanned,
                    is_done: false,
                });
                waiting.extend((!sighting.is_done).then(|| (path.clone(), tray)));
                self.seen.insert(path, sighting);
            }
        }
        self.has_scanned = true;
        for (path, tray) in waiting {
            let outcome = if self.handle.is_closed() { Ok(false) } else { self.ingest(&path, tray) };
            match outcome {
                Ok(false) => return true,
                Err(failure) if failure.reason.is_passing() || failure.reason == Reason::Damaged => {
                    tracing::warn!("{} waits: {}", path.display(), failure.message);
                    std::thread::sleep(4 * POLL);
                    return true;
                }
                Err(failure) => self.set_aside(&path, tray, &failure),
                Ok(true) => {}
            }
            self.seen.entry(path).and_modify(|sighting| sighting.is_done = true);
        }
        false
    }

    /// Returns `false` if the file must wait.
    fn ingest(&self, path: &Path, tray: Tray) -> Result<bool, Failure> {
        let sighting = &self.seen[path];
        let limits = self.handle.published().spec().limits.clone();
        let limit = limits.body_bytes;
        let still_for = sighting.since.elapsed();
        let waits_for_writer = still_for < 30 * self.patience;
        if still_for < SETTLE || (waits_for_writer && self.watched.is_open(path)) {
            return Ok(false);
        }
        if sighting.extent.size > limit as u64 {
            return Err(Failure::new(
                Reason::TooLarge,
                format!("the file has {} bytes, above limits.body_bytes ({limit})", sighting.extent.size),
            ));
        }
        let claim = self.handle.budget.claim();
        limits.charged_to(&claim).check_body(sighting.extent.size as usize)?;
        let Contents { bytes, looks_finished, is_being_written } = match Contents::of(path) {
            Ok(contents) if Extent::of(path) == Some(sighting.extent) => contents,
            Err(error) if still_for >= self.patience => return Err(error.into()),
            _ => return Ok(false),
        };
        let name = path.strip_prefix(&self.folder).unwrap_or(path).to_string_lossy();
        let content: ContentHash = Sha256::new().chain_update(tray.path).chain_update(&bytes).finalize().into();
        let arrival = Arrival { path: hash_text(&name), modified: sighting.extent.nanoseconds(), is_repeat: false };
        let origin = |arrival, reason| Origin {
            file: Some(InboxFile { content, arrival: Some(arrival) }),
            ..Origin::new(&format!("inbox {name}"), reason)
        };
        match self.novelty(content, arrival, sighting, tray)? {
            Novelty::New => {}
            Novelty::Known => return Ok(true),
            Novelty::RepeatOf(entry) => {
                // Unless it is recorded, a start after some undo would take this arrival for a new one.
                let reason = format!("it repeats the file of entry {entry}");
                let origin = origin(Arrival { is_repeat: true, ..arrival }, Some(&reason));
                self.handle.submit_blocking(Request::new(Input::Models(Vec::new()), origin, claim))?;
                tracing::info!(search = self.handle.name, "passed over {}: {reason}", path.display());
                return Ok(true);
            }
        }
        if (still_for < self.patience && !looks_finished) || (waits_for_writer && is_being_written) {
            return Ok(false);
        }
        let (input, notes) = self.handle.decode(tray.route, bytes, &ReadOptions::default(), &claim)?;
        let remarks = notes.remarks.join(" ");
        let origin = origin(arrival, None);
        let receipt = self.handle.submit_blocking(Request { input, notes, revises: tray.revises, origin, claim })?;
        tracing::info!(
            search = self.handle.name,
            entry = receipt.entry,
            rows = receipt.accepted_rows,
            changed = receipt.changed_values,
            blanked = receipt.blanked_values,
            models = receipt.accepted_models,
            "ingested {}. {remarks}",
            path.display()
        );
        Ok(true)
    }

    fn novelty(
        &self,
        content: ContentHash,
        arrival: Arrival,
        sighting: &Sighting,
        tray: Tray,
    ) -> Result<Novelty, Failure> {
        let replaces = self.handle.published().spec().revisions == Revisions::Replace && tray.route != Route::Models;
        let occasion = Occasion { was_there_at_start: sighting.was_there_at_start, revises: tray.revises || replaces };
        let answer = self.handle.ask(move |journalled| journalled.novelty(content, arrival, occasion))?;
        answer.blocking_recv().map_err(|_| Failure::stopping())
    }

    fn set_aside(&self, path: &Path, tray: Tray, failure: &Failure) {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        self.handle.reject(&format!("{}/{name}", tray.top()), failure);
        let folder = self.folder.join("rejected").join(tray.top());
        let mut names = (1..).map(|copy| if copy == 1 { name.to_string() } else { format!("{copy}-{name}") });
        let name = names.find(|name| !folder.join(name).exists()).unwrap_or_default();
        let moved = fs::create_dir_all(&folder)
            .and_then(|()| fs::write(folder.join(format!("{name}.reason.txt")), format!("{}\n", failure.message)))
            .and_then(|()| fs::rename(path, folder.join(&name)));
        if let Err(error) = moved {
            tracing::error!("{} could not be set aside: {error}", path.display());
        }
    }
}
