//! The thread that owns a search. It applies changes in order, and publishes after each.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant, SystemTime};

use super::failure::Reason;
use super::handle::{ConfigJob, Input, Job, Request, SearchHandle, Submission};
use super::published::Published;
use super::remedy;
use super::threads::spawn;
use crate::base::error::{ErrorKind, Result, fault};
use crate::base::frame::Frame;
use crate::base::time::SECOND;
use crate::history::piece_rows;
use crate::input::Reader;
use crate::metrics::Metrics;
use crate::results::Results;
use crate::search::{Delivery, Receipt};
use crate::spec::Revisions;
use crate::store::{Applied, Followed, JournalledSearch};

/// The models that are published with every update.
pub const TOP: usize = 10;
const SUMMARIES_KEPT: usize = 32;
/// How often an idle worker looks after its files.
const TICK: Duration = Duration::from_secs(1);

pub fn start(mut journalled: JournalledSearch, metrics: &Metrics) -> Result<(Arc<SearchHandle>, JoinHandle<()>)> {
    let (queue, jobs) = channel();
    let handle = Arc::new(SearchHandle::new(
        queue,
        publish(&mut journalled, None),
        metrics.counters(&journalled.search.spec().name, &Reason::COUNTED.map(Reason::label)),
        journalled.budget().clone(),
    ));
    let worker = Worker { journalled, handle: handle.clone(), jobs, next: None, files_checked: Instant::now() };
    Ok((handle, spawn("worker", move || worker.run())?))
}

fn publish(journalled: &mut JournalledSearch, before: Option<&Published>) -> Published {
    journalled.search.set_clock(SystemTime::now());
    let health = journalled.health();
    let search = &journalled.search;
    let Results { summary, mut report, top, best_model } = search.results(TOP);
    let watchlist = before.map(|before| before.watchlist.clone()).unwrap_or_default().updated(&search.part());
    report.warn(watchlist.warnings(&search.part()));
    let summary = Arc::new(summary);
    let mut summaries = before
        .filter(|_| search.spec().definition.shard.is_some())
        .filter(|before| {
            before.edition == search.contents().ledger.edition && Arc::ptr_eq(before.spec(), search.spec())
        })
        .map_or(VecDeque::new(), |before| before.summaries.clone());
    summaries.retain(|earlier| earlier.scored < summary.scored);
    summaries.push_back(summary);
    summaries.drain(..summaries.len().saturating_sub(SUMMARIES_KEPT));
    journalled.pvalue_history.record(&report);
    let is_dated = search.contents().axis().is_some_and(|axis| axis.is_calendar());
    Published {
        version: before.map_or(0, |before| before.version + 1),
        edition: search.contents().ledger.edition,
        summaries,
        top,
        watched: watchlist.rows(&search.part()),
        watchlist,
        pvalue_history: journalled.pvalue_history.points.clone(),
        reader: Reader::new(search),
        best_model,
        advice_sample: search.part().advice_sample(),
        data_time: search.contents().history.last_time().filter(|_| is_dated).map(|time| time as f64 / SECOND as f64),
        updated: before.map_or(journalled.last_written(), |_| Some(SystemTime::now())),
        health,
        footprint: search.footprint(),
        report,
    }
}

struct Worker {
    journalled: JournalledSearch,
    handle: Arc<SearchHandle>,
    jobs: Receiver<Job>,
    /// A job that was taken from the queue but did not belong to the last batch.
    next: Option<Job>,
    files_checked: Instant,
}

/// Ends the process if the worker panics. Its search may be half updated, so the only safe
/// report is the one that a restart rebuilds from the journal.
struct AbortOnPanic;

impl Drop for AbortOnPanic {
    fn drop(&mut self) {
        if std::thread::panicking() {
            std::process::abort();
        }
    }
}

impl Worker {
    fn run(mut self) {
        let _abort_on_panic = AbortOnPanic;
        loop {
            let received = || self.jobs.recv_timeout(TICK).inspect(|_| self.handle.counters.queued.dec());
            match self.next.take().map_or_else(received, Ok) {
                Ok(Job::Submit(submission)) => self.submit(*submission),
                Ok(Job::Configure(job)) => self.configure(*job),
                Ok(Job::Read(read)) => read(&self.journalled),
                Err(RecvTimeoutError::Timeout) => self.journalled.probe(),
                Ok(Job::Stop) | Err(RecvTimeoutError::Disconnected) => return self.journalled.checkpoint(),
            }
            if self.files_checked.elapsed() >= TICK {
                self.repair_missing_files();
            }
            self.journalled.maintain();
            self.publish_health();
            self.follow_clock();
        }
    }

