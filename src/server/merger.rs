//! `merge --listen`: polls live shards and publishes their combined results.
//!
//! Results come only from summaries of the same row, from every shard. Otherwise they are
//! withdrawn, because a search that lost a shard would have p-values that are too small.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::Response;
use axum::routing::get;
use axum::{Json, Router};
use indexmap::IndexMap;
use serde_json::{Value, json};
use tokio::sync::watch;

use super::client::Client;
use super::failure::{Failure, Reason};
use super::metrics::{Gauges, Metrics};
use super::routes::{Name, find, html, with_common_routes};
use super::{Access, bind, serve, spawn};
use crate::base::error::{At, ErrorKind, Result, fault};
use crate::search::{NoPvalues, Report, Summary};
use crate::spec::DoubtKind;
use crate::store::{PvalueHistory, PvaluePoint};
use crate::view::{self, Details, Section};

pub struct Settings {
    pub listen: String,
    pub access: Access,
    pub interval: Duration,
    /// How long the last agreed row stays published while shards that all answer disagree.
    pub max_lag: Duration,
    /// Beside those that every shard accepts.
    pub accepted_doubts: Vec<DoubtKind>,
}

#[derive(Clone, Default)]
struct Merged {
    /// `None` while withdrawn.
    summary: Option<Summary>,
    report: Report,
    pvalue_history: Arc<Vec<PvaluePoint>>,
    agreed: Option<Instant>,
}

#[derive(Clone, Default)]
struct MergedSearches {
    searches: IndexMap<String, Merged>,
    /// Whether each shard answered the last poll.
    shards: Vec<(String, bool)>,
}

