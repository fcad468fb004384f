//! `merge --listen`: polls live shards and publishes their combined results.
//!
//! Results come only from summaries of the same row, from every shard. Otherwise they are
//! withdrawn, because a search that lost a shard would have p-values that are too small.

mod poll;
mod relay;

use std::sync::Arc;
use std::time::Duration;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::HeaderMap;
use axum::response::Response;
use axum::routing::get;
use axum::{Json, Router};
use poll::{MergedSearches, Poller, ShardStatus};
use serde_json::{Value, json};
use tokio::sync::watch;

use crate::base::error::Result;
use crate::base::numbers::counted;
use crate::client::{Authorities, Client, ClientSettings};
use crate::daemon::{Failure, Reason, spawn};
use crate::http::{
    Access, Name, Timeouts, alive, bind, find, live_page, metrics_text, parameters, serve, with_json_errors,
};
use crate::metrics::{Gauges, Metrics, encode};
use crate::results::{Disclosure, Report, Summary};
use crate::spec::DoubtKind;
use crate::view::{self, Audience, Medium, Place, SearchView, View};

pub struct MergerSettings {
    pub listen: String,
    pub access: Access,
    pub timeouts: Timeouts,
    pub authorities: Authorities,
    pub interval: Duration,
    /// How long the last agreed row stays published while shards that all answer disagree.
    pub max_lag: Duration,
    /// The doubts that are accepted beside those that every shard accepts.
    pub accepted_doubts: Vec<DoubtKind>,
}

struct Merger {
    state: watch::Receiver<Arc<MergedSearches>>,
    access: Access,
    metrics: Metrics,
}

type MergerState = State<Arc<Merger>>;

impl Merger {
    fn state(&self) -> Arc<MergedSearches> {
        self.state.borrow().clone()
    }
}

async fn metrics(State(merger): MergerState) -> Response {
    let state = merger.state();
    let mut gauges = Gauges::default();
    for ShardStatus { url, is_up } in &state.shards {
        gauges.set(
            "shard_up",
            "Whether the shard answered the merger's last poll.",
            &[("shard", url)],
            f64::from(*is_up),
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
            gauges.report(&merged.report, merger.access.disclosure_in_metrics());
        }
        // Summaries tell whether any model is superior, but not how many are.
        let has_none = merged.report.pvalues.spa_upper.is_some_and(|p| p > merged.report.level);
        gauges.superior_models(name, has_none.then_some(0));
    }
    let own = merger.metrics.gather(gauges);
    metrics_text(encode(own.iter().chain(&state.relay.families(merger.access.disclosure_in_metrics()))))
}

async fn summary(State(merger): MergerState, name: Name, headers: HeaderMap) -> Result<Json<Value>, Failure> {
    merger.access.check_token(&headers)?;
    let state = merger.state();
    let merged = find(&state.searches, name)?;
    merged
        .summary
        .as_ref()
        .map(|summary| Json(json!(summary)))
        .ok_or_else(|| Failure::new(Reason::Storage, merged.report.reason.clone().unwrap_or_default()))
}

async fn ready(State(merger): MergerState) -> Result<&'static str, Failure> {
    let state = merger.state();
    let is_ready = !state.searches.is_empty() && state.searches.values().all(|merged| merged.summary.is_some());
    if is_ready {
        Ok("ready\n")
    } else {
        Err(Failure::new(Reason::Storage, "the shards are not all there, or do not agree"))
    }
}

fn disclosed_reports(state: &MergedSearches, disclosure: Disclosure) -> Vec<Report> {
    state.searches.values().map(|merged| merged.report.clone().disclosing(disclosure)).collect()
}

async fn reports(State(merger): MergerState, headers: HeaderMap) -> Json<Vec<Report>> {
    Json(disclosed_reports(&merger.state(), merger.access.disclosure(&headers)))
}

async fn report(State(merger): MergerState, name: Name, headers: HeaderMap) -> Result<Json<Report>, Failure> {
    let report = find(&merger.state().searches, name)?.report.clone();
    Ok(Json(report.disclosing(merger.access.disclosure(&headers))))
}

/// Summaries have no models, so a merger has no model's view.
fn view_of(place: &Place, state: &MergedSearches, reports: &[Report]) -> Result<View, Failure> {
    let names = Vec::from_iter(state.searches.keys().map(String::as_str));
    let complaint = |name: &str| state.relay.recency(name).complaint(name);
    let Some(name) = place.search_among(&names) else {
        let overdue = names.iter().find_map(|name| complaint(name));
        return Ok(View { overdue, ..view::overview(&Vec::from_iter(reports), Medium::Live) });
    };
    let (index, _, merged) = state.searches.get_full(name).ok_or_else(|| Failure::no_search(name, &names))?;
    let view = SearchView {
        input: &format!("the summaries of {}", counted(state.shards.len(), "shard")),
        pvalue_history: &merged.pvalue_history,
        replicate_maxima: merged.summary.as_ref().map_or(&[], Summary::replicate_maxima),
        ..SearchView::of(&reports[index])
    };
    Ok(View { overdue: complaint(name), ..view.render(Medium::Live, &Audience::Shards) })
}

async fn page(State(merger): MergerState, query: Result<Query<Place>, QueryRejection>, headers: HeaderMap) -> Response {
    let state = merger.state();
    let disclosure = merger.access.disclosure_on_page(&headers);
    let reports = disclosed_reports(&state, disclosure);
    let view = parameters(query).and_then(|place| view_of(&place, &state, &reports));
    live_page(view, disclosure != Disclosure::Everything)
}

pub fn run(urls: &[String], settings: MergerSettings) -> Result<()> {
    let token = settings.access.token.clone();
    let client = ClientSettings { token, authorities: settings.authorities, timeout: Some(Duration::from_secs(5)) };
    let shards = urls.iter().map(|url| Client::new(url, &client)).collect::<Result<Vec<_>>>()?;
    let (listener, address) = bind(&settings.listen, &settings.access)?;
    let (publisher, state) = watch::channel(Arc::default());
    let mut poller = Poller::new(shards, settings.max_lag, settings.accepted_doubts);
    spawn("poller", move || {
        loop {
            publisher.send_replace(Arc::new(poller.poll()));
            std::thread::sleep(settings.interval);
        }
    })?;
    let routes = Router::new()
        .route("/", get(page))
        .route("/metrics", get(metrics))
        .route("/healthz", get(alive))
        .route("/readyz", get(ready))
        .route("/v1/searches", get(reports))
        .route("/v1/searches/{name}", get(report))
        .route("/v1/searches/{name}/summary", get(summary));
    let router = with_json_errors(routes).with_state(Arc::new(Merger {
        state,
        access: settings.access,
        metrics: Metrics::new(),
    }));
    serve(listener, router, settings.timeouts, watch::Sender::new(false), || {
        tracing::info!("listening on http://{address}")
    })
}