    fn repair_missing_files(&mut self) {
        self.files_checked = Instant::now();
        if self.journalled.repair_missing_files() {
            self.publish_again();
        }
    }

    /// Repairs a damaged history file that a request has come upon. The same request then succeeds, so it is told to
    /// come again.
    fn repair_after(&mut self, outcome: Result<Receipt>) -> Result<Receipt> {
        let has_met_damage = outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::Damaged)
            || self.journalled.search.scoring_failure().is_some();
        if !has_met_damage || !self.journalled.repair_damaged_files() {
            return outcome;
        }
        self.publish_again();
        outcome.map_err(|error| fault!(Unavailable, "{error}. That is done, so send this again"))
    }

    /// Publishes again when time alone changes whether the last row lies in the future.
    fn follow_clock(&mut self) {
        let future = self.journalled.search.contents().future_time();
        self.journalled.search.set_clock(SystemTime::now());
        if self.journalled.search.contents().future_time() != future {
            self.publish_again();
        }
    }

    /// After a change that is no input.
    fn publish_again(&mut self) {
        let before = self.handle.published();
        let published = Published { updated: before.updated, ..publish(&mut self.journalled, Some(&before)) };
        self.handle.published.send_replace(Arc::new(published));
    }

    fn configure(&mut self, ConfigJob { spec, planned, go_ahead, followed }: ConfigJob) {
        let started = Instant::now();
        self.repair_missing_files();
        let plan = match self.journalled.plan_config(spec) {
            Ok(plan) => plan,
            Err(error) => return drop(planned.send(Err(error))),
        };
        _ = planned.send(Ok(()));
        let Ok(origin) = go_ahead.blocking_recv() else { return };
        let outcome = self.journalled.follow_config(plan, origin);
        match &outcome {
            Ok(Followed { receipt: receipt @ Receipt { entry: Some(_), .. }, .. }) => {
                self.publish_update(started);
                self.handle.counters.accept(receipt);
            }
            Ok(Followed { has_changed: true, .. }) => self.publish_again(),
            _ => {}
        }
        _ = followed.send(outcome);
    }

    fn publish_health(&self) {
        let health = self.journalled.health();
        let published = self.handle.published();
        let failures = &self.handle.counters.write_failures;
        failures.inc_by(health.map_or(0, |health| health.write_failures) - failures.get());
        if health != published.health {
            self.handle.published.send_replace(Arc::new(Published { health, ..Published::clone(&published) }));
        }
    }

    fn plain_rows<'a>(&self, submission: &'a Submission) -> Option<&'a Arc<Frame>> {
        match &submission.request.input {
            _ if submission.follow_up.is_some() => None,
            Input::Observations(frame) if self.journalled.search.only_appends(frame) => Some(frame),
            _ => None,
        }
    }

    fn submit(&mut self, first: Submission) {
        let batch = self.gather(first);
        // If they fail together, each is tried alone and gets its own error.
        if batch.len() > 1
            && let Ok(receipts) = self.append(&batch)
        {
            for (submission, receipt) in batch.into_iter().zip(receipts) {
                _ = submission.reply.send(Ok(receipt));
            }
            return;
        }
        for Submission { mut request, follow_up, reply } in batch {
            let notes = std::mem::take(&mut request.notes);
            let outcome = self.apply(request);
            let outcome = self.repair_after(outcome);
            if let (Ok(receipt), Some(follow_up)) = (&outcome, follow_up) {
                follow_up(&self.journalled.search, receipt);
            }
            _ = reply.send(
                outcome.map_err(|error| remedy::advise(notes.explain(error), &self.journalled.search.spec().name)),
            );
        }
    }

    /// Rows that are waiting join the first, to share one sync and one matrix product with it.
    fn gather(&mut self, first: Submission) -> Vec<Submission> {
        let mut batch = vec![first];
        let mut rows = 0;
        while let Some(last) = self.plain_rows(&batch[batch.len() - 1])
            && rows + last.len() < piece_rows(last.names.len())
            && let Ok(job) = self.jobs.try_recv()
        {
            self.handle.counters.queued.dec();
            rows += last.len();
            match job {
                Job::Submit(next) if self.plain_rows(&next).is_some_and(|frame| last.is_continued_by(frame)) => {
                    batch.push(*next)
                }
                other => {
                    self.next = Some(other);
                    break;
                }
            }
        }
        batch
    }

    fn append(&mut self, batch: &[Submission]) -> Result<Vec<Receipt>> {
        let started = Instant::now();
        let part =
            |submission: &Submission| Some((self.plain_rows(submission)?.clone(), submission.request.origin.clone()));
        let parts = Vec::from_iter(batch.iter().filter_map(part));
        let sizes = Vec::from_iter(parts.iter().map(|(frame, _)| frame.len()));
        let first = self.journalled.append_durably(parts, &batch[0].request.claim)?;
        self.publish_update(started);
        let receipt = |(entry, accepted_rows)| Receipt { entry: Some(entry), accepted_rows, ..Receipt::default() };
        Ok((first..).zip(sizes).map(receipt).inspect(|receipt| self.handle.counters.accept(receipt)).collect())
    }

    fn apply(&mut self, Request { input, revises, origin, claim, .. }: Request) -> Result<Receipt> {
        let started = Instant::now();
        if !matches!(&input, Input::Observations(frame) if self.journalled.search.only_appends(frame)) {
            self.repair_missing_files();
        }
        let search = &self.journalled.search;
        let revisions = if revises { Revisions::Replace } else { search.spec().revisions };
        let admitted = match input {
            Input::Observations(frame) => search.admit_observations(Arc::unwrap_or_clone(frame), revisions)?,
            Input::Series(frame, kind) => search.admit_series(frame, kind, revisions)?,
            Input::Models(models) => Delivery { models, ..Delivery::default() }.into(),
            Input::Retire(selection) => search.admit_retirement(selection)?,
            Input::Undo(entry) => search.admit_undo(entry, self.journalled.log())?,
        };
        let Applied { receipt, has_changed } =
            self.journalled.apply_durably(admitted, origin, &claim).inspect_err(|_| self.publish_health())?;
        if has_changed {
            self.publish_update(started);
        }
        self.handle.counters.accept(&receipt);
        Ok(receipt)
    }

    fn publish_update(&mut self, started: Instant) {
        let published = publish(&mut self.journalled, Some(&self.handle.published()));
        self.handle.published.send_replace(Arc::new(published));
        self.handle.counters.latency.observe(started.elapsed().as_secs_f64());
    }
}

