//! The routes of a miner's token. No answer here depends on a held-out row: no figure, count, error or order.

use std::sync::Arc;

use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::Response;
use axum::routing::{any, get};
use axum::{Json, Router};
use serde_json::{Value, json};

use super::paging::{ModelPage, PageRequest};
use super::post::Pairs;
use super::proposals::{Author, Proposed, propose};
use super::returns::{Wanted, answer_with};
use super::state::{Server, ServerState};
use super::upload::Upload;
use crate::base::error::Result;
use crate::daemon::{Failure, Reason, SearchHandle};
use crate::engine::Trial;
use crate::http::{Name, alive, parameters};
use crate::results::{MOST_RESULTS, TrainingResult};
use crate::search::{Receipt, Search, Sight};

pub fn routes() -> Router<Arc<Server>> {
    Router::new()
        .route("/healthz", get(alive))
        .route("/v1/searches", get(searches))
        .route("/v1/searches/{name}", get(search))
        .route("/v1/searches/{name}/models", get(models).post(post_models))
        .route("/v1/searches/{name}/returns", get(returns))
        .route("/", any(forbidden))
        .route("/{*rest}", any(forbidden))
}

async fn forbidden() -> Failure {
    Failure::new(Reason::Forbidden, "a miner's token may only post models, and read their training figures and returns")
}

/// A search's name and its split. `None` without a holdout.
fn describe(handle: &SearchHandle) -> Option<Value> {
    let published = handle.published();
    let holdout = published.spec().definition.holdout.as_ref()?;
    Some(json!({ "search": handle.name, "holdout": holdout.start, "screen": holdout.screen }))
}

fn sealed(server: &Server, name: Name) -> Result<Arc<SearchHandle>, Failure> {
    let handle = server.search(name)?;
    let unsealed = || Failure::new(Reason::Forbidden, "a miner's token needs a search with a `holdout`");
    describe(&handle).map(|_| handle).ok_or_else(unsealed)
}

/// Runs `look` with a test of whether a miner may know of a trial.
fn in_sight<T>(search: &Search, look: impl FnOnce(&dyn Fn(&Trial) -> bool) -> T) -> Result<T> {
    Ok(Sight::of_training_rows(search.contents())?.among_trials(look))
}

async fn searches(State(server): ServerState) -> Json<Vec<Value>> {
    Json(server.daemon.served().searches.values().filter_map(|handle| describe(handle)).collect())
}

async fn search(State(server): ServerState, name: Name) -> Result<Json<Option<Value>>, Failure> {
    Ok(Json(describe(&*sealed(&server, name)?)))
}

async fn post_models(
    State(server): ServerState,
    name: Name,
    query: Pairs,
    upload: Upload,
) -> Result<Json<Value>, Failure> {
    let handle = sealed(&server, name)?;
    let added = |search: &Search, receipt: &Receipt| {
        in_sight(search, |is_in_sight| {
            let part = search.part();
            let added = receipt.entry.into_iter().flat_map(|entry| part.added_by(entry));
            let added = Vec::from_iter(added.filter(|&listing| is_in_sight(&part.listed[listing])));
            let results = added.iter().take(MOST_RESULTS).map(|&listing| part.training_result(listing, is_in_sight));
            (added.len(), Vec::from_iter(results))
        })
    };
    let Proposed { feedback, rejected, offered, .. } = propose(&handle, query, upload, Author::Miner, added).await?;
    let (accepted, results) = feedback?;
    let mut answer = json!({ "accepted_models": accepted, "duplicate_models": offered.saturating_sub(accepted), "results": results });
    if let Some(rejected) = rejected {
        answer["rejected"] = json!(rejected);
    }
    Ok(Json(answer))
}

async fn models(
    State(server): ServerState,
    name: Name,
    query: PageRequest,
) -> Result<Json<ModelPage<TrainingResult>>, Failure> {
    let handle = sealed(&server, name)?;
    let query = parameters(query)?;
    let page = handle.consult(move |search| {
        in_sight(search, |is_in_sight| {
            let part = search.part();
            let listings = (0..part.listed.len()).filter(|&listing| is_in_sight(&part.listed[listing]));
            let page = query.page(listings.collect(), |listing| part.advantage_of(listing, true));
            page.of(TrainingResult::COLUMNS, |listing| part.training_result(listing, is_in_sight))
        })
    });
    Ok(Json(page.await??))
}

async fn returns(
    State(server): ServerState,
    name: Name,
    query: Pairs,
    headers: HeaderMap,
) -> Result<Response, Failure> {
    let handle = sealed(&server, name)?;
    let wanted = Wanted::new(parameters(query)?, &headers)?;
    let format = wanted.format;
    let request =
        handle.consult(move |search| in_sight(search, |is_in_sight| wanted.among(search, is_in_sight))).await???;
    answer_with(format, move || request.training_rows()).await
}
