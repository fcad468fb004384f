//! What the system says of the files in the inboxes. All searches share one watcher, since each takes a thread and
//! several descriptors.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use notify::event::{AccessKind, AccessMode, ModifyKind};
use notify::{Event, EventKind, RecommendedWatcher, RecursiveMode, Watcher};

use crate::daemon::threads::lock;
use crate::input::folder::Listing;

#[derive(Default)]
struct Files {
    /// Those that have been written to and not yet closed.
    open: HashSet<PathBuf>,
    /// The size at which each was last at rest. Setting a file's time is reported as a write, and no close follows.
    sizes_at_rest: HashMap<PathBuf, u64>,
    /// By its folder, what wakes each inbox.
    wakers: HashMap<PathBuf, SyncSender<()>>,
}

fn size(path: &Path) -> Option<u64> {
    path.metadata().ok().map(|metadata| metadata.len())
}

impl Files {
    fn take(&mut self, Event { kind, paths, .. }: Event) {
        for path in paths {
            match kind {
                EventKind::Modify(ModifyKind::Data(_)) if cfg!(target_os = "linux") => self.note_write(&path),
                EventKind::Access(AccessKind::Close(AccessMode::Write))
                | EventKind::Remove(_)
                | EventKind::Modify(ModifyKind::Name(_)) => self.note_rest(&path),
                EventKind::Access(_) => return,
                _ => {}
            }
            for waker in path.ancestors().filter_map(|folder| self.wakers.get(folder)) {
                _ = waker.try_send(());
            }
        }
    }

    fn note_write(&mut self, path: &Path) {
        if self.sizes_at_rest.get(path).copied() != size(path) {
            self.open.insert(path.into());
        }
    }

    /// For a file, or for all those of a folder.
    fn note_rest(&mut self, path: &Path) {
        let within = path.is_dir().then(|| Listing::of(path).ok()).flatten().map(|listing| listing.paths);
        for file in within.iter().flatten().map(|name| path.join(name)).chain([path.into()]) {
            self.open.remove(&file);
            match size(&file) {
                Some(size) => self.sizes_at_rest.insert(file, size),
                None => self.sizes_at_rest.remove(&file),
            };
        }
    }
}

pub struct Watch {
    watcher: Mutex<notify::Result<RecommendedWatcher>>,
    files: Arc<Mutex<Files>>,
}

impl Watch {
    pub fn start() -> Arc<Self> {
        let files = Arc::new(Mutex::new(Files::default()));
        let told = files.clone();
        let watcher = notify::recommended_watcher(move |event: notify::Result<Event>| {
            if let Ok(event) = event {
                lock(&told).take(event);
            }
        });
        Arc::new(Self { watcher: Mutex::new(watcher), files })
    }

    /// Watches a `folder` for as long as the result lives.
    pub fn add(self: &Arc<Self>, folder: &Path) -> WatchedFolder {
        let (waker, woken) = sync_channel(1);
        lock(&self.files).wakers.insert(folder.into(), waker);
        lock(&self.files).note_rest(folder);
        let failure = match &mut *lock(&self.watcher) {
            Ok(watcher) => watcher.watch(folder, RecursiveMode::Recursive).err().map(|error| error.to_string()),
            Err(error) => Some(error.to_string()),
        };
        if let Some(failure) = failure {
            tracing::warn!("{}: {failure}; polling instead", folder.display());
        }
        WatchedFolder { watch: self.clone(), folder: folder.into(), woken }
    }
}

pub struct WatchedFolder {
    watch: Arc<Watch>,
    folder: PathBuf,
    woken: Receiver<()>,
}

impl WatchedFolder {
    /// Waits for a change, but not for long: network file systems report none.
    pub fn wait(&self, longest: Duration) {
        _ = self.woken.recv_timeout(longest);
    }

    /// Whether this file, or one in this folder, is open for writing, as far as the system says.
    pub fn is_open(&self, path: &Path) -> bool {
        lock(&self.watch.files).open.iter().any(|open| open.starts_with(path))
    }
}

impl Drop for WatchedFolder {
    fn drop(&mut self) {
        if let Ok(watcher) = &mut *lock(&self.watch.watcher) {
            _ = watcher.unwatch(&self.folder);
        }
        lock(&self.watch.files).wakers.remove(&self.folder);
    }
}
