//! The HTTP routes. docs/openapi.yaml describes them.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, Request, State};
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get, post};
use axum::{Json, Router};
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;
use serde::Deserialize;
use serde_json::{Value, json};

use super::ingest::{self, off_runtime};
use super::paging::{ModelPage, PageRequest};
use super::post::{Pairs, Post};
use super::proposals::{Author, Proposed, propose};
use super::returns::{Wanted, answer_with};
use super::state::{Server, ServerState, broken};
use super::upload::Upload;
use super::{corrections, miner, status};
use crate::daemon::{Failure, Reason, Route, SearchHandle};
use crate::http::{Name, alive, live_page, metrics_text, parameters, with_json_errors};
use crate::metrics::{Scrape, encode};
use crate::results::{COLUMNS, Disclosure, Report, Summary};
use crate::spec::Kind;
use crate::view::Place;

pub(super) fn router(server: Arc<Server>) -> Router {
    let routes = Router::new()
        .route("/", get(page))
        .route("/metrics", get(metrics))
        .route("/healthz", get(alive))
        .route("/readyz", get(ready))
        .route("/v1/metrics", get(typed_metrics))
        .route("/v1/reload", post(corrections::reload))
        .route("/v1/searches", get(reports))
        .route("/v1/searches/{name}", get(report))
        .route("/v1/searches/{name}/observations", write(|_| Route::Observations))
        .route("/v1/searches/{name}/series", write(Route::Series))
        .route("/v1/searches/{name}/models", post(post_models).get(models))
        .route("/v1/searches/{name}/returns", get(returns))
        .route("/v1/searches/{name}/undo", post(corrections::undo))
        .route("/v1/searches/{name}/retire", post(corrections::retire))
        .route("/v1/searches/{name}/log", get(corrections::log))
        .route("/v1/searches/{name}/summary", get(summary));
    let [routes, miners_routes] = [routes, miner::routes()]
        .map(|routes| TowerToHyperService::new(with_json_errors(routes).with_state(server.clone())));
    // A miner's requests never meet the other routes, so that none of those can leak a held-out row by an oversight.
    Router::new().fallback(move |request: Request| {
        if server.access.is_miner(request.headers()) { &miners_routes } else { &routes }.call(request)
    })
}

async fn post_models(
    State(server): ServerState,
    name: Name,
    query: Pairs,
    upload: Upload,
) -> Result<Json<Value>, Failure> {
    let handle = server.search(name)?;
    let Proposed { receipt, feedback, notes, rejected, .. } =
        propose(&handle, query, upload, Author::Trusted, ingest::results).await?;
    let mut answer = ingest::answer(&handle, &receipt, notes);
    answer["results"] = json!(feedback);
    if let Some(rejected) = rejected {
        answer["rejected"] = json!(rejected);
    }
    Ok(Json(answer))
}

fn write(route: fn(Option<Kind>) -> Route) -> MethodRouter<Arc<Server>> {
    post(async move |State(server): ServerState, name: Name, query: Pairs, upload: Upload| {
        let post = parameters(query).and_then(|pairs| Ok(Post::new(route, pairs)?));
        ingest::post(&server.search(name)?, post, upload).await.map(Json)
    })
}

async fn metrics(State(server): ServerState) -> Response {
    metrics_text(encode(&server.daemon.scrape(server.access.disclosure_in_metrics()).families))
}

async fn typed_metrics(State(server): ServerState) -> Json<Scrape> {
    Json(server.daemon.scrape(server.access.disclosure_in_metrics()))
}

async fn full_report(handle: Arc<SearchHandle>, disclosure: Disclosure) -> Result<Report, Failure> {
    let published = handle.published();
    off_runtime(move || handle.full_report(&published, disclosure)).await
}

async fn report(State(server): ServerState, name: Name, headers: HeaderMap) -> Result<Json<Report>, Failure> {
    full_report(server.search(name)?, server.access.disclosure(&headers)).await.map(Json)
}

