//! The threads of one search, from their start to their end.

use std::sync::Arc;
use std::thread::JoinHandle;

use super::handle::SearchHandle;
use super::{Daemon, auditor, inbox, worker};
use crate::base::error::Result;
use crate::store::JournalledSearch;

pub struct RunningSearch {
    pub handle: Arc<SearchHandle>,
    worker: JoinHandle<()>,
    inbox: Option<JoinHandle<()>>,
}

impl Daemon {
    pub(super) fn run(&self, journalled: JournalledSearch) -> Result<RunningSearch> {
        let (handle, worker) = worker::start(journalled, &self.metrics)?;
        let mut running = RunningSearch { handle: handle.clone(), worker, inbox: None };
        let started = auditor::start(handle.clone(), self.audit_pool.clone()).and_then(|()| {
            let start = |folder| inbox::start(folder, handle, self.settings.patience);
            self.settings.inbox.as_deref().map(start).transpose()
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
