//! The daemon's runtime: a worker thread per search, with the inbox and the audits around it. It knows no HTTP.

mod audit_run;
mod auditor;
mod charts;
mod failure;
mod gaps;
mod gauges;
mod handle;
mod inbox;
mod machine;
mod published;
mod reload;
mod remedy;
mod running;
mod surveyor;
mod threads;
mod worker;

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

pub use audit_run::AuditRun;
pub use failure::{Committed, Failure, Reason};
pub use handle::{Input, Request, Route, SearchHandle};
use inbox::Inboxes;
use indexmap::IndexMap;
pub use machine::usable_memory;
use rayon::ThreadPool;
pub use reload::Reloaded;
use running::RunningSearch;
pub use threads::{lock, spawn};

use crate::base::error::Result;
use crate::base::memory::Budget;
use crate::metrics::{Gauges, Metrics, Scrape};
use crate::results::{Disclosure, NoPvalues, PvaluePoint, Report};
use crate::spec::{Config, Limits};
use crate::store::{self, Origin, StateFolder};

#[derive(Default)]
pub struct DaemonSettings {
    pub state: Option<PathBuf>,
    pub store: store::Options,
    pub inbox: Option<PathBuf>,
    /// How long a file in the inbox may look unfinished, without growing, before it is read anyway.
    pub patience: Duration,
}

/// What a daemon serves under one config.
#[derive(Default)]
pub struct Served {
    pub searches: IndexMap<String, Arc<SearchHandle>>,
    /// The searches that could not be recovered.
    pub broken: Vec<String>,
    pub limits: Limits,
}

impl Served {
    /// What anyone may know of a broken search.
    pub const BREAKAGE: &str = "it could not be recovered; the daemon's log says why, and how to put it right";

    pub fn broken_reports(&self) -> impl Iterator<Item = Report> {
        self.broken.iter().map(|name| {
            let mut report = Report { search: name.clone(), ..Report::default() };
            report.explain_absence(NoPvalues::Withdrawn(Self::BREAKAGE.into()));
            report
        })
    }
}

pub struct Daemon {
    settings: DaemonSettings,
    folder: Option<StateFolder>,
    inboxes: Option<Inboxes>,
    pub budget: Arc<Budget>,
    metrics: Metrics,
    audit_pool: Arc<ThreadPool>,
    /// Readers take this lock only for a moment, and so never wait for a reload.
    served: Mutex<Arc<Served>>,
    /// Held throughout a reload. `None` once the daemon has finished.
    running: Mutex<Option<Vec<RunningSearch>>>,
    has_failed_to_reload: AtomicBool,
}

impl Daemon {
    /// A daemon that has locked its state folder, and has no searches yet.
    pub fn new(settings: DaemonSettings) -> Result<Self> {
        Ok(Self {
            folder: settings.state.as_deref().map(StateFolder::lock).transpose()?,
            inboxes: settings.inbox.as_deref().map(|root| Inboxes::new(root, settings.patience)),
            settings,
            budget: Budget::unlimited(),
            metrics: Metrics::new(),
            audit_pool: Arc::new(auditor::pool()?),
            served: Mutex::default(),
            running: Mutex::new(Some(Vec::new())),
            has_failed_to_reload: AtomicBool::new(false),
        })
    }

    /// Recovers every search, and starts its threads.
    pub fn start(&self, config: &Config) -> Result<()> {
        self.follow(|| Ok(config.clone()), self.settings.store, &Origin::config(None))?;
        for name in self.folder.iter().flat_map(StateFolder::stored) {
            if config.searches.iter().all(|spec| spec.name != name) {
                tracing::warn!("the stored search `{name}` is not in the config, and is left as it is");
            }
        }
        Ok(())
    }

    pub fn served(&self) -> Arc<Served> {
        lock(&self.served).clone()
    }

    /// A search's p-values over time, for its chart. This may wait a moment, so call it off the runtime.
    pub fn pvalue_history(&self, handle: &Arc<SearchHandle>) -> Vec<PvaluePoint> {
        gaps::pvalue_history(handle, &handle.published(), self.audit_pool.clone())
    }

    /// All metrics.
    pub fn scrape(&self, disclosure: Disclosure) -> Scrape {
        let mut gauges = Gauges::default();
        gauges.set(
            "config_last_reload_successful",
            "Whether the daemon took its config when it last read it.",
            &[],
            f64::from(!self.has_failed_to_reload.load(Ordering::Relaxed)),
        );
        gauges.set(
            "memory_limit_bytes",
            "The memory that searches, requests and audits share.",
            &[],
            self.budget.limit(),
        );
        let served = self.served();
        let states =
            served.searches.keys().map(|name| (name, true)).chain(served.broken.iter().map(|name| (name, false)));
        for (name, is_up) in states {
            gauges.set("search_up", "Whether the search could be recovered.", &[("search", name)], f64::from(is_up));
        }
        for handle in served.searches.values() {
            gauges::add_search(&mut gauges, handle, disclosure);
        }
        let searches = served.searches.keys().chain(&served.broken).cloned().collect();
        Scrape { searches, families: self.metrics.gather(gauges) }
    }

    /// Waits for the inboxes, and lets each worker finish its queue and checkpoint.
    pub fn finish(&self) {
        running::finish(lock(&self.running).take().unwrap_or_default());
    }
}
