//! The routes that show a search's entries, and correct it.

use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::HeaderMap;
use serde::Deserialize;
use serde_json::{Value, json};

use super::ingest::{answer, off_runtime, origin, read_command};
use super::state::ServerState;
use super::upload::Upload;
use crate::base::names::excerpt;
use crate::daemon::{Failure, Input, Reason, Request, SearchHandle};
use crate::http::{Name, parameters};
use crate::search::Selection;
use crate::spec::decode::List;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LogQuery {
    offset: u64,
    limit: Option<u64>,
}

pub async fn log(
    State(server): ServerState,
    name: Name,
    query: Result<Query<LogQuery>, QueryRejection>,
    headers: HeaderMap,
) -> Result<Json<Value>, Failure> {
    const LARGEST_PAGE: u64 = 10_000;
    server.access.check_token(&headers)?;
    let handle = server.search(name)?;
    let LogQuery { offset, limit } = parameters(query)?;
    let end = offset.saturating_add(limit.unwrap_or(1000).clamp(1, LARGEST_PAGE));
    let page = handle.ask(move |journalled| {
        let total = journalled.search.contents().ledger.last_entry;
        let next = (end < total).then_some(end);
        let entries = journalled.search.contents().ledger.read_log(journalled.log(), offset.saturating_add(1)..=end);
        entries.map(|entries| json!({ "total": total, "offset": offset, "next_offset": next, "entries": entries }))
    })?;
    Ok(Json(page.await.map_err(|_| Failure::stopping())??))
}

/// Submits a correction, or counts its refusal under `route`.
async fn correct(
    handle: &SearchHandle,
    route: &str,
    request: Result<Request, Failure>,
) -> Result<Json<Value>, Failure> {
    let receipt = async { handle.submit(request?).await }.await.inspect_err(|failure| handle.reject(route, failure))?;
    let note = |glob: &String| format!("`{}` matches no model of this shard.", excerpt(glob));
    Ok(Json(answer(handle, &receipt, receipt.unmatched.iter().map(note).collect())))
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct RetireBody {
    models: List<String>,
    matching: List<String>,
    reading: List<String>,
    reason: Option<String>,
}

pub async fn retire(State(server): ServerState, name: Name, mut upload: Upload) -> Result<Json<Value>, Failure> {
    let handle = server.search(name)?;
    let request = read_command(&mut upload).await.map(|RetireBody { models, matching, reading, reason }| {
        let selection = Selection {
            models: models.0.into_iter().collect(),
            matching: matching.0,
            reading: reading.0.into_iter().collect(),
        };
        Request::new(Input::Retire(selection), origin(&upload.headers, reason.as_deref()), upload.claim.clone())
    });
    correct(&handle, "retire", request).await
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct UndoBody {
    entry: Option<u64>,
    reason: Option<String>,
}

pub async fn undo(State(server): ServerState, name: Name, mut upload: Upload) -> Result<Json<Value>, Failure> {
    let handle = server.search(name)?;
    let request = read_command(&mut upload).await.and_then(|UndoBody { entry, reason }| {
        let entry = entry.ok_or_else(|| Failure::new(Reason::Invalid, "give `entry`, its number in the log"))?;
        Ok(Request::new(Input::Undo(entry), origin(&upload.headers, reason.as_deref()), upload.claim.clone()))
    });
    correct(&handle, "undo", request).await
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct ReloadBody {
    reason: Option<String>,
}

pub async fn reload(State(server): ServerState, mut upload: Upload) -> Result<Json<Value>, Failure> {
    let ReloadBody { reason } = read_command(&mut upload).await?;
    let searches = off_runtime(move || server.reload(reason.as_deref())).await??;
    Ok(Json(json!({ "searches": searches })))
}
