//! One timed run of an audit.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use serde_json::json;

use crate::audit::{self, AuditResult, StepProgress};
use crate::base::error::{Error, Result, fault};
use crate::base::memory::Claim;
use crate::history::Edition;
use crate::results::{AuditStatus, Disclosure, Report, Snapshot};
use crate::spec::SearchSpec;
use crate::spec::audits::AuditKind;
use crate::view::units::Units;
use crate::view::{AuditAccount, Narrator, audit_chart};

/// One run of one audit, and the state of the search that it is true of.
pub struct AuditRun {
    pub result: Result<AuditResult>,
    pub rows: usize,
    pub scored: usize,
    pub models: usize,
    pub edition: Edition,
    pub spec: Arc<SearchSpec>,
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
            models: snapshot.tried,
            edition: snapshot.edition,
            spec: snapshot.spec.clone(),
            duration: started.elapsed(),
            finished: SystemTime::now(),
        }
    }

    /// As [`Self::new`], within a daemon's memory. `None` while other work is using that.
    pub(super) fn charged_to(claim: &Arc<Claim>, mut snapshot: Snapshot, kind: AuditKind) -> Option<Self> {
        let spec = snapshot.spec.clone();
        Arc::make_mut(&mut snapshot.spec).limits = spec.limits.charged_to(claim);
        let run = Self { spec, ..Self::new(&snapshot, kind, &|_| ()) };
        (!run.result.as_ref().is_err_and(|error| error.is_passing())).then_some(run)
    }

    pub(super) fn is_outdated(&self, report: &Report, edition: Edition, every: Option<usize>) -> bool {
        // Unless `every` asks for more, an audit works for at most a tenth of the time.
        let has_rested = self.finished.elapsed().map_or(true, |age| age >= 9 * self.duration);
        let has_new_rows = match every {
            Some(every) if report.scored >= self.scored.saturating_add(every) => return true,
            Some(_) if self.result.is_ok() => false,
            _ => report.rows > self.rows,
        };
        // An audit of fewer models than were tried would understate its p-values.
        has_rested && (has_new_rows || report.models != self.models || edition != self.edition)
    }

    /// An error may name a model.
    fn excuse(error: &Error, disclosure: Disclosure) -> String {
        match disclosure {
            Disclosure::Everything => error.to_string(),
            _ => "it has no result; the token shows why".into(),
        }
    }

    pub fn account(&self, kind: AuditKind, report: &Report, disclosure: Disclosure) -> AuditAccount {
        let settings = self.spec.audits.configured().into_iter().find(|&(configured, _)| configured == kind);
        let level = settings.map_or(self.spec.level, |(_, settings)| settings.level(self.spec.level));
        let (text, table) = match &self.result {
            Ok(result) => {
                Narrator { level, units: Units::of(report), disclosure, has_absences: report.missing > 0 }.tell(result)
            }
            Err(error) => (format!("No answer: {}.", Self::excuse(error, disclosure)), Vec::new()),
        };
        let chart = self.result.as_ref().ok().and_then(|result| audit_chart(result, report));
        AuditAccount { kind, scored: self.scored, text, table, chart }
    }

    pub fn show(&self, kind: AuditKind, report: &mut Report, disclosure: Disclosure) {
        let result = match &self.result {
            Ok(result) => result.disclosing(disclosure),
            Err(error) => json!({ "error": Self::excuse(error, disclosure) }),
        };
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
