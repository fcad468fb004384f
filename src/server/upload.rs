//! A request's body: unpacked, held to the limits, and charged to the memory that all bodies may take.

use std::convert::Infallible;
use std::io::Write;
use std::sync::Arc;

use axum::body::BodyDataStream;
use axum::extract::{FromRequest, Request};
use axum::http::{HeaderMap, header};
use bytes::Bytes;
use flate2::write::MultiGzDecoder;
use futures_util::StreamExt;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::room::Room;
use super::state::Server;
use crate::base::error::{Result, fault};
use crate::base::memory::Claim;
use crate::base::numbers::bytes;
use crate::daemon::{Failure, Reason, lock};
use crate::http::Connection;
use crate::spec::Limits;

/// The bytes of gzip that are unpacked at once. They become at most a thousand times as many.
const PACKED_STEP: usize = 4096;

struct Gzip {
    decoder: MultiGzDecoder<Vec<u8>>,
    /// Received, and yet to be unpacked.
    packed: Bytes,
}

/// A request's body as it arrives. It keeps the limits that it began under.
pub struct Upload {
    pub server: Arc<Server>,
    pub headers: HeaderMap,
    pub limits: Limits,
    pub claim: Arc<Claim>,
    /// Whether the client may fall silent for as long as it likes.
    pub may_idle: bool,
    connection: Arc<Connection>,
    chunks: BodyDataStream,
    gzip: Option<Gzip>,
    room: Arc<Semaphore>,
    /// The bytes that it is charged for, and their kibibytes.
    held: usize,
    share: Option<OwnedSemaphorePermit>,
}

impl FromRequest<Arc<Server>> for Upload {
    type Rejection = Infallible;

    async fn from_request(request: Request, server: &Arc<Server>) -> Result<Self, Infallible> {
        let (mut parts, body) = request.into_parts();
        let limits = server.daemon.served().limits.clone();
        let mut room = lock(&server.room);
        if room.body_bytes != limits.body_bytes {
            *room = Room::new(limits.body_bytes);
        }
        Ok(Self {
            server: server.clone(),
            headers: parts.headers,
            limits,
            claim: server.daemon.budget.claim(),
            may_idle: false,
            connection: parts.extensions.remove().expect("every request has its connection"),
            chunks: body.into_data_stream(),
            gzip: None,
            room: room.kibibytes.clone(),
            held: 0,
            share: None,
        })
    }
}

impl Upload {
    /// The file's length, as its header gives it.
    pub fn length(&self) -> Option<usize> {
        self.headers.get(header::CONTENT_LENGTH)?.to_str().ok()?.parse().ok()
    }

    /// Checks all that the headers can show. Call it before reading.
    pub fn begin(&mut self) -> Result<(), Failure> {
        self.server.access.check_write(&self.headers)?;
        self.check_size(self.length().unwrap_or(0))?;
        let encoding = self.headers.get(header::CONTENT_ENCODING).and_then(|value| value.to_str().ok());
        match encoding.unwrap_or_default().trim().to_ascii_lowercase().as_str() {
            "gzip" | "x-gzip" => {
                self.gzip = Some(Gzip { decoder: MultiGzDecoder::new(Vec::new()), packed: Bytes::new() })
            }
            other @ ("br" | "compress" | "deflate" | "zstd") => {
                let message = format!("Content-Encoding: {other} is not read; use gzip, or none");
                return Err(Failure::new(Reason::UnknownEncoding, message));
            }
            // Some clients name a character set here.
            _ => {}
        }
        Ok(())
    }

    fn check_size(&self, size: usize) -> Result<()> {
        if size > self.limits.body_bytes {
            let size = bytes(size as f64);
            let limit = bytes(self.limits.body_bytes as f64);
            return Err(fault!(TooLarge, "a body of {size} or more is above limits.body_bytes ({limit})"));
        }
        if self.gzip.is_some() { self.limits.check_decoded(size as f64) } else { Ok(()) }
    }

    async fn receive(&mut self) -> Result<Option<Bytes>> {
        let chunk = match self.may_idle {
            true => Some(self.chunks.next().await),
            false => self.connection.await_body(self.chunks.next()).await,
        };
        let chunk = chunk.ok_or_else(|| fault!(Invalid, "the body stopped arriving"))?;
        if chunk.is_none() {
            self.connection.end_body();
        }
        chunk.transpose().map_err(|error| fault!(Invalid, "the body broke off: {error}"))
    }

    /// The next bytes as they were before any compression. There may be none.
    async fn unpack(&mut self) -> Result<Option<Bytes>> {
        let Some(mut gzip) = self.gzip.take() else { return self.receive().await };
        let unsound = |error| fault!(Invalid, "the body is not whole gzip, as Content-Encoding says: {error}");
        if gzip.packed.is_empty() {
            match self.receive().await? {
                Some(chunk) => gzip.packed = chunk,
                None => return gzip.decoder.finish().map(|_| None).map_err(unsound),
            }
        }
        let step = gzip.packed.split_to(gzip.packed.len().min(PACKED_STEP));
        gzip.decoder.write_all(&step).and_then(|()| gzip.decoder.flush()).map_err(unsound)?;
        let unpacked = std::mem::take(gzip.decoder.get_mut());
        self.gzip = Some(gzip);
        tokio::task::yield_now().await;
        Ok(Some(unpacked.into()))
    }

    /// The next bytes, which are charged to this upload until it [lets them go](Self::release).
    pub async fn next(&mut self) -> Result<Option<Bytes>, Failure> {
        let Some(chunk) = self.unpack().await? else { return Ok(None) };
        let more = (self.held + chunk.len()).div_ceil(1024) - self.held.div_ceil(1024);
        let busy = |_| Failure::new(Reason::Overloaded, "too many large requests are in progress");
        let permit = self.room.clone().try_acquire_many_owned(more as u32).map_err(busy)?;
        self.held += chunk.len();
        self.limits.charged_to(&self.claim).check_body(self.held)?;
        match &mut self.share {
            Some(share) => share.merge(permit),
            share => *share = Some(permit),
        }
        Ok(Some(chunk))
    }

    pub fn release(&mut self) {
        self.held = 0;
        self.share = None;
        self.claim = self.server.daemon.budget.claim();
    }

    /// Reads on until `body` has `enough` bytes or ends.
    pub async fn fill(&mut self, body: &mut Vec<u8>, enough: usize) -> Result<(), Failure> {
        while body.len() < enough
            && let Some(chunk) = self.next().await?
        {
            self.check_size(body.len() + chunk.len())?;
            body.extend_from_slice(&chunk);
        }
        Ok(())
    }
}
