//! One search as the rest of the daemon sees it: a queue to its worker, and what that last published.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::Sender;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use bytes::Bytes;
use indexmap::IndexMap;
use tokio::sync::{oneshot, watch};

use super::audit_run::AuditRun;
use super::charts::ChartCache;
use super::failure::{Failure, Reason};
use super::published::{Published, unix_seconds};
use super::surveyor::{Sample, Surveyed, Surveyor};
use super::threads::lock;
use crate::base::error::{Error, Result, fault};
use crate::base::frame::Frame;
use crate::base::memory::{Budget, Claim};
use crate::base::names::shorten;
use crate::history::EntryNumber;
use crate::input::{Notes, Parsed, ReadOptions, read_models};
use crate::metrics::Counters;
use crate::results::{AdviceKey, Counsel, Disclosure, ModelDetail, PvaluePoint, Report, Standings};
use crate::search::{Receipt, Search, Selection};
use crate::spec::audits::AuditKind;
use crate::spec::{Kind, ModelSpec, SearchSpec};
use crate::store::{Followed, JournalledSearch, Origin};
use crate::view::{AuditAccount, Details, DetailsDraft, Recency, Rejection};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route {
    Observations,
    Series(Option<Kind>),
    Models,
}

impl Route {
    pub fn name(self) -> &'static str {
        match self {
            Self::Observations => "observations",
            Self::Series(_) => "series",
            Self::Models => "models",
        }
    }
}

pub enum Input {
    Observations(Arc<Frame>),
    Series(Frame, Option<Kind>),
    Models(Vec<ModelSpec>),
    Retire(Selection),
    Undo(EntryNumber),
}

/// Looks at a search right after it has accepted an input.
pub type FollowUp = Box<dyn FnOnce(&Search, &Receipt) + Send>;

/// An input, and all that came with it.
pub struct Request {
    pub input: Input,
    pub notes: Notes,
    /// Whether changed and late rows are taken, whatever the config says.
    pub revises: bool,
    pub origin: Origin,
    /// The memory that it takes until it is answered.
    pub claim: Arc<Claim>,
}

impl Request {
    pub fn new(input: Input, origin: Origin, claim: Arc<Claim>) -> Self {
        Self { input, notes: Notes::default(), revises: false, origin, claim }
    }
}

pub struct Submission {
    pub request: Request,
    pub follow_up: Option<FollowUp>,
    pub reply: oneshot::Sender<Result<Receipt>>,
}

/// A config that a worker has planned for. It takes no other job until this is followed or dropped.
pub struct PlannedConfig {
    go_ahead: oneshot::Sender<Origin>,
    followed: oneshot::Receiver<Result<Followed>>,
}

/// The worker's side of a [`PlannedConfig`].
pub struct ConfigJob {
    pub spec: Arc<SearchSpec>,
    pub planned: oneshot::Sender<Result<()>>,
    pub go_ahead: oneshot::Receiver<Origin>,
    pub followed: oneshot::Sender<Result<Followed>>,
}

fn has_stopped<E>(_: E) -> Error {
    fault!(Unavailable, "it has stopped")
}

impl PlannedConfig {
    pub fn follow(self, origin: Origin) -> Result<Followed> {
        self.go_ahead.send(origin).map_err(has_stopped)?;
        self.followed.blocking_recv().map_err(has_stopped)?
    }
}

pub enum Job {
    Submit(Box<Submission>),
    Configure(Box<ConfigJob>),
    Read(Box<dyn FnOnce(&JournalledSearch) + Send>),
    Stop,
}

struct KeptStandings {
    standings: Standings,
    of: Arc<Published>,
    until: Instant,
}

