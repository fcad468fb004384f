//! The POST routes: a body to an input, whole or batch by batch.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, BodyDataStream};
use axum::http::{HeaderMap, header};
use bytes::Bytes;
use futures_util::StreamExt;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::Server;
use crate::base::error::{Error, fault};
use crate::base::numbers::bytes;
use crate::daemon::{Committed, Failure, Input, Reason, Request, Route, SearchHandle, lock};
use crate::http::SOURCE_HEADER;
use crate::input::{Format, Notes, Stream};
use crate::search::Receipt;
use crate::spec::Limits;
use crate::spec::decode::decode;
use crate::store::Origin;

/// How long a body that is not an open-ended stream may fall silent.
const SILENCE: Duration = Duration::from_secs(60);

/// The kibibytes of request bodies that may be in memory at once.
pub struct Room {
    body_bytes: usize,
    kibibytes: Arc<Semaphore>,
}

impl Room {
    pub fn new(body_bytes: usize) -> Self {
        Self { body_bytes, kibibytes: Arc::new(Semaphore::new((body_bytes / 512).clamp(1 << 16, 1 << 40))) }
    }
}

/// A request's body, and its share of the memory that all bodies may take. It keeps the limits that it began under.
struct Upload<'a> {
    server: &'a Server,
    limits: Limits,
    chunks: BodyDataStream,
    shared_room: Arc<Semaphore>,
    room: Option<OwnedSemaphorePermit>,
}

impl<'a> Upload<'a> {
    fn new(server: &'a Server, body: Body) -> Self {
        let limits = server.daemon.served().limits;
        let mut room = lock(&server.room);
        if room.body_bytes != limits.body_bytes {
            *room = Room::new(limits.body_bytes);
        }
        Self { server, limits, chunks: body.into_data_stream(), shared_room: room.kibibytes.clone(), room: None }
    }

    async fn next(&mut self) -> Result<Option<Bytes>, Failure> {
        let Some(chunk) = self.chunks.next().await else { return Ok(None) };
        let chunk = chunk.map_err(|error| Failure::new(Reason::Invalid, format!("the body broke off: {error}")))?;
        let busy = |_| Failure::new(Reason::Overloaded, "too many large requests are in progress");
        let permit =
            self.shared_room.clone().try_acquire_many_owned(chunk.len().div_ceil(1024) as u32).map_err(busy)?;
        match &mut self.room {
            Some(room) => room.merge(permit),
            room => *room = Some(permit),
        }
        Ok(Some(chunk))
    }

    /// Reads on until `body` has `enough` bytes or ends.
    async fn fill(&mut self, body: &mut Vec<u8>, enough: usize) -> Result<(), Failure> {
        let silent = |_| Failure::new(Reason::Invalid, "the body stopped arriving");
        while body.len() < enough
            && let Some(chunk) = tokio::time::timeout(SILENCE, self.next()).await.map_err(silent)??
        {
            check_size(&self.limits, body.len() + chunk.len())?;
            body.extend_from_slice(&chunk);
        }
        Ok(())
    }

    /// Reads and drops what is left, for a moment. Closing on a client that is still sending would
    /// reset the connection, and it would never see why it was refused.
    async fn drain(mut self) {
        self.room = None;
        _ = tokio::time::timeout(Duration::from_secs(1), async { while let Some(Ok(_)) = self.chunks.next().await {} })
            .await;
    }
}

fn check_size(limits: &Limits, size: usize) -> Result<(), Failure> {
    if size > limits.body_bytes {
        let size = bytes(size as f64);
        let limit = bytes(limits.body_bytes as f64);
        return Err(Failure::new(
            Reason::TooLarge,
            format!("a body of {size} or more is above limits.body_bytes ({limit})"),
        ));
    }
    Ok(())
}

/// Runs slow or blocking work off the runtime's threads.
pub async fn off_runtime<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T, Failure> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|_| Failure::new(Reason::Damaged, "the request failed unexpectedly; see the log"))
}

