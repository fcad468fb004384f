//! Keeps a search's [`Survey`], which is taken when a reader asks, for the readers after that one.

use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::published::Published;
use super::threads::{lock, spawn};
use crate::results::{Census, Discoveries, RecentRows, RecentSample, Survey};

/// What the worker gives for a survey, all of one moment.
pub struct Sample {
    pub started: Instant,
    pub of: Arc<Published>,
    pub discoveries: Option<Discoveries>,
    pub census: Option<Census>,
    pub edges: RecentSample,
}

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

impl Surveyor {
    /// The last survey, if it serves for what is `published`. This never waits.
    pub fn last(&self, published: &Published) -> Option<Arc<Surveyed>> {
        lock(&self.state).latest.clone().filter(|survey| survey.of.differs_only_in_rows(published))
    }

    /// A survey of what is `published`, or else the last one if that takes longer than the reader's `patience`.
    /// One survey is under way at a time, so readers cannot fill the worker's queue.
    pub fn survey(
        self: &Arc<Self>,
        published: &Published,
        patience: Duration,
        sample: impl Fn() -> Option<Sample> + Clone + Send + 'static,
    ) -> Option<Arc<Surveyed>> {
        let lacks_it = |state: &mut State| {
            let is_lacking = state.latest.as_ref().is_none_or(|survey| survey.of.version < published.version);
            if is_lacking && !state.is_under_way {
                let (surveyor, sample) = (self.clone(), sample.clone());
                state.is_under_way = spawn("survey", move || surveyor.finish(sample())).is_ok();
            }
            is_lacking
        };
        let waited = self.finished.wait_timeout_while(lock(&self.state), patience, lacks_it);
        drop(waited.unwrap_or_else(PoisonError::into_inner));
        self.last(published)
    }

    fn finish(&self, sample: Option<Sample>) {
        let survey = sample.map(|Sample { started, of, discoveries, census, edges }| {
            let recent = lock(&self.recent_rows).advantages(&edges);
            Arc::new(Surveyed { survey: Survey { discoveries, census, recent }, of, took: started.elapsed() })
        });
        let mut state = lock(&self.state);
        state.is_under_way = false;
        // Readers who were woken by a refusal would only ask again.
        if survey.is_some() {
            state.latest = survey;
            self.finished.notify_all();
        }
    }
}