pub struct SearchHandle {
    pub name: String,
    pub budget: Arc<Budget>,
    /// Bounded by [`Self::enqueue`], since a reload may change the bound.
    pub(super) queue: Sender<Job>,
    is_closed: AtomicBool,
    pub(super) published: watch::Sender<Arc<Published>>,
    pub(super) counters: Counters,
    pub(super) audits: Mutex<IndexMap<AuditKind, Arc<AuditRun>>>,
    /// Newest first.
    rejections: Mutex<VecDeque<Rejection>>,
    pub(super) advice: Mutex<Option<(AdviceKey, Counsel)>>,
    /// Held by the reader who works out the advice, so that the others find it done. Scrapes never wait for it,
    /// and the auditor never takes it, since readers would then wait on a thread of the lowest priority.
    advising: Mutex<()>,
    /// What the rows say of their pace. The auditor keeps it up to date.
    pub(super) patience: Mutex<Option<f64>>,
    /// The last standings that a reader has needed. They take a pass over all the sums, so readers share them.
    standings: Mutex<Option<KeptStandings>>,
    charts: ChartCache<u64, Details>,
    /// By the scored rows and the models of the replay, and the last entry that rewrote its past.
    pub(super) replayed_pvalues: ChartCache<(usize, usize, EntryNumber), Vec<PvaluePoint>>,
    pub(super) surveyor: Arc<Surveyor>,
}

impl SearchHandle {
    pub fn new(queue: Sender<Job>, first: Published, counters: Counters, budget: Arc<Budget>) -> Self {
        Self {
            name: first.spec().name.clone(),
            budget,
            queue,
            is_closed: AtomicBool::new(false),
            published: watch::Sender::new(Arc::new(first)),
            counters,
            audits: Mutex::default(),
            rejections: Mutex::default(),
            advice: Mutex::default(),
            advising: Mutex::default(),
            patience: Mutex::default(),
            standings: Mutex::default(),
            charts: ChartCache::default(),
            replayed_pvalues: ChartCache::default(),
            surveyor: Arc::default(),
        }
    }

    pub fn published(&self) -> Arc<Published> {
        self.published.borrow().clone()
    }

    pub fn decode(
        &self,
        route: Route,
        bytes: Bytes,
        options: &ReadOptions,
        claim: &Arc<Claim>,
    ) -> Result<(Input, Notes)> {
        let reader = |kind| self.published().reader.for_request(&ReadOptions { kind, ..options.clone() }, claim);
        Ok(match route {
            Route::Observations => {
                let Parsed { frame, notes } = reader(None).read(bytes)?;
                (Input::Observations(frame.into()), notes)
            }
            Route::Series(kind) => {
                let Parsed { frame, notes } = reader(kind).read(bytes)?;
                (Input::Series(frame, kind), notes)
            }
            Route::Models => {
                let reader = reader(None);
                let models = ModelSpec::all_of(read_models(&bytes, &reader.settings, &reader.limits)?)?;
                let mut notes = Notes::default();
                notes.remarks = reader.notes_on_declarations(&models);
                (Input::Models(models), notes)
            }
        })
    }

    fn send(&self, job: Job) -> Result<(), Failure> {
        // Counted first, so that the worker never sees a job that the gauge has not.
        self.counters.queued.inc();
        self.queue.send(job).map_err(|_| Failure::stopping())
    }

    /// Threads that get here at the same moment may each add one job beyond the limit.
    fn enqueue(&self, job: Job) -> Result<(), Failure> {
        let limit = self.published().spec().limits.queue;
        if self.counters.queued.get() >= limit as i64 {
            let message = format!("{limit} requests are already waiting (limits.queue)");
            return Err(Failure::new(Reason::Overloaded, message));
        }
        self.send(job)
    }

    fn hand_in(
        &self,
        request: Request,
        follow_up: Option<FollowUp>,
    ) -> Result<oneshot::Receiver<Result<Receipt>>, Failure> {
        let (reply, answer) = oneshot::channel();
        self.enqueue(Job::Submit(Box::new(Submission { request, follow_up, reply }))).map(|()| answer)
    }

    /// Resolves once the input is on disk and in the report.
    pub async fn submit(&self, request: Request) -> Result<Receipt, Failure> {
        Ok(self.hand_in(request, None)?.await.map_err(|_| Failure::stopping())??)
    }

