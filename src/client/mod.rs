//! A small client of the daemon's HTTP API, for `push` and the merger.

mod route;

use std::time::Duration;

pub use route::Authorities;
use serde_json::Value;
use ureq::Agent;
use ureq::http::request::Builder;
use ureq::http::{Request, Uri};

use crate::base::error::{Error, ErrorKind, Result, fault};
use crate::base::names::{excerpt, shorten};
use crate::http::SOURCE_HEADER;

const NOT_A_DAEMON: &str = "the answer is not a realitycheck daemon's";

pub struct ClientSettings {
    pub token: Option<String>,
    pub authorities: Authorities,
    /// For a whole request. Connecting is always bounded.
    pub timeout: Option<Duration>,
}

#[derive(Clone)]
pub struct Client {
    agent: Agent,
    /// The daemon's address, without a trailing slash.
    pub url: String,
    token: Option<String>,
}

/// An error of kind `Unavailable` is worth a retry.
fn unreachable(url: &str, error: ureq::Error) -> Error {
    let cause = match &error {
        ureq::Error::Rustls(cause) => Some(cause),
        ureq::Error::Io(cause) => cause.get_ref().and_then(|cause| cause.downcast_ref()),
        _ => None,
    };
    match cause {
        Some(rustls::Error::InvalidCertificate(_)) => {
            fault!(Invalid, "{url}: {error}. If a private authority has signed it, give that with --ca-file")
        }
        _ => fault!(Unavailable, "{url}: {error}"),
    }
}

impl Client {
    pub fn new(url: &str, settings: &ClientSettings) -> Result<Self> {
        let url = format!("{}{}", if url.contains("://") { "" } else { "http://" }, url.trim_end_matches('/'));
        let uri: Uri = url
            .parse()
            .map_err(|_| fault!(Invalid, "`{}` is not a URL such as http://127.0.0.1:19570", excerpt(&url)))?;
        let config = Agent::config_builder().http_status_as_error(false).max_redirects(0).proxy(route::proxy(&uri));
        let config = config.timeout_connect(Some(Duration::from_secs(10))).timeout_global(settings.timeout);
        let config = if route::is_secure(&uri) { config.tls_config(settings.authorities.tls()) } else { config };
        Ok(Self { agent: config.build().into(), url, token: settings.token.clone() })
    }

    pub fn get(&self, path: &str) -> Result<Value> {
        self.json(self.call(Request::builder().method("GET"), path, &[])?)
    }

    /// `source` is for the daemon's log.
    pub fn post(&self, path: &str, source: &str, body: &[u8]) -> Result<Value> {
        let source = shorten(source, 200).replace(|c: char| !c.is_ascii(), "?");
        self.json(self.call(Request::builder().method("POST").header(SOURCE_HEADER, source), path, body)?)
    }

    fn json(&self, answer: Vec<u8>) -> Result<Value> {
        serde_json::from_slice(&answer).map_err(|_| fault!(Invalid, "{}: {NOT_A_DAEMON}", self.url))
    }

    /// Whether the daemon leaves a probe unanswered for so long. One that is merely busy answers.
    pub fn is_frozen(&self, patience: Duration) -> bool {
        let probe = self.agent.get(format!("{}/healthz", self.url)).config().timeout_global(Some(patience));
        matches!(probe.timeout_connect(None).build().call(), Err(ureq::Error::Timeout(_)))
    }

    fn call(&self, request: Builder, path: &str, body: &[u8]) -> Result<Vec<u8>> {
        let url = format!("{}{path}", self.url);
        let mut request = request.uri(&url);
        if let Some(token) = &self.token {
            request = request.header("Authorization", format!("Bearer {token}"));
        }
        let request = request.body(body).map_err(|error| fault!(Invalid, "{url}: {error}"))?;
        let mut response = self.agent.run(request).map_err(|error| unreachable(&url, error))?;
        let answer = response.body_mut().with_config().limit(1 << 30).read_to_vec();
        let answer = answer.map_err(|error| unreachable(&url, error))?;
        let status = response.status();
        let kind = match status.as_u16() {
            200..300 => return Ok(answer),
            408 | 429 | 500.. => ErrorKind::Unavailable,
            409 => ErrorKind::Conflict,
            413 => ErrorKind::TooLarge,
            _ => ErrorKind::Invalid,
        };
        let answer = serde_json::from_slice::<Value>(&answer).unwrap_or_default();
        Err(Error::new(kind, format!("{} ({status})", answer["error"].as_str().unwrap_or(NOT_A_DAEMON))))
    }

    /// The names of the daemon's searches.
    pub fn searches(&self) -> Result<Vec<String>> {
        let reports = self.get("/v1/searches")?;
        Ok(reports
            .as_array()
            .into_iter()
            .flatten()
            .filter_map(|report| Some(report["search"].as_str()?.into()))
            .collect())
    }
}
