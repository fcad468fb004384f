//! Runs a search's audits and refreshes its advice, in the background and on snapshots.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use rayon::{ThreadPool, ThreadPoolBuilder};
use serde_json::json;
use tokio::sync::watch;

use super::handle::{SearchHandle, lock};
use crate::audit::{self, AuditResult, StepProgress};
use crate::base::error::{Result, fault};
use crate::search::{AuditStatus, Report, Search, Snapshot};
use crate::spec::audits::AuditKind;

/// One run of one audit, and the state of the search that it is true of.
pub struct AuditRun {
    pub result: Result<AuditResult>,
    pub rows: usize,
    pub scored: usize,
    pub models: usize,
    pub duration: Duration,
    pub finished: SystemTime,
}

impl AuditRun {
    pub fn new(snapshot: &Snapshot, kind: AuditKind, progress: StepProgress) -> Self {
        let started = Instant::now();
        // An audit holds nothing but its snapshot, so even a bug in one harms nothing else.
        let result = catch_unwind(AssertUnwindSafe(|| audit::run_typed(snapshot, kind, progress)));
        Self {
            result: result.unwrap_or_else(|_| Err(fault!(Unavailable, "the audit failed unexpectedly; see the log"))),
            rows: snapshot.history.len(),
            scored: snapshot.scored,
            models: snapshot.models.len(),
            duration: started.elapsed(),
            finished: SystemTime::now(),
        }
    }

    fn is_outdated(&self, report: &Report, every: Option<usize>) -> bool {
        // Unless `every` asks for more, an audit works for at most a tenth of the time.
        let has_rested = self.finished.elapsed().map_or(true, |age| age >= 9 * self.duration);
        let has_new_rows = match every {
            Some(every) if report.scored >= self.scored.saturating_add(every) => return true,
            Some(_) if self.result.is_ok() => false,
            _ => report.rows > self.rows,
        };
        // An audit of fewer models than were tried would understate its p-values.
        has_rested && (has_new_rows || report.models != self.models)
    }

    pub fn show(&self, kind: AuditKind, report: &mut Report) {
        let result =
            self.result.as_ref().map_or_else(|error| json!({ "error": error.to_string() }), AuditResult::to_json);
        report.audits.insert(kind, result);
        let status = AuditStatus {
            success: self.result.is_ok(),
            rows: self.rows,
            scored: self.scored,
            models: self.models,
            duration_seconds: self.duration.as_secs_f64(),
            age_seconds: self.finished.elapsed().unwrap_or_default().as_secs(),
        };
        report.audit_runs.insert(kind, status);
    }
}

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
pub fn start(handle: Arc<SearchHandle>, pool: Arc<ThreadPool>, stopping: watch::Receiver<bool>) -> Result<()> {
    let work = move || {
        let mut next_advice = Instant::now();
        while !*stopping.borrow() {
            for (kind, settings) in handle.spec.audits.configured() {
                let report = &handle.published().report;
                let is_due = |last: &Arc<AuditRun>| last.is_outdated(report, settings.every);
                if report.rows > 0
                    && lock(&handle.audits).get(&kind).is_none_or(is_due)
                    && let Ok(snapshot) = handle.ask_blocking(Search::snapshot)
                {
                    let run = pool.install(|| AuditRun::new(&snapshot, kind, &|_| ()));
                    lock(&handle.audits).insert(kind, Arc::new(run));
                }
            }
            if let started = Instant::now()
                && started >= next_advice
            {
                pool.install(|| handle.advise(&handle.published()));
                next_advice = started + (100 * started.elapsed()).max(Duration::from_secs(1));
            }
            std::thread::sleep(Duration::from_millis(200));
        }
    };
    super::spawn("auditor", work).map(drop)
}
