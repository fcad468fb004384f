//! The daemon's runtime: a worker thread per search, with the inbox and the audits around it. It knows no HTTP.

mod audit_run;
mod auditor;
mod charts;
mod failure;
mod gauges;
mod handle;
mod inbox;
mod remedy;
mod threads;
mod worker;

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;

pub use audit_run::AuditRun;
pub use failure::{Committed, Failure, Reason};
pub use handle::{Input, Request, Route, SearchHandle};
use indexmap::IndexMap;
use threads::lock;
pub use threads::spawn;
use tokio::sync::watch;

use crate::base::error::{At, Result, refuse};
use crate::metrics::{Gauges, Metrics};
use crate::spec::{Config, SearchSpec};
use crate::store::{self, JournalledSearch, StateFolder};

#[derive(Default)]
pub struct DaemonSettings {
    pub state: Option<PathBuf>,
    pub store: store::Options,
    pub inbox: Option<PathBuf>,
    /// How long a file in the inbox may look unfinished, without growing, before it is read anyway.
    pub patience: Duration,
}

/// A config that a daemon can run, and its state folder, locked. Nothing has been recovered yet.
pub struct Prepared<'a> {
    config: &'a Config,
    settings: DaemonSettings,
    folder: Option<StateFolder>,
}

pub struct Daemon {
    pub searches: IndexMap<String, Arc<SearchHandle>>,
    metrics: Metrics,
    inboxes: Mutex<Vec<JoinHandle<()>>>,
    workers: Mutex<Vec<JoinHandle<()>>>,
    _folder: Option<StateFolder>,
}

impl<'a> Prepared<'a> {
    pub fn new(config: &'a Config, settings: DaemonSettings) -> Result<Self> {
        if let Some(spec) = config.searches.iter().find(|spec| !spec.definition.bootstrap.scheme.streams()) {
            let scheme = spec.definition.bootstrap.scheme;
            refuse!(
                "{}: the {scheme} bootstrap needs the sample size, so it is for `check`; use \"poisson\" or \"gaussian\"",
                spec.place()
            );
        }
        let folder = settings.state.as_deref().map(StateFolder::lock).transpose()?;
        Ok(Self { config, settings, folder })
    }

    fn open(&self, spec: &SearchSpec) -> Result<JournalledSearch> {
        let opened = match &self.folder {
            Some(folder) => folder.open(Arc::new(spec.clone()), self.settings.store),
            None => JournalledSearch::in_memory(Arc::new(spec.clone())),
        };
        opened.at(spec.place())
    }

    /// Recovers every search and starts its threads. Those in the background end once `stopping` is set.
    pub fn start(self, stopping: &watch::Receiver<bool>) -> Result<Daemon> {
        let specs = &self.config.searches;
        let opened = specs.iter().map(|spec| self.open(spec)).collect::<Result<Vec<_>>>()?;
        for name in self.folder.iter().flat_map(StateFolder::stored) {
            if specs.iter().all(|spec| spec.name != name) {
                tracing::warn!("the stored search `{name}` is not in the config, and is left as it is");
            }
        }
        let metrics = Metrics::new();
        let pool = Arc::new(auditor::pool()?);
        let mut searches = IndexMap::new();
        let mut inboxes = Vec::new();
        let mut workers = Vec::new();
        for journalled in opened {
            let (handle, worker) = worker::start(journalled, &metrics)?;
            workers.push(worker);
            auditor::start(handle.clone(), pool.clone(), stopping.clone())?;
            if let Some(inbox) = &self.settings.inbox {
                let folder = inbox.join(&handle.spec.name);
                inboxes.push(inbox::start(&folder, handle.clone(), self.settings.patience, stopping.clone())?);
            }
            searches.insert(handle.spec.name.clone(), handle);
        }
        Ok(Daemon { searches, metrics, inboxes: inboxes.into(), workers: workers.into(), _folder: self.folder })
    }
}

impl Daemon {
    /// All metrics, in Prometheus' text format.
    pub fn scrape(&self) -> String {
        let mut gauges = Gauges::default();
        for handle in self.searches.values() {
            gauges::add_search(&mut gauges, handle);
        }
        self.metrics.encode(gauges)
    }

    /// Once `stopping` is set: waits for the inboxes, and lets each worker finish its queue and checkpoint.
    pub fn finish(&self) {
        for inbox in lock(&self.inboxes).drain(..) {
            _ = inbox.join();
        }
        for handle in self.searches.values() {
            handle.stop();
        }
        for worker in lock(&self.workers).drain(..) {
            _ = worker.join();
        }
    }
}
