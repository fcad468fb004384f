//! One search as the rest of the daemon sees it: a queue to its worker, and what that last published.

use std::collections::VecDeque;
use std::sync::mpsc::{SyncSender, TrySendError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use bytes::Bytes;
use indexmap::IndexMap;
use tokio::sync::{oneshot, watch};

use super::auditor::AuditRun;
use super::failure::{Failure, Reason};
use super::metrics::Counters;
use super::status::ChartCache;
use crate::base::error::Result;
use crate::base::frame::Frame;
use crate::base::names::shorten;
use crate::input::{Notes, Parsed, Reader, read_models};
use crate::search::{Advice, BestModel, ModelResult, Receipt, Report, Search, Summary};
use crate::spec::audits::AuditKind;
use crate::spec::{Kind, ModelSpec, SearchSpec};
use crate::store::{ContentHash, Health, JournalledSearch, PvaluePoint};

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
    Observations(Frame),
    Series(Frame, Option<Kind>),
    Models(Vec<ModelSpec>),
}

pub struct Change {
    pub input: Input,
    pub notes: Notes,
    pub content_hash: Option<ContentHash>,
    pub reply: oneshot::Sender<Result<Receipt>>,
}

pub enum Job {
    Change(Change),
    Read(Box<dyn FnOnce(&JournalledSearch) + Send>),
    Stop,
}

/// A search's state after one update. Reading it never waits for compute.
#[derive(Clone)]
pub struct Published {
    /// Rises with every change.
    pub version: u64,
    pub report: Report,
    /// The latest last. A merger asks for earlier ones when shards are a few rows apart.
    pub summaries: VecDeque<Arc<Summary>>,
    pub top: Vec<ModelResult>,
    pub pvalue_history: Arc<Vec<PvaluePoint>>,
    pub reader: Reader,
    pub best_model: BestModel,
    /// The last row's time in Unix seconds, if times are dates.
    pub data_time: Option<f64>,
    pub updated: Option<SystemTime>,
    pub health: Option<Health>,
}

/// The number of scored rows, and every model's results.
type ModelTable = (usize, Vec<ModelResult>);
type AdviceKey = (Option<Arc<str>>, usize);

pub struct SearchHandle {
    pub spec: Arc<SearchSpec>,
    pub(super) queue: SyncSender<Job>,
    pub(super) published: watch::Sender<Arc<Published>>,
    pub(super) counters: Counters,
    pub(super) audits: Mutex<IndexMap<AuditKind, Arc<AuditRun>>>,
    /// When and why, newest first.
    pub(super) rejections: Mutex<VecDeque<(String, String)>>,
    pub(super) advice: Mutex<Option<(AdviceKey, Option<Advice>)>>,
    pub(super) table: tokio::sync::Mutex<Option<(u64, Arc<ModelTable>)>>,
    pub(super) page: Mutex<ChartCache>,
}

/// What these locks guard is whole between statements, so a panic elsewhere leaves it usable.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl SearchHandle {
    pub(super) fn new(queue: SyncSender<Job>, first: Published, counters: Counters) -> Self {
        let (audits, rejections, advice, table, page) = Default::default();
        let spec = first.reader.spec.clone();
        Self {
            spec,
            queue,
            published: watch::Sender::new(Arc::new(first)),
            counters,
            audits,
            rejections,
            advice,
            table,
            page,
        }
    }

    pub(super) fn published(&self) -> Arc<Published> {
        self.published.borrow().clone()
    }

    pub(super) fn decode(&self, route: Route, bytes: Bytes) -> Result<(Input, Notes)> {
        let rows = |bytes| self.published().reader.read(bytes);
        Ok(match route {
            Route::Observations => rows(bytes).map(|Parsed { frame, notes }| (Input::Observations(frame), notes))?,
            Route::Series(kind) => rows(bytes).map(|Parsed { frame, notes }| (Input::Series(frame, kind), notes))?,
            Route::Models => (Input::Models(read_models(&bytes, &self.spec)?), Notes::default()),
        })
    }

    fn enqueue(&self, job: Job) -> Result<(), Failure> {
        // Counted first, so that the worker never sees a job that the gauge has not.
        self.counters.queued.inc();
        self.queue.try_send(job).map_err(|error| {
            self.counters.queued.dec();
            match error {
                TrySendError::Full(_) => Failure::new(
                    Reason::Overloaded,
                    format!("{} requests are already waiting (limits.queue)", self.spec.limits.queue),
                ),
                TrySendError::Disconnected(_) => Failure::stopping(),
            }
        })
    }

    /// Resolves once the input is on disk and in the report.
    pub(super) async fn submit(&self, input: Input, notes: Notes) -> Result<Receipt, Failure> {
        let (reply, answer) = oneshot::channel();
        self.enqueue(Job::Change(Change { input, notes, content_hash: None, reply }))?;
        Ok(answer.await.map_err(|_| Failure::stopping())??)
    }

    /// As [`Self::submit`], from a thread of its own.
    pub fn submit_blocking(
        &self,
        input: Input,
        notes: Notes,
        content_hash: Option<ContentHash>,
    ) -> Result<Receipt, Failure> {
        let (reply, answer) = oneshot::channel();
        self.enqueue(Job::Change(Change { input, notes, content_hash, reply }))?;
        Ok(answer.blocking_recv().map_err(|_| Failure::stopping())??)
    }

    /// Has the worker look at its search, between two changes.
    pub(super) fn ask<T: Send + 'static>(
        &self,
        question: impl FnOnce(&JournalledSearch) -> T + Send + 'static,
    ) -> Result<oneshot::Receiver<T>, Failure> {
        let (reply, answer) = oneshot::channel();
        self.enqueue(Job::Read(Box::new(move |journalled| _ = reply.send(question(journalled))))).map(|()| answer)
    }

    pub(super) fn ask_blocking<T: Send + 'static>(&self, question: fn(&Search) -> T) -> Result<T, Failure> {
        self.ask(move |journalled| question(&journalled.search))?.blocking_recv().map_err(|_| Failure::stopping())
    }

    /// Lets the worker finish its queue, checkpoint and end.
    pub(super) fn stop(&self) {
        _ = self.queue.send(Job::Stop);
    }

    pub(super) fn reject(&self, origin: &str, failure: &Failure) {
        self.counters.reject(failure.reason);
        let why = format!("{origin}: {}", shorten(&failure.message, 400));
        tracing::warn!(search = self.spec.name, reason = failure.reason.label(), "rejected {why}");
        let mut rejections = lock(&self.rejections);
        rejections.push_front((jiff::Timestamp::now().strftime("%F %TZ").to_string(), why));
        rejections.truncate(10);
    }

    /// The block length that suits the best model. Replays that model unless the answer is known.
    pub(super) fn advise(&self, published: &Published) -> Option<Advice> {
        let key = published.best_model.advice_key();
        if let Some((_, advice)) = lock(&self.advice).as_ref().filter(|(known, _)| *known == key) {
            return *advice;
        }
        let advice = published.best_model.advice().inspect_err(|error| tracing::error!("{error}")).ok()?;
        *lock(&self.advice) = Some((key, advice));
        advice
    }

    /// The report with its advice and the latest audits. This may take a while, so call it off the runtime.
    pub(super) fn full_report(&self, published: &Published) -> Report {
        let mut report = published.report.clone();
        report.advise(self.advise(published));
        let audits = lock(&self.audits).clone();
        for (kind, run) in audits {
            run.show(kind, &mut report);
        }
        report
    }
}
