//! Fetches the shards' summaries, and merges those of the latest row that they share.

use std::sync::Arc;
use std::time::{Duration, Instant};

use indexmap::IndexMap;

use super::relay::Relay;
use crate::base::error::{At, Error, ErrorKind, Result, fault};
use crate::client::Client;
use crate::metrics::Scrape;
use crate::results::{NoPvalues, PvaluePoint, Report, Summary};
use crate::spec::DoubtKind;
use crate::store::PvalueHistory;

#[derive(Clone, Default)]
pub struct Merged {
    /// `None` while withdrawn.
    pub summary: Option<Summary>,
    pub report: Report,
    pub pvalue_history: Arc<Vec<PvaluePoint>>,
    agreed: Option<Instant>,
}

#[derive(Clone)]
pub struct ShardStatus {
    pub url: String,
    /// Whether it answered the last poll.
    pub is_up: bool,
}

#[derive(Clone, Default)]
pub struct MergedSearches {
    pub searches: IndexMap<String, Merged>,
    pub shards: Vec<ShardStatus>,
    pub relay: Relay,
}

/// Asks every shard at once.
fn ask<T: Send>(shards: &[Client], question: impl Fn(usize, &Client) -> Result<T> + Sync) -> Vec<Result<T>> {
    std::thread::scope(|scope| {
        let question = &question;
        let threads: Vec<_> = shards
            .iter()
            .enumerate()
            .map(|(index, shard)| scope.spawn(move || question(index, shard).at(&shard.url)))
            .collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap_or_else(|_| Err(fault!(Unavailable, "polling a shard failed"))))
            .collect()
    })
}

/// A shard of an earlier release lacks the route. Its searches are still merged, without its metrics.
fn scrape(shard: &Client) -> Result<Scrape> {
    match shard.get("/v1/metrics") {
        Ok(scrape) => {
            serde_json::from_value(scrape).map_err(|error| fault!(Invalid, "its metrics are damaged: {error}"))
        }
        Err(error) if error.kind() == ErrorKind::Invalid => {
            Ok(Scrape { searches: shard.searches()?, families: Vec::new() })
        }
        Err(error) => Err(error),
    }
}

/// An error of kind `Conflict` means that every shard answered, but they do not agree.
fn gather(shards: &[Client], search: &str, statuses: &mut [ShardStatus]) -> Result<Summary> {
    let fetch = |shard: &Client, query: &str| {
        shard.get(&format!("/v1/searches/{search}/summary{query}")).and_then(Summary::from_value)
    };
    let latest = ask(shards, |_, shard| fetch(shard, ""));
    for (status, summary) in statuses.iter_mut().zip(&latest) {
        status.is_up &= summary.is_ok();
    }
    let latest = latest.into_iter().collect::<Result<Vec<_>>>()?;
    let row = latest.iter().map(|summary| summary.scored).min().unwrap_or(0);
    let at_row = |index: usize, shard: &Client| {
        if latest[index].scored == row { Ok(latest[index].clone()) } else { fetch(shard, &format!("?scored={row}")) }
    };
    let merged = Summary::merge(&ask(shards, at_row).into_iter().collect::<Result<Vec<_>>>()?)?;
    // An earlier summary knows nothing of the models that its shard has been given since.
    if merged.report().models < latest.iter().map(|summary| summary.report().models).sum() {
        return Err(fault!(Conflict, "a shard has been given models since the last row that all shards share"));
    }
    Ok(merged)
}

impl Merged {
    /// Keeps only the search's size.
    fn withdraw(&mut self, name: &str, error: &Error) {
        if self.summary.is_some() || self.report.reason.is_none() {
            tracing::warn!(search = name, "p-values withdrawn: {error}");
        }
        let Report { rows, scored, models, level, .. } = self.report;
        self.report = Report { search: name.into(), rows, scored, models, level, ..Report::default() };
        self.report.explain_absence(NoPvalues::Withdrawn(error.to_string()));
        self.summary = None;
        self.agreed = None;
    }
}

pub struct Poller {
    shards: Vec<Client>,
    max_lag: Duration,
    accepted_doubts: Vec<DoubtKind>,
    state: MergedSearches,
    pvalue_histories: IndexMap<String, PvalueHistory>,
}

impl Poller {
    pub fn new(shards: Vec<Client>, max_lag: Duration, accepted_doubts: Vec<DoubtKind>) -> Self {
        Self { shards, max_lag, accepted_doubts, state: MergedSearches::default(), pvalue_histories: IndexMap::new() }
    }

    pub fn poll(&mut self) -> MergedSearches {
        self.state.shards =
            self.shards.iter().map(|shard| ShardStatus { url: shard.url.clone(), is_up: true }).collect();
        self.read_metrics();
        for (name, merged) in &mut self.state.searches {
            let gathered = gather(&self.shards, name, &mut self.state.shards);
            let has_patience = merged.agreed.is_some_and(|agreed| agreed.elapsed() < self.max_lag);
            match gathered {
                Ok(summary) => {
                    let summary = summary.accepting(&self.accepted_doubts);
                    let report = summary.merged_report();
                    let history = self.pvalue_histories.entry(name.clone()).or_default();
                    history.record(&report);
                    let pvalue_history = history.points.clone();
                    *merged = Merged { summary: Some(summary), report, pvalue_history, agreed: Some(Instant::now()) };
                }
                Err(error) if error.kind() == ErrorKind::Conflict && has_patience => {}
                Err(error) => merged.withdraw(name, &error),
            }
        }
        self.state.clone()
    }

    /// The shards' metrics also tell which searches there are. One is merged once any shard has it, and forgotten once all
    /// say that they do not.
    fn read_metrics(&mut self) {
        let mut relay = Relay::default();
        for (metrics, status) in ask(&self.shards, |_, shard| scrape(shard)).into_iter().zip(&mut self.state.shards) {
            status.is_up = metrics.is_ok();
            relay.add(&status.url, metrics.unwrap_or_default());
        }
        if self.state.shards.iter().all(|status| status.is_up) {
            self.state.searches.retain(|name, _| relay.searches.contains(name));
            self.pvalue_histories.retain(|name, _| relay.searches.contains(name));
        }
        for name in &relay.searches {
            self.state.searches.entry(name.clone()).or_default();
        }
        self.state.relay = relay;
    }
}