async fn reports(State(server): ServerState, headers: HeaderMap) -> Result<Json<Vec<Report>>, Failure> {
    let mut reports = Vec::new();
    let served = server.daemon.served();
    for handle in served.searches.values() {
        reports.push(full_report(handle.clone(), server.access.disclosure(&headers)).await?);
    }
    reports.extend(served.broken_reports());
    Ok(Json(reports))
}

async fn models(
    State(server): ServerState,
    name: Name,
    query: PageRequest,
    headers: HeaderMap,
) -> Result<Response, Failure> {
    server.access.check_token(&headers)?;
    let handle = server.search(name)?;
    let query = parameters(query)?;
    let keeper = handle.clone();
    let page = handle.consult(move |search| {
        let part = search.part();
        let page = query.page(Vec::from_iter(0..part.listed.len()), |listing| part.advantage_of(listing, false));
        let columns = COLUMNS.iter().map(|column| (column.name, column.blank().type_name()));
        let page = keeper.with_standings(search, true, |standings| {
            page.of(columns, |listing| part.row(listing, &standings.of(listing)))
        });
        ModelPage { scored: Some(search.scored()), ..page }
    });
    let page = page.await?;
    off_runtime(move || Json(page).into_response()).await
}

async fn returns(
    State(server): ServerState,
    name: Name,
    query: Pairs,
    headers: HeaderMap,
) -> Result<Response, Failure> {
    server.access.check_token(&headers)?;
    let handle = server.search(name)?;
    let wanted = Wanted::new(parameters(query)?, &headers)?;
    let format = wanted.format;
    let request = handle.consult(move |search| wanted.among(search, &|_| true)).await??;
    answer_with(format, move || request.all_rows()).await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SummaryQuery {
    scored: Option<usize>,
}

async fn summary(
    State(server): ServerState,
    name: Name,
    query: Result<Query<SummaryQuery>, QueryRejection>,
    headers: HeaderMap,
) -> Result<Json<Value>, Failure> {
    server.access.check_token(&headers)?;
    let handle = server.search(name)?;
    let published = handle.published();
    let SummaryQuery { scored } = parameters(query)?;
    let summary = published.summaries.iter().rfind(|summary| scored.is_none_or(|scored| summary.scored == scored));
    let summary =
        summary.ok_or_else(|| Failure::new(Reason::Conflict, "no summary is kept for that number of scored rows"))?;
    let mut summary = Summary::clone(summary);
    // A merger's p-values must not wait long for its count of discoveries.
    if let Some(surveyed) = off_runtime(move || handle.survey(&published, Duration::from_millis(500))).await? {
        surveyed.survey.add_to_summary(&mut summary);
    }
    Ok(Json(json!(summary)))
}

async fn ready(State(server): ServerState) -> Result<&'static str, Failure> {
    let trouble = |handle: &Arc<SearchHandle>| {
        let published = handle.published();
        let cause = match published.health? {
            health if !health.is_writable => "cannot write its journal",
            health if !health.has_history => "cannot rebuild its history from its journal; the daemon's log says why",
            _ => return None,
        };
        Some(Failure::new(Reason::Storage, format!("{} {cause}", published.spec().place())))
    };
    let served = server.daemon.served();
    match served.searches.values().find_map(trouble) {
        _ if *server.stopping.borrow() => Err(Failure::stopping()),
        Some(failure) => Err(failure),
        None => served.broken.first().map_or(Ok("ready\n"), |name| Err(broken(name))),
    }
}

async fn page(
    State(server): ServerState,
    query: Result<Query<Place>, QueryRejection>,
    headers: HeaderMap,
) -> Result<Response, Failure> {
    let place = parameters(query)?;
    let disclosure = server.access.disclosure_on_page(&headers);
    let view =
        off_runtime(move || status::view(&server.daemon, &place, disclosure, &status::audience(&headers))).await?;
    Ok(live_page(view, disclosure != Disclosure::Everything))
}