struct Merger {
    state: watch::Receiver<Arc<MergedSearches>>,
    access: Access,
    metrics: Metrics,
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

/// An error of kind `Conflict` means that every shard answered, but they do not agree.
fn gather(shards: &[Client], search: &str, answered: &mut [(String, bool)]) -> Result<Summary> {
    let fetch = |shard: &Client, query: &str| {
        shard.call(&format!("/v1/searches/{search}/summary{query}"), None).and_then(Summary::from_value)
    };
    let latest = ask(shards, |_, shard| fetch(shard, ""));
    for ((_, answered), summary) in answered.iter_mut().zip(&latest) {
        *answered &= summary.is_ok();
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

fn poll(
    shards: &[Client],
    state: &mut MergedSearches,
    pvalue_histories: &mut IndexMap<String, PvalueHistory>,
    settings: &Settings,
) {
    state.shards = shards.iter().map(|shard| (shard.url.clone(), true)).collect();
    if state.searches.is_empty() {
        for (names, (_, answered)) in ask(shards, |_, shard| shard.searches()).into_iter().zip(&mut state.shards) {
            *answered = names.is_ok();
            state.searches.extend(names.into_iter().flatten().map(|name| (name, Merged::default())));
        }
    }
    for (name, merged) in &mut state.searches {
        match gather(shards, name, &mut state.shards) {
            Ok(summary) => {
                let summary = summary.accepting(&settings.accepted_doubts);
                let report = summary.merged_report();
                let pvalue_history = pvalue_histories.entry(name.clone()).or_default();
                pvalue_history.record(&report);
                *merged = Merged {
                    summary: Some(summary),
                    report,
                    pvalue_history: pvalue_history.points.clone(),
                    agreed: Some(Instant::now()),
                };
            }
            Err(error)
                if error.kind() == ErrorKind::Conflict
                    && merged.agreed.is_some_and(|agreed| agreed.elapsed() < settings.max_lag) => {}
            Err(error) => {
                if merged.summary.is_some() || merged.report.reason.is_none() {
                    tracing::warn!(search = name, "p-values withdrawn: {error}");
                }
                let Report { rows, scored, models, level, .. } = merged.report;
                merged.report = Report { search: name.clone(), rows, scored, models, level, ..Report::default() };
                merged.report.explain_absence(NoPvalues::Withdrawn(error.to_string()));
                merged.summary = None;
                merged.agreed = None;
            }
        }
    }
}

type Shared = State<Arc<Merger>>;

impl Merger {
    fn state(&self) -> Arc<MergedSearches> {
        self.state.borrow().clone()
    }
}

async fn metrics(State(merger): Shared) -> Response {
    let state = merger.state();
    let mut gauges = Gauges::default();
    for (url, answered) in &state.shards {
        gauges.set(
            "shard_up",
            "Whether the shard answered the merger's last poll.",
            &[("shard", url)],
            f64::from(*answered),
        );
    }
    for (name, merged) in &state.searches {
        gauges.set(
            "merge_complete",
            "Whether every shard is there and they agree on a row.",
            &[("search", name)],
            f64::from(merged.summary.is_some()),
        );
        // Until the first merge, not even the search's size is known.
        if merged.report.level > 0.0 {
            gauges.report(&merged.report);
        }
    }
    merger.metrics.respond(gauges)
}

async fn summary(State(merger): Shared, name: Name, headers: HeaderMap) -> Result<Json<Value>, Failure> {
    merger.access.check_token(&headers)?;
    let state = merger.state();
    let merged = find(&state.searches, name)?;
    merged
        .summary
        .as_ref()
        .map(|summary| Json(json!(summary)))
        .ok_or_else(|| Failure::new(Reason::Storage, merged.report.reason.clone().unwrap_or_default()))
}

async fn ready(State(merger): Shared) -> Result<&'static str, Failure> {
    let state = merger.state();
    let is_ready = !state.searches.is_empty() && state.searches.values().all(|merged| merged.summary.is_some());
    if is_ready {
        Ok("ready\n")
    } else {
        Err(Failure::new(Reason::Storage, "the shards are not all there, or do not agree"))
    }
}

async fn page(State(merger): Shared) -> Response {
    let state = merger.state();
    let details = Details::default();
    let sections = state.searches.values().map(|merged| Section {
        report: &merged.report,
        pvalue_history: &merged.pvalue_history,
        replicate_maxima: merged.summary.as_ref().map_or(&[], Summary::replicate_maxima),
        details: Some(&details),
        rejections: None,
    });
    html(view::page(&Vec::from_iter(sections), true))
}

pub fn run(urls: &[String], settings: Settings) -> Result<()> {
    let client = |url: &String| Client::new(url, settings.access.token.clone(), Some(Duration::from_secs(5)));
    let shards = urls.iter().map(client).collect::<Result<Vec<_>>>()?;
    let (listener, address) = bind(&settings.listen, &settings.access)?;
    let (publisher, state) = watch::channel(Arc::default());
    let access = settings.access.clone();
    spawn("poller", move || {
        let mut state = MergedSearches::default();
        let mut pvalue_histories = IndexMap::new();
        loop {
            poll(&shards, &mut state, &mut pvalue_histories, &settings);
            publisher.send_replace(Arc::new(state.clone()));
            std::thread::sleep(settings.interval);
        }
    })?;
    let reports = async |State(merger): Shared| {
        Json(Vec::from_iter(merger.state().searches.values().map(|merged| merged.report.clone())))
    };
    let report = async |State(merger): Shared, name: Name| {
        find(&merger.state().searches, name).map(|merged| Json(merged.report.clone()))
    };
    let routes = Router::new()
        .route("/", get(page))
        .route("/metrics", get(metrics))
        .route("/readyz", get(ready))
        .route("/v1/searches", get(reports))
        .route("/v1/searches/{name}", get(report))
        .route("/v1/searches/{name}/summary", get(summary));
    let router = with_common_routes(routes).with_state(Arc::new(Merger { state, access, metrics: Metrics::new() }));
    serve(listener, router, watch::Sender::new(false), || tracing::info!("listening on http://{address}"))
}
