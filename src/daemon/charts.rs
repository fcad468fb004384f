//! Keeps the charts that take a pass over the sums or the history, so that readers cannot slow ingestion.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::threads::{lock, spawn};

#[derive(Clone, Default)]
pub struct ChartCache<Version, Charts>(Arc<Mutex<Cached<Version, Charts>>>);

#[derive(Default)]
struct Cached<Version, Charts> {
    charts: Charts,
    /// The version of the search that the charts show, if they could be drawn.
    version: Option<Version>,
    /// They are redrawn for at most a tenth of the time.
    next: Option<Instant>,
    is_redrawing: bool,
}

impl<Version, Charts> ChartCache<Version, Charts>
where
    Version: Copy + PartialEq + Send + 'static,
    Charts: Clone + Default + Send + 'static,
{
    /// Waits a moment for the charts of this `version`, and otherwise gives the last ones.
    pub fn get(&self, version: Version, draw: impl FnOnce() -> Option<Charts> + Send + 'static) -> Charts {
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
        cached.charts.clone()
    }

    fn redraw(&self, version: Version, draw: impl FnOnce() -> Option<Charts>) {
        let started = Instant::now();
        let charts = draw();
        let next = Some(started + 10 * started.elapsed());
        let version = charts.is_some().then_some(version);
        *lock(&self.0) = Cached { charts: charts.unwrap_or_default(), version, next, is_redrawing: false };
    }
}
