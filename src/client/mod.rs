//! A small client of the daemon's HTTP API, for `push` and the merger.

use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;
use ureq::Agent;
use ureq::http::request::Builder;
use ureq::http::{Request, Uri};
use ureq::tls::TlsConfig;

use crate::base::error::{Error, ErrorKind, Result, fault};
use crate::base::names::{excerpt, shorten};
use crate::http::{SOURCE_HEADER, is_loopback};

#[derive(Clone)]
pub struct Client {
    agent: Agent,
    /// Without a trailing slash.
    pub url: String,
    token: Option<String>,
}

impl Client {
    /// `timeout` bounds a whole request. Connecting is always bounded.
    pub fn new(url: &str, token: Option<String>, timeout: Option<Duration>) -> Result<Self> {
        let url = format!("{}{}", if url.contains("://") { "" } else { "http://" }, url.trim_end_matches('/'));
        let uri: Uri = url
            .parse()
            .map_err(|_| fault!(Invalid, "`{}` is not a URL such as http://127.0.0.1:19570", excerpt(&url)))?;
        let config = Agent::config_builder().http_status_as_error(false).max_redirects(0);
        let config = config.timeout_connect(Some(Duration::from_secs(10))).timeout_global(timeout);
        #[expect(deprecated, reason = "ring lacks post-quantum key exchange, and builds far faster than aws-lc")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let config = config.tls_config(TlsConfig::builder().unversioned_rustls_crypto_provider(provider).build());
        let config = if uri.host().is_some_and(is_loopback) { config.proxy(None) } else { config };
        Ok(Self { agent: config.build().into(), url, token })
    }

    pub fn get(&self, path: &str) -> Result<Value> {
        self.call(Request::builder().method("GET"), path, &[])
    }

    /// `source` is for the daemon's log.
    pub fn post(&self, path: &str, source: &str, body: &[u8]) -> Result<Value> {
        let source = shorten(source, 200).replace(|c: char| !c.is_ascii(), "?");
        self.call(Request::builder().method("POST").header(SOURCE_HEADER, source), path, body)
    }

    /// An error of kind `Unavailable` is worth a retry.
    fn call(&self, request: Builder, path: &str, body: &[u8]) -> Result<Value> {
        let url = format!("{}{path}", self.url);
        let mut request = request.uri(&url);
        if let Some(token) = &self.token {
            request = request.header("Authorization", format!("Bearer {token}"));
        }
        let request = request.body(body).map_err(|error| fault!(Invalid, "{url}: {error}"))?;
        let unreachable = |error: ureq::Error| fault!(Unavailable, "{url}: {error}");
        let mut response = self.agent.run(request).map_err(unreachable)?;
        let bytes = response.body_mut().with_config().limit(1 << 30).read_to_vec().map_err(unreachable)?;
        let status = response.status();
        let answer = serde_json::from_slice::<Value>(&bytes).ok();
        let kind = match (status.as_u16(), answer.clone()) {
            (200..300, Some(answer)) => return Ok(answer),
            (408 | 429 | 500.., _) => ErrorKind::Unavailable,
            (409, _) => ErrorKind::Conflict,
            (413, _) => ErrorKind::TooLarge,
            _ => ErrorKind::Invalid,
        };
        let cause = answer
            .as_ref()
            .and_then(|answer| answer["error"].as_str())
            .unwrap_or("the answer is not a realitycheck daemon's");
        Err(Error::new(kind, format!("{cause} ({status})")))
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
