//! The threads of one search, from their start to their end.

use std::path::Path;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use rayon::ThreadPool;

use super::handle::SearchHandle;
use super::{auditor, inbox, worker};
use crate::base::error::Result;
use crate::metrics::Metrics;
use crate::store::JournalledSearch;

pub struct RunningSearch {
    pub handle: Arc<SearchHandle>,
    worker: JoinHandle<()>,
    inbox: Option<JoinHandle<()>>,
}

impl RunningSearch {
    /// Starts the worker and the auditor, and the watcher of the `inbox` if there is one.
    pub fn start(
        journalled: JournalledSearch,
        metrics: &Metrics,
        audit_pool: Arc<ThreadPool>,
        inbox: Option<&Path>,
        patience: Duration,
    ) -> Result<Self> {
        let (handle, worker) = worker::start(journalled, metrics)?;
        let mut running = Self { handle: handle.clone(), worker, inbox: None };
        let started = auditor::start(handle.clone(), audit_pool).and_then(|()| {
            let start = |folder| inbox::start(folder, handle, patience);
            inbox.map(start).transpose()
        });
        match started {
            Ok(inbox) => running.inbox = inbox,
            Err(error) => {
                finish(vec![running]);
                return Err(error);
            }
        }
        Ok(running)
    }
}

/// Each step is begun for all the searches before it is awaited for any.
pub fn finish(mut searches: Vec<RunningSearch>) {
    for search in &searches {
        search.handle.close();
    }
    for inbox in searches.iter_mut().filter_map(|search| search.inbox.take()) {
        _ = inbox.join();
    }
    for search in &searches {
        search.handle.stop();
    }
    for search in searches {
        _ = search.worker.join();
        search.handle.counters.unregister();
    }
}
