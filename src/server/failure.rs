//! Why a request failed, as a status, a metric label and a JSON body.

use axum::Json;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::json;

use crate::base::error::{Error, ErrorKind};
use crate::search::Receipt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    Invalid,
    Conflict,
    TooLarge,
    Storage,
    Damaged,
    Overloaded,
    Unauthorized,
    Forbidden,
    NotFound,
    WrongMethod,
    Stopping,
}

impl Reason {
    /// Those for which input to a search can be rejected.
    pub const COUNTED: [Self; 7] = [
        Self::Invalid,
        Self::Conflict,
        Self::TooLarge,
        Self::Storage,
        Self::Overloaded,
        Self::Unauthorized,
        Self::Forbidden,
    ];

    fn meaning(self) -> (StatusCode, &'static str) {
        match self {
            Self::Invalid => (StatusCode::BAD_REQUEST, "invalid"),
            Self::Conflict => (StatusCode::CONFLICT, "conflict"),
            Self::TooLarge => (StatusCode::PAYLOAD_TOO_LARGE, "too_large"),
            Self::Storage => (StatusCode::SERVICE_UNAVAILABLE, "storage"),
            Self::Damaged => (StatusCode::INTERNAL_SERVER_ERROR, "storage"),
            Self::Overloaded => (StatusCode::TOO_MANY_REQUESTS, "overloaded"),
            Self::Stopping => (StatusCode::SERVICE_UNAVAILABLE, "overloaded"),
            Self::Unauthorized => (StatusCode::UNAUTHORIZED, "unauthorized"),
            Self::Forbidden => (StatusCode::FORBIDDEN, "forbidden"),
            Self::NotFound => (StatusCode::NOT_FOUND, "invalid"),
            Self::WrongMethod => (StatusCode::METHOD_NOT_ALLOWED, "invalid"),
        }
    }

    pub fn label(self) -> &'static str {
        self.meaning().1
    }

    /// Whether the same request may succeed later.
    pub fn is_passing(self) -> bool {
        matches!(self, Self::Storage | Self::Overloaded | Self::Stopping)
    }
}

#[derive(Clone, Debug)]
pub struct Failure {
    pub reason: Reason,
    pub message: String,
    /// For an open-ended stream: the batches that were committed before it failed, and their total.
    pub committed: Option<(usize, Receipt)>,
}

impl Failure {
    pub fn new(reason: Reason, message: impl Into<String>) -> Self {
        Self { reason, message: message.into(), committed: None }
    }

    pub fn stopping() -> Self {
        Self::new(Reason::Stopping, "the daemon is stopping")
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let reason = match error.kind() {
            ErrorKind::Invalid => Reason::Invalid,
            ErrorKind::Conflict => Reason::Conflict,
            ErrorKind::TooLarge => Reason::TooLarge,
            ErrorKind::Unavailable => Reason::Storage,
            ErrorKind::Damaged => Reason::Damaged,
        };
        Self::new(reason, error.to_string())
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let mut body = json!(self.committed.as_ref().map(|(_, receipt)| receipt));
        body["error"] = self.message.into();
        if let Some((batches, _)) = self.committed {
            body["batches"] = batches.into();
        }
        let mut response = (self.reason.meaning().0, Json(body)).into_response();
        if self.reason.is_passing() {
            response.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
        }
        if self.reason == Reason::Unauthorized {
            response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}
