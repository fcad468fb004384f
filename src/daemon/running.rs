//! The threads of one search, from their start to their end.

use std::sync::Arc;
use std::thread::JoinHandle;

use rayon::ThreadPool;

use super::handle::SearchHandle;
use super::inbox::Inboxes;
use super::{auditor, worker};
use crate::base::error::Result;
use crate::metrics::Metrics;
use crate::store::JournalledSearch;

pub struct RunningSearch {
    pub handle: Arc<SearchHandle>,
    worker: JoinHandle<()>,
    inbox: Option<JoinHandle<()>>,
}

impl RunningSearch {
    /// Starts the worker and the auditor, and the reader of its inbox if there are `inboxes`.
    pub fn start(
        journalled: JournalledSearch,
        metrics: &Metrics,
        audit_pool: Arc<ThreadPool>,
        inboxes: Option<&Inboxes>,
    ) -> Result<Self> {
        let (handle, worker) = worker::start(journalled, metrics)?;
        let mut running = Self { handle: handle.clone(), worker, inbox: None };
        let started = auditor::start(handle.clone(), audit_pool)
            .and_then(|()| inboxes.map(|inboxes| inboxes.start(handle)).transpose());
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
