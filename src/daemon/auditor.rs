//! Runs a search's audits and refreshes its survey, its advice and its patience, in the background and on snapshots.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder};

use super::audit_run::AuditRun;
use super::handle::SearchHandle;
use super::threads::{lock, spawn};
use crate::base::error::{Result, fault};
use crate::search::Search;

/// Threads of their own, at the lowest priority, so that ingestion never queues behind an audit.
pub fn pool() -> Result<ThreadPool> {
    let lower_priority = |_| {
        #[cfg(target_os = "linux")]
        let _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), 19);
    };
    let builder =
        ThreadPoolBuilder::new().thread_name(|_| "audit".into()).stack_size(crate::STACK).start_handler(lower_priority);
    builder.build().map_err(|error| fault!(Unavailable, "starting the audit threads: {error}"))
}

/// The thread is left behind at exit: an unfinished audit loses nothing.
pub fn start(handle: Arc<SearchHandle>, pool: Arc<ThreadPool>) -> Result<()> {
    let work = move || {
        let mut next_advice = Instant::now();
        let mut next_survey = Instant::now();
        let mut paced_version = None;
        while !handle.is_closed() {
            let spec = handle.published().spec().clone();
            for (kind, settings) in spec.audits.configured() {
                let published = handle.published();
                let report = &published.report;
                let is_due = |last: &Arc<AuditRun>| last.is_outdated(report, published.edition, settings.every);
                if report.rows > 0
                    && handle.audit_runs(&published).get(&kind).is_none_or(is_due)
                    && let Ok(snapshot) = handle.ask_blocking(Search::snapshot)
                    && let Some(run) =
                        pool.install(|| AuditRun::charged_to(&handle.budget.background_claim(), snapshot, kind))
                {
                    lock(&handle.audits).insert(kind, Arc::new(run));
                }
            }
            // Scrapes only read the last survey.
            if Instant::now() >= next_survey {
                let survey = handle.survey(&handle.published(), Duration::from_secs(1));
                next_survey = Instant::now()
                    + survey.map_or(Duration::ZERO, |survey| 100 * survey.took).max(Duration::from_secs(1));
            }
            if let started = Instant::now()
                && started >= next_advice
            {
                let published = handle.published();
                pool.install(|| handle.advise(&published));
                if paced_version.replace(published.version) != Some(published.version) {
                    let patience =
                        published.data_time.and_then(|_| pool.install(|| published.reader.history.patience()).ok()?);
                    *lock(&handle.patience) = patience;
                }
                next_advice = started + (100 * started.elapsed()).max(Duration::from_secs(1));
            }
            std::thread::sleep(Duration::from_millis(200));
        }
    };
    spawn("auditor", work).map(drop)
}
