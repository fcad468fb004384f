//! Gathers what the status page shows, without letting its readers slow ingestion.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Daemon;
use super::handle::{Published, SearchHandle, lock};
use crate::search::Search;
use crate::view::{self, Details, POINTS, Section};

/// The two charts that take a pass over the sums or the history.
#[derive(Default)]
pub struct ChartCache {
    details: Details,
    version: Option<u64>,
    /// They are redrawn for at most a tenth of the time.
    next: Option<Instant>,
    is_refreshing: bool,
}

fn refresh(handle: &SearchHandle, published: &Published) {
    let started = Instant::now();
    let running_tests = handle.ask_blocking(|search: &Search| search.running_tests(POINTS)).ok();
    let cumulative = published.best_model.cumulative(POINTS).ok();
    *lock(&handle.page) = ChartCache {
        version: (running_tests.is_some() && cumulative.is_some()).then_some(published.version),
        details: Details {
            running_tests: running_tests.unwrap_or_default(),
            cumulative: cumulative.unwrap_or_default(),
            top: Vec::new(),
        },
        next: Some(started + 10 * started.elapsed()),
        is_refreshing: false,
    };
}

/// Waits a moment for fresh charts, and otherwise gives the last ones.
fn details(handle: &Arc<SearchHandle>, published: &Arc<Published>) -> Details {
    let mut cached = lock(&handle.page);
    if !cached.is_refreshing
        && cached.version != Some(published.version)
        && cached.next.is_none_or(|next| next <= Instant::now())
    {
        let (done, finished) = std::sync::mpsc::channel::<()>();
        let shared = handle.clone();
        let published = published.clone();
        let redraw = move || {
            refresh(&shared, &published);
            drop(done);
        };
        cached.is_refreshing = super::spawn("charts", redraw).is_ok();
        drop(cached);
        _ = finished.recv_timeout(Duration::from_secs(1));
        cached = lock(&handle.page);
    }
    Details { top: published.top.clone(), ..cached.details.clone() }
}

pub fn render(daemon: &Daemon, is_trusted: bool) -> String {
    let gather = |handle: &Arc<SearchHandle>| {
        let published = handle.published();
        let rejections = Vec::from(lock(&handle.rejections).clone());
        (handle.full_report(&published), is_trusted.then(|| (details(handle, &published), rejections)), published)
    };
    let gathered: Vec<_> = daemon.searches.values().map(gather).collect();
    let sections = gathered.iter().map(|(report, private, published)| Section {
        report,
        pvalue_history: &published.pvalue_history,
        replicate_maxima: published.summaries.back().map_or(&[], |summary| summary.replicate_maxima()),
        details: private.as_ref().map(|(details, _)| details),
        rejections: private.as_ref().map(|(_, rejections)| &rejections[..]),
    });
    view::page(&Vec::from_iter(sections), true)
}