/// The JSON body of a request that needs the token. An empty one has no keys.
pub async fn read_command<T: DeserializeOwned + Default>(
    server: &Server,
    headers: &HeaderMap,
    body: Body,
) -> Result<T, Failure> {
    let mut upload = Upload::new(server, body);
    let mut bytes = Vec::new();
    let read = async {
        server.access.check_write(headers)?;
        upload.fill(&mut bytes, usize::MAX).await
    };
    if let Err(failure) = read.await {
        upload.drain().await;
        return Err(failure);
    }
    let value = match bytes.trim_ascii() {
        [] => json!({}),
        text => serde_json::from_slice(text).map_err(|error| fault!(Invalid, "the body is not JSON: {error}"))?,
    };
    let mut problems = Vec::new();
    let command = decode(value, &mut problems);
    Ok(Error::all(problems).map(|()| command)?)
}

/// What a POST's path and query ask for.
pub struct Post {
    pub route: Route,
    pub revises: bool,
    pub reason: Option<String>,
}

/// Where a request that arrives now came from.
pub fn origin(headers: &HeaderMap, reason: Option<&str>) -> Origin {
    let source = headers.get(SOURCE_HEADER).map(|source| String::from_utf8_lossy(source.as_bytes()));
    Origin::new(source.as_deref().unwrap_or("http"), reason)
}

pub(super) async fn post(
    server: &Server,
    handle: &Arc<SearchHandle>,
    post: Result<Post, Failure>,
    headers: &HeaderMap,
    body: Body,
) -> Result<Value, Failure> {
    let mut upload = Upload::new(server, body);
    let place = post.as_ref().map_or("the query", |post| post.route.name());
    let outcome = async {
        server.access.check_write(headers)?;
        let Post { route, revises, reason } = post?;
        let request = |input, notes| Request { input, notes, revises, origin: origin(headers, reason.as_deref()) };
        let length = headers.get(header::CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok());
        check_size(&upload.limits, length.unwrap_or(0))?;
        let mut body = Vec::new();
        upload.fill(&mut body, Format::MAGIC).await?;
        if length.is_none() && route == Route::Observations && Format::of(&body) == Format::ArrowStream {
            return stream(&mut upload, handle, &body, request).await;
        }
        upload.fill(&mut body, usize::MAX).await?;
        let decoder = server.decoders.acquire().await;
        let shared = handle.clone();
        let (input, mut notes) = off_runtime(move || shared.decode(route, body.into())).await??;
        drop(decoder);
        let remarks = std::mem::take(&mut notes.remarks);
        Ok(answer(handle, &handle.submit(request(input, notes)).await?, remarks))
    };
    let outcome = outcome.await;
    if let Err(failure) = &outcome {
        handle.reject(place, failure);
        // A client that asked before sending has sent nothing, unless it was told to go on.
        if !headers.contains_key(header::EXPECT) || upload.room.is_some() {
            upload.drain().await;
        }
    }
    outcome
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
    upload: &mut Upload<'_>,
    handle: &Arc<SearchHandle>,
    start: &[u8],
    request: impl Fn(Input, Notes) -> Request,
) -> Result<Value, Failure> {
    let mut batches = 0;
    let mut total = Receipt::default();
    let mut remarks = Vec::new();
    let outcome = async {
        let mut stream = Stream::new(upload.limits);
        let mut stopping = upload.server.stopping.clone();
        stream.push(start);
        loop {
            let decoder = upload.server.decoders.acquire().await;
            let reader = handle.published().reader.clone();
            let (returned, parsed) = off_runtime(move || {
                let parsed = stream.next(&reader);
                (stream, parsed)
            })
            .await?;
            drop(decoder);
            stream = returned;
            if let Some(mut parsed) = parsed? {
                remarks = std::mem::take(&mut parsed.notes.remarks);
                total.add(&handle.submit(request(Input::Observations(parsed.frame.into()), parsed.notes)).await?);
                batches += 1;
                upload.room = None;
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
