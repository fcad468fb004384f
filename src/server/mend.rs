//! The routes that show a search's entries, and mend it.

use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::HeaderMap;
use serde::Deserialize;
use serde_json::{Value, json};

use super::ServerState;
use crate::daemon::Failure;
use crate::http::{Name, find, parameters};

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
    let handle = find(&server.daemon.searches, name)?;
    let LogQuery { offset, limit } = parameters(query)?;
    let end = offset.saturating_add(limit.unwrap_or(1000).clamp(1, LARGEST_PAGE));
    let page = handle.ask(move |journalled| {
        let total = journalled.search.ledger.last_entry;
        let next = (end < total).then_some(end);
        let entries = journalled.search.read_log(journalled.log(), offset.saturating_add(1)..=end);
        entries.map(|entries| json!({ "total": total, "offset": offset, "next_offset": next, "entries": entries }))
    })?;
    Ok(Json(page.await.map_err(|_| Failure::stopping())??))
}
