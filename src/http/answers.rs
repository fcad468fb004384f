//! From results and failures to responses.

use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query};
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Json, Router};
use serde_json::json;

use crate::daemon::{Failure, Reason};
use crate::spec::decode::explain;
use crate::view::{self, View};

/// The `{name}` of a route.
pub type Name = Result<Path<String>, PathRejection>;

fn status(reason: Reason) -> StatusCode {
    match reason {
        Reason::Invalid => StatusCode::BAD_REQUEST,
        Reason::Conflict => StatusCode::CONFLICT,
        Reason::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
        Reason::Storage | Reason::Stopping => StatusCode::SERVICE_UNAVAILABLE,
        Reason::Damaged => StatusCode::INTERNAL_SERVER_ERROR,
        Reason::Overloaded => StatusCode::TOO_MANY_REQUESTS,
        Reason::Unauthorized => StatusCode::UNAUTHORIZED,
        Reason::Forbidden => StatusCode::FORBIDDEN,
        Reason::NotFound => StatusCode::NOT_FOUND,
        Reason::UnknownEncoding => StatusCode::UNSUPPORTED_MEDIA_TYPE,
        Reason::WrongMethod => StatusCode::METHOD_NOT_ALLOWED,
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let mut body = json!(self.committed.as_ref().map(|committed| &committed.total));
        body["error"] = self.message.into();
        if let Some(committed) = self.committed {
            body["batches"] = committed.batches.into();
        }
        let mut response = (status(self.reason), Json(body)).into_response();
        if self.reason.is_passing() {
            response.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
        }
        if self.reason == Reason::Unauthorized {
            response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}

/// The liveness probe.
pub async fn alive() -> &'static str {
    "ok\n"
}

/// Answers in JSON whatever `routes` do not.
pub fn with_json_errors<S: Clone + Send + Sync + 'static>(routes: Router<S>) -> Router<S> {
    routes
        .fallback(async || Failure::new(Reason::NotFound, "there is no such route"))
        .method_not_allowed_fallback(async || Failure::new(Reason::WrongMethod, "this route does not take that method"))
}

/// The entry of `searches` that a route names.
pub fn find<T>(searches: &indexmap::IndexMap<String, T>, name: Name) -> Result<&T, Failure> {
    let name = name.map(|Path(name)| name).unwrap_or_default();
    searches.get(&name).ok_or_else(|| Failure::no_search(&name, searches.keys()))
}

pub fn parameters<T>(query: Result<Query<T>, QueryRejection>) -> Result<T, Failure> {
    query.map(|Query(parameters)| parameters).map_err(|rejection| {
        let text = rejection.body_text();
        let cause = text
            .find("unknown ")
            .map_or(text.trim_start_matches("Failed to deserialize query string: "), |start| &text[start..]);
        Failure::new(Reason::Invalid, format!("in the query: {}", explain(cause)))
    })
}

pub fn metrics_text(text: String) -> Response {
    ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response()
}

/// The status page with this view, or with why there is none.
pub fn live_page(view: Result<View, Failure>, is_locked: bool) -> Response {
    let (status, view) = match view {
        Ok(view) => (StatusCode::OK, view),
        // A browser sends the token only once the page has loaded, so this is the way in and no error.
        Err(failure) if failure.reason == Reason::Unauthorized => (StatusCode::OK, view::notice(&failure.message)),
        Err(failure) => (status(failure.reason), view::notice(&failure.message)),
    };
    let policy =
        "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; connect-src 'self'; img-src data:";
    let headers = [
        (header::CONTENT_TYPE, "text/html; charset=utf-8"),
        (header::CONTENT_SECURITY_POLICY, policy),
        (header::CACHE_CONTROL, "no-store"),
    ];
    (status, headers, view::live_page(&view, is_locked)).into_response()
}