    /// As [`Self::submit`], with the answer to a `question` that is asked before any other change, and before the
    /// worker turns to its files.
    pub async fn submit_and_ask<T: Send + 'static>(
        &self,
        request: Request,
        question: impl FnOnce(&Search, &Receipt) -> T + Send + 'static,
    ) -> Result<(Receipt, T), Failure> {
        let (reply, answer) = oneshot::channel();
        let follow_up = Box::new(move |search: &Search, receipt: &Receipt| _ = reply.send(question(search, receipt)));
        let receipt = self.hand_in(request, Some(follow_up))?.await.map_err(|_| Failure::stopping())??;
        Ok((receipt, answer.await.map_err(|_| Failure::stopping())?))
    }

    /// As [`Self::submit`], from a thread of its own.
    pub fn submit_blocking(&self, request: Request) -> Result<Receipt, Failure> {
        Ok(self.hand_in(request, None)?.blocking_recv().map_err(|_| Failure::stopping())??)
    }

    /// Has the worker look at its search, between two changes.
    pub fn ask<T: Send + 'static>(
        &self,
        question: impl FnOnce(&JournalledSearch) -> T + Send + 'static,
    ) -> Result<oneshot::Receiver<T>, Failure> {
        let (reply, answer) = oneshot::channel();
        self.enqueue(Job::Read(Box::new(move |journalled| _ = reply.send(question(journalled))))).map(|()| answer)
    }

    pub async fn consult<T: Send + 'static>(
        &self,
        question: impl FnOnce(&Search) -> T + Send + 'static,
    ) -> Result<T, Failure> {
        self.ask(move |journalled| question(&journalled.search))?.await.map_err(|_| Failure::stopping())
    }

    pub fn ask_blocking<T: Send + 'static>(
        &self,
        question: impl FnOnce(&Search) -> T + Send + 'static,
    ) -> Result<T, Failure> {
        self.ask(move |journalled| question(&journalled.search))?.blocking_recv().map_err(|_| Failure::stopping())
    }

    /// Waits for the worker, however long its queue is.
    pub(super) fn plan_config(&self, spec: Arc<SearchSpec>) -> Result<PlannedConfig> {
        let (planned, plan) = oneshot::channel();
        let (go_ahead, decision) = oneshot::channel();
        let (reply, followed) = oneshot::channel();
        let job = ConfigJob { spec, planned, go_ahead: decision, followed: reply };
        self.send(Job::Configure(Box::new(job))).map_err(has_stopped)?;
        plan.blocking_recv().map_err(has_stopped)?.map(|()| PlannedConfig { go_ahead, followed })
    }

    /// Tells the inbox and the auditor to end.
    pub(super) fn close(&self) {
        self.is_closed.store(true, Ordering::Relaxed);
    }

    pub(super) fn is_closed(&self) -> bool {
        self.is_closed.load(Ordering::Relaxed)
    }

    /// Lets the worker finish its queue, checkpoint and end.
    pub(super) fn stop(&self) {
        _ = self.send(Job::Stop);
    }

    pub fn reject(&self, origin: &str, failure: &Failure) {
        self.counters.reject(failure.reason.label());
        let why = format!("{origin}: {}", shorten(&failure.message, 400));
        tracing::warn!(search = self.name, reason = failure.reason.label(), "rejected {why}");
        let mut rejections = lock(&self.rejections);
        rejections.push_front(Rejection { time: jiff::Timestamp::now().strftime("%F %TZ").to_string(), cause: why });
        rejections.truncate(10);
    }

    /// The age beyond which the last row is overdue, if that is known.
    pub fn patience(&self, published: &Published) -> Option<f64> {
        published.spec().stale_after.or(*lock(&self.patience))
    }

    pub fn recency(&self) -> Recency {
        let published = self.published();
        let updated = published.updated.filter(|_| published.report.rows > 0).map(unix_seconds);
        Recency { newest: published.data_time.or(updated), patience: self.patience(&published) }
    }

    pub fn rejections(&self) -> Vec<Rejection> {
        lock(&self.rejections).clone().into()
    }

    /// Looks at the standings, on the worker. Unless they must be `current`, those of an earlier row serve for ten times as
    /// long as they took.
    pub fn with_standings<T>(&self, search: &Search, current: bool, look: impl FnOnce(&Standings) -> T) -> T {
        // The worker publishes before it takes the next job, so the two are of the same moment.
        let published = self.published();
        let mut kept = lock(&self.standings);
        kept.take_if(|kept| {
            kept.of.version != published.version
                && (current || kept.until < Instant::now() || !kept.of.differs_only_in_rows(&published))
        });
        let kept = kept.get_or_insert_with(|| {
            let started = Instant::now();
            let standings = search.part().standings();
            KeptStandings { standings, of: published, until: started + 10 * started.elapsed() }
        });
        look(&kept.standings)
    }

    /// One model's detail, and the update that it is of.
    pub fn model_detail(self: &Arc<Self>, id: String) -> Result<(Option<ModelDetail>, Arc<Published>), Failure> {
        let handle = self.clone();
        self.ask_blocking(move |search| {
            (
                handle.with_standings(search, false, |standings| search.part().model_detail(&id, standings)),
                handle.published(),
            )
        })
    }

    /// What the page shows a reader who has the token. This may wait a moment, so call it off the runtime.
    pub fn details(self: &Arc<Self>, published: &Published) -> Details {
        let handle = self.clone();
        let best_model = published.best_model.clone();
        let draw = move || {
            let draft = handle.ask_blocking(|search| DetailsDraft::of(&search.part())).ok()?;
            draft.finish(&best_model, Vec::new()).ok()
        };
        Details { top: published.top.clone(), ..self.charts.get(published.version, draw) }
    }

    /// See [`Surveyor::survey`].
    pub fn survey(self: &Arc<Self>, published: &Published, patience: Duration) -> Option<Arc<Surveyed>> {
        let handle = self.clone();
        self.surveyor.survey(published, patience, move || {
            let publisher = handle.clone();
            // The worker publishes before it takes the next job, so the two are of the same moment.
            let sample = move |search: &Search| Sample {
                started: Instant::now(),
                of: publisher.published(),
                discoveries: search.part().discoveries(),
                census: search.part().census(),
                edges: search.part().edge_sample(),
            };
            handle.ask_blocking(sample).ok()
        })
    }

    /// Replays a sample of the models, unless the answer is known.
    pub fn advise(&self, published: &Published) -> Counsel {
        let key = published.advice_sample.key();
        if let Some((_, counsel)) = lock(&self.advice).as_ref().filter(|(known, _)| *known == key) {
            return counsel.clone();
        }
        let Ok(counsel) = published.advice_sample.counsel().inspect_err(|error| tracing::error!("{error}")) else {
            return Counsel::default();
        };
        *lock(&self.advice) = Some((key, counsel.clone()));
        counsel
    }

    /// The last run of each audit, unless a correction or a reload has made it untrue.
    pub(super) fn audit_runs(&self, published: &Published) -> IndexMap<AuditKind, Arc<AuditRun>> {
        let mut runs = lock(&self.audits).clone();
        runs.retain(|_, run| {
            run.edition.rewritten == published.edition.rewritten && Arc::ptr_eq(&run.spec, published.spec())
        });
        runs
    }

    pub fn audit_accounts(&self, published: &Published, disclosure: Disclosure) -> Vec<AuditAccount> {
        self.audit_runs(published).iter().map(|(&kind, run)| run.account(kind, &published.report, disclosure)).collect()
    }

    /// The report with its survey, its advice and the latest audits. This may take a while, so call it off the runtime.
    pub fn full_report(self: &Arc<Self>, published: &Published, disclosure: Disclosure) -> Report {
        let mut report = published.report.clone();
        if let Some(surveyed) = self.survey(published, Duration::from_secs(2)) {
            surveyed.survey.add_to_report(&mut report);
        }
        let mut report = report.disclosing(disclosure);
        let advising = lock(&self.advising);
        report.advise(self.advise(published), published.spec().definition.bootstrap.block);
        drop(advising);
        for (kind, run) in self.audit_runs(published) {
            run.show(kind, &mut report, disclosure);
        }
        report
    }
}
