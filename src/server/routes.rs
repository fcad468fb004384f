//! The HTTP routes. docs/openapi.yaml describes them.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get, post};
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::{Value, json};

use super::failure::{Failure, Reason};
use super::handle::{Route, SearchHandle};
use super::ingest::{self, off_runtime};
use super::{Daemon, metrics, status};
use crate::base::names::{excerpt, suggest};
use crate::search::Report;
use crate::spec::Kind;
use crate::spec::decode::explain;

type Shared = State<Arc<Daemon>>;
pub type Name = Result<Path<String>, PathRejection>;

pub fn router(daemon: Arc<Daemon>) -> Router {
    let routes = Router::new()
        .route("/", get(page))
        .route("/metrics", get(async |State(daemon): Shared| metrics::scrape(&daemon)))
        .route("/readyz", get(ready))
        .route("/v1/searches", get(reports))
        .route("/v1/searches/{name}", get(report))
        .route("/v1/searches/{name}/observations", write(|_| Route::Observations))
        .route("/v1/searches/{name}/series", write(Route::Series))
        .route("/v1/searches/{name}/models", write(|_| Route::Models).get(models))
        .route("/v1/searches/{name}/summary", get(summary));
    with_common_routes(routes).with_state(daemon)
}

/// Adds the liveness probe, and errors in JSON for whatever else is asked.
pub fn with_common_routes<S: Clone + Send + Sync + 'static>(routes: Router<S>) -> Router<S> {
    routes
        .route("/healthz", get(async || "ok\n"))
        .fallback(async || Failure::new(Reason::NotFound, "there is no such route"))
        .method_not_allowed_fallback(async || Failure::new(Reason::WrongMethod, "this route does not take that method"))
}

/// The entry of `searches` that a route names.
pub fn find<T>(searches: &indexmap::IndexMap<String, T>, name: Name) -> Result<&T, Failure> {
    let name = name.map(|Path(name)| name).unwrap_or_default();
    let unknown = || {
        Failure::new(
            Reason::NotFound,
            format!("there is no search `{}`; {}", excerpt(&name), suggest(&name, searches.keys())),
        )
    };
    searches.get(&name).ok_or_else(unknown)
}

fn parameters<T>(query: Result<Query<T>, QueryRejection>) -> Result<T, Failure> {
    query.map(|Query(parameters)| parameters).map_err(|rejection| {
        let text = rejection.body_text();
        let cause = text
            .find("unknown ")
            .map_or(text.trim_start_matches("Failed to deserialize query string: "), |start| &text[start..]);
        Failure::new(Reason::Invalid, format!("in the query: {}", explain(cause)))
    })
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WriteQuery {
    kind: Option<Kind>,
}

fn write(route: fn(Option<Kind>) -> Route) -> MethodRouter<Arc<Daemon>> {
    post(
        async move |State(daemon): Shared,
                    name: Name,
                    query: Result<Query<WriteQuery>, QueryRejection>,
                    headers: HeaderMap,
                    body: Body| {
            let route = parameters(query).and_then(|WriteQuery { kind }| match route(kind) {
                Route::Observations | Route::Models if kind.is_some() => {
                    Err(Failure::new(Reason::Invalid, "in the query: `kind` goes with /series"))
                }
                route => Ok(route),
            });
            ingest::post(&daemon, find(&daemon.searches, name)?, route, &headers, body).await.map(Json)
        },
    )
}

async fn full_report(handle: &Arc<SearchHandle>) -> Result<Report, Failure> {
    let published = handle.published();
    let handle = handle.clone();
    off_runtime(move || handle.full_report(&published)).await
}

async fn report(State(daemon): Shared, name: Name) -> Result<Json<Report>, Failure> {
    full_report(find(&daemon.searches, name)?).await.map(Json)
}

async fn reports(State(daemon): Shared) -> Result<Json<Vec<Report>>, Failure> {
    let mut reports = Vec::new();
    for handle in daemon.searches.values() {
        reports.push(full_report(handle).await?);
    }
    Ok(Json(reports))
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Sort {
    #[default]
    Registered,
    Advantage,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct PageQuery {
    offset: usize,
    limit: Option<usize>,
    sort: Sort,
}

async fn models(
    State(daemon): Shared,
    name: Name,
    query: Result<Query<PageQuery>, QueryRejection>,
    headers: HeaderMap,
) -> Result<Response, Failure> {
    const LARGEST_PAGE: usize = 100_000;
    daemon.access.check_token(&headers)?;
    let handle = find(&daemon.searches, name)?;
    let PageQuery { offset, limit, sort } = parameters(query)?;
    let limit = limit.unwrap_or(1000).clamp(1, LARGEST_PAGE);
    // The table takes a pass over all the sums, so readers share one per update.
    let mut cached = handle.table.lock().await;
    let version = handle.published().version;
    let table = match cached.as_ref().filter(|(known, _)| *known >= version) {
        Some((_, table)) => table.clone(),
        None => {
            let table = handle
                .ask(|journalled| Arc::new((journalled.search.scored(), journalled.search.models())))?
                .await
                .map_err(|_| Failure::stopping())?;
            cached.insert((version, table)).1.clone()
        }
    };
    drop(cached);
    let page = move || {
        let scored = table.0;
        let mut rows = Vec::from_iter(&table.1);
        if matches!(sort, Sort::Advantage) {
            rows.sort_by(|a, b| b.advantage.unwrap_or(0.0).total_cmp(&a.advantage.unwrap_or(0.0)));
        }
        let start = offset.min(rows.len());
        let end = offset.saturating_add(limit).min(rows.len());
        let next = (end < rows.len()).then_some(end);
        Json(json!({ "scored": scored, "total": rows.len(), "offset": offset, "next_offset": next, "models": rows[start..end] })).into_response()
    };
    off_runtime(page).await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SummaryQuery {
    scored: Option<usize>,
}

async fn summary(
    State(daemon): Shared,
    name: Name,
    query: Result<Query<SummaryQuery>, QueryRejection>,
    headers: HeaderMap,
) -> Result<Json<Value>, Failure> {
    daemon.access.check_token(&headers)?;
    let published = find(&daemon.searches, name)?.published();
    let SummaryQuery { scored } = parameters(query)?;
    let summary = published.summaries.iter().rfind(|summary| scored.is_none_or(|scored| summary.scored == scored));
    summary
        .map(|summary| Json(json!(summary)))
        .ok_or_else(|| Failure::new(Reason::Conflict, "no summary is kept for that number of scored rows"))
}

async fn ready(State(daemon): Shared) -> Result<&'static str, Failure> {
    let is_stuck = |handle: &&Arc<SearchHandle>| handle.published().health.is_some_and(|health| !health.is_writable);
    match daemon.searches.values().find(is_stuck) {
        _ if *daemon.stopping.borrow() => Err(Failure::stopping()),
        Some(handle) => Err(Failure::new(Reason::Storage, format!("{} cannot write its journal", handle.spec.place()))),
        None => Ok("ready\n"),
    }
}

async fn page(State(daemon): Shared, headers: HeaderMap) -> Result<Response, Failure> {
    let is_trusted = daemon.access.check_token(&headers).is_ok();
    off_runtime(move || status::render(&daemon, is_trusted)).await.map(html)
}

pub fn html(page: String) -> Response {
    let policy =
        "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; connect-src 'self'; img-src data:";
    let headers = [
        (header::CONTENT_TYPE, "text/html; charset=utf-8"),
        (header::CONTENT_SECURITY_POLICY, policy),
        (header::CACHE_CONTROL, "no-store"),
    ];
    (StatusCode::OK, headers, page).into_response()
}
