//! Keeps a search's [`Survey`], which is taken when a reader asks, for the readers after that one.

use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::handle::{Published, SearchHandle};
use super::threads::{lock, spawn};
use crate::results::{RecentRows, Survey};

/// A survey, and the update that it is of.
pub struct Surveyed {
    pub survey: Survey,
    of: Arc<Published>,
    /// The time of the work itself, without any wait for the worker.
    pub took: Duration,
}

#[derive(Default)]
struct State {
    latest: Option<Arc<Surveyed>>,
    is_under_way: bool,
}

#[derive(Default)]
pub struct Surveyor {
    state: Mutex<State>,
    finished: Condvar,
    recent_rows: Mutex<RecentRows>,
}

impl SearchHandle {
    /// The last survey, if it serves for what is `published`. This never waits.
    pub(super) fn last_survey(&self, published: &Published) -> Option<Arc<Surveyed>> {
        lock(&self.surveyor.state).latest.clone().filter(|survey| survey.of.differs_only_in_rows(published))
    }

    /// A survey of what is `published`, or else the last one if that takes longer than the reader's `patience`.
    /// One survey is under way at a time, so readers cannot fill the worker's queue.
    pub fn survey(self: &Arc<Self>, published: &Published, patience: Duration) -> Option<Arc<Surveyed>> {
        let lacks_it = |state: &mut State| {
            let is_lacking = state.latest.as_ref().is_none_or(|survey| survey.of.version < published.version);
            if is_lacking && !state.is_under_way {
                let handle = self.clone();
                state.is_under_way = spawn("survey", move || handle.take_survey()).is_ok();
            }
            is_lacking
        };
        let waited = self.surveyor.finished.wait_timeout_while(lock(&self.surveyor.state), patience, lacks_it);
        drop(waited.unwrap_or_else(PoisonError::into_inner));
        self.last_survey(published)
    }

    fn take_survey(self: Arc<Self>) {
        let handle = self.clone();
        // The worker publishes before it takes the next job, so the two are of the same moment.
        let asked = self.ask_blocking(move |search| {
            (Instant::now(), handle.published(), search.part().discoveries(), search.part().edge_sample())
        });
        let survey = asked.ok().map(|(started, of, discoveries, edges)| {
            let recent = lock(&self.surveyor.recent_rows).advantages(&edges);
            Arc::new(Surveyed { survey: Survey { discoveries, recent }, of, took: started.elapsed() })
        });
        let mut state = lock(&self.surveyor.state);
        state.is_under_way = false;
        // Readers who were woken by a refusal would only ask again.
        if survey.is_some() {
            state.latest = survey;
            self.surveyor.finished.notify_all();
        }
    }
}