#[cfg(test)]
mod tests {
    use tokio::sync::oneshot;

    use super::*;
    use crate::base::memory::Budget;
    use crate::search::Search;
    use crate::spec::Config;
    use crate::store::Origin;

    fn rows(times: std::ops::Range<i64>, level: f64) -> Frame {
        Frame::new(times.clone().collect(), [("a", times.map(|t| level + (t as f64).sin()).collect())]).unwrap()
    }

    #[test]
    fn waiting_rows_share_one_update_and_keep_their_own_answers() {
        let config = Config::from_toml("[[search]]\nname = 's'\nmodels = [{ returns = 'a' }]").unwrap();
        let spec = &config.searches()[0];
        let (handle, worker) =
            start(JournalledSearch::in_memory(Arc::new(spec.clone()), &Budget::unlimited()), &Metrics::new()).unwrap();
        handle.plan_config(Arc::new(spec.clone())).unwrap().follow(Origin::config(None)).unwrap();
        let send = |frame| {
            let (reply, answer) = oneshot::channel();
            let input = Input::Observations(Arc::new(frame));
            let submission = Submission {
                request: Request::new(input, Origin::new("test", None), handle.budget.claim()),
                follow_up: None,
                reply,
            };
            handle.queue.send(Job::Submit(Box::new(submission))).unwrap();
            answer
        };
        send(rows(0..100, 0.2)).blocking_recv().unwrap().unwrap();

        let (release, held) = std::sync::mpsc::channel::<()>();
        handle.queue.send(Job::Read(Box::new(move |_| _ = held.recv()))).unwrap();
        let waiting =
            [(100..101, 0.2), (101..130, 0.2), (130..131, 0.2), (130..132, 9.0), (131..140, 0.2), (140..141, 0.2)];
        let answers = waiting.map(|(times, level)| send(rows(times, level)));
        drop(release);
        let accepted = |answer: oneshot::Receiver<Result<Receipt>>| {
            let receipt = answer.blocking_recv().unwrap().map_err(|error| error.kind())?;
            Ok((receipt.entry.unwrap(), receipt.accepted_rows))
        };
        let expected = [Ok((4, 1)), Ok((5, 29)), Ok((6, 1)), Err(ErrorKind::Conflict), Ok((7, 9)), Ok((8, 1))];
        assert_eq!(answers.map(accepted), expected);
        let log = handle.ask_blocking(Search::log).unwrap();
        assert_eq!((log.len(), &*log[4].detail), (8, "29 new rows, 101 to 129"));

        let mut at_once = Search::new(spec).unwrap();
        at_once.observe(rows(0..141, 0.2)).unwrap();
        let published = handle.published();
        // The first rows, then those on either side of the conflict.
        assert_eq!(published.version, 3);
        assert_eq!((published.report.rows, published.report.pvalues), (141, at_once.report().pvalues));
        handle.stop();
        worker.join().unwrap();
    }
}
