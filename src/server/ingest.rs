//! The POST routes: a body to an input, whole or batch by batch.

use std::sync::Arc;

use axum::http::HeaderMap;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::post::Post;
use super::upload::Upload;
use crate::base::error::{Error, fault};
use crate::base::memory::Claim;
use crate::daemon::{Committed, Failure, Input, Reason, Request, Route, SearchHandle};
use crate::http::SOURCE_HEADER;
use crate::input::{Format, Notes, ReadOptions, Stream};
use crate::results::ModelResult;
use crate::search::{Receipt, Search};
use crate::spec::decode::decode;
use crate::store::Origin;

/// Runs slow or blocking work off the runtime's threads.
pub async fn off_runtime<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T, Failure> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|_| Failure::new(Reason::Damaged, "the request failed unexpectedly; see the log"))
}

/// The JSON body of a request that needs the token. An empty one has no keys.
pub async fn read_command<T: DeserializeOwned + Default>(upload: &mut Upload) -> Result<T, Failure> {
    let mut bytes = Vec::new();
    upload.begin()?;
    upload.fill(&mut bytes, usize::MAX).await?;
    let value = match bytes.trim_ascii() {
        [] => json!({}),
        text => serde_json::from_slice(text).map_err(|error| fault!(Invalid, "the body is not JSON: {error}"))?,
    };
    let mut problems = Vec::new();
    let command = decode(value, &mut problems);
    Ok(Error::all(problems).map(|()| command)?)
}

/// Where a request that arrives now came from.
pub fn origin(headers: &HeaderMap, reason: Option<&str>) -> Origin {
    let source = headers.get(SOURCE_HEADER).map(|source| String::from_utf8_lossy(source.as_bytes()));
    Origin::new(source.as_deref().unwrap_or("http"), reason)
}

pub async fn post(handle: &Arc<SearchHandle>, post: Result<Post, Failure>, upload: Upload) -> Result<Value, Failure> {
    let place = post.as_ref().map_or("the query", |post| post.route.name());
    ingest(handle, post, upload).await.inspect_err(|failure| handle.reject(place, failure))
}

async fn ingest(handle: &Arc<SearchHandle>, post: Result<Post, Failure>, mut upload: Upload) -> Result<Value, Failure> {
    upload.begin()?;
    let Post { route, revises, reason, options, .. } = post?;
    let headers = upload.headers.clone();
    let request =
        |input, notes, claim| Request { input, notes, revises, origin: origin(&headers, reason.as_deref()), claim };
    let mut body = Vec::new();
    upload.fill(&mut body, Format::MAGIC).await?;
    if upload.length().is_none() && route == Route::Observations && Format::of(&body) == Format::ArrowStream {
        upload.may_idle = true;
        return stream(&mut upload, handle, &body, &options, request).await;
    }
    upload.fill(&mut body, usize::MAX).await?;
    let decoder = upload.server.decoders.acquire().await;
    let shared = handle.clone();
    let claim = upload.claim.clone();
    let (input, mut notes) = off_runtime(move || shared.decode(route, body.into(), &options, &claim)).await??;
    drop(decoder);
    let remarks = std::mem::take(&mut notes.remarks);
    let held = notes.held;
    let request = request(input, notes, upload.claim.clone());
    let mut answer = if matches!(route, Route::Series(Some(_))) {
        let (receipt, results) = handle.submit_and_ask(request, results).await?;
        let mut answer = answer(handle, &receipt, remarks);
        answer["results"] = json!(results);
        answer
    } else {
        answer(handle, &handle.submit(request).await?, remarks)
    };
    if let Some(held) = held {
        answer["held_from_line"] = held.from_line.into();
    }
    Ok(answer)
}

/// The table's rows of the first models that an accepted request has added.
pub fn results(search: &Search, receipt: &Receipt) -> Vec<ModelResult> {
    let entry = receipt.entry.filter(|_| receipt.accepted_models > 0);
    entry.map(|entry| search.part().results_of(entry)).unwrap_or_default()
}

pub fn answer(handle: &SearchHandle, receipt: &Receipt, notes: Vec<String>) -> Value {
    let mut answer = json!(receipt);
    let report = &handle.published().report;
    for (key, value) in [
        ("rows", json!(report.rows)),
        ("scored", json!(report.scored)),
        ("models", json!(report.models)),
        ("pvalues", json!(report.pvalues)),
        ("doubts", json!(report.doubts)),
    ] {
        answer[key] = value;
    }
    answer["notes"] = notes.into();
    answer
}

/// Commits each batch of an open-ended Arrow stream as it arrives.
async fn stream(
    upload: &mut Upload,
    handle: &Arc<SearchHandle>,
    start: &[u8],
    options: &ReadOptions,
    request: impl Fn(Input, Notes, Arc<Claim>) -> Request,
) -> Result<Value, Failure> {
    let mut batches = 0;
    let mut total = Receipt::default();
    let mut remarks = Vec::new();
    let outcome = async {
        let mut stream = Stream::new(&upload.limits);
        let mut stopping = upload.server.stopping.clone();
        stream.push(start);
        loop {
            let decoder = upload.server.decoders.acquire().await;
            let reader = handle.published().reader.for_request(options, &upload.claim);
            let (returned, parsed) = off_runtime(move || {
                let parsed = reader.read_batch(&mut stream);
                (stream, parsed)
            })
            .await?;
            drop(decoder);
            stream = returned;
            if let Some(mut parsed) = parsed? {
                remarks = std::mem::take(&mut parsed.notes.remarks);
                let rows = Input::Observations(parsed.frame.into());
                total.add(&handle.submit(request(rows, parsed.notes, upload.claim.clone())).await?);
                batches += 1;
                upload.release();
                continue;
            }
            tokio::select! {
                biased;
                _ = stopping.wait_for(|stopping| *stopping) => return Err(Failure::stopping()),
                chunk = upload.next() => match chunk? {
                    Some(chunk) => stream.push(&chunk),
                    None => return Ok(stream.finish()?),
                },
            }
        }
    };
    if let Err(failure) = outcome.await {
        return Err(Failure {
            message: format!("batch {}: {}", batches + 1, failure.message),
            committed: Some(Box::new(Committed { batches, total })),
            ..failure
        });
    }
    let mut answer = answer(handle, &total, remarks);
    answer["batches"] = batches.into();
    Ok(answer)
}
