//! Keeps the charts that take a pass over the sums or the history, so that readers cannot slow ingestion.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::threads::{lock, spawn};
use crate::view::Details;

#[derive(Clone, Default)]
pub struct ChartCache(Arc<Mutex<Cached>>);

#[derive(Default)]
struct Cached {
    details: Details,
    /// The version of the search that the charts show, if they were drawn whole.
    version: Option<u64>,
    /// They are redrawn for at most a tenth of the time.
    next: Option<Instant>,
    is_redrawing: bool,
}

pub struct Drawn {
    pub details: Details,
    pub is_whole: bool,
}

impl ChartCache {
    /// Waits a moment for the charts of this `version`, and otherwise gives the last ones.
    pub fn get(&self, version: u64, draw: impl FnOnce() -> Drawn + Send + 'static) -> Details {
        let mut cached = lock(&self.0);
        let has_rested = cached.next.is_none_or(|next| next <= Instant::now());
        if cached.version != Some(version) && !cached.is_redrawing && has_rested {
            let (done, finished) = std::sync::mpsc::channel::<()>();
            let cache = self.clone();
            let redraw = move || {
                cache.redraw(version, draw);
                drop(done);
            };
            cached.is_redrawing = spawn("charts", redraw).is_ok();
            drop(cached);
            _ = finished.recv_timeout(Duration::from_secs(1));
            cached = lock(&self.0);
        }
        cached.details.clone()
    }

    fn redraw(&self, version: u64, draw: impl FnOnce() -> Drawn) {
        let started = Instant::now();
        let Drawn { details, is_whole } = draw();
        let next = Some(started + 10 * started.elapsed());
        *lock(&self.0) = Cached { details, version: is_whole.then_some(version), next, is_redrawing: false };
    }
}
