//! The daemons that a command speaks to. A retry is safe, since a daemon skips what it already has.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use bytes::Bytes;
use serde_json::Value;

use super::args::{DaemonFlags, SearchFlags};
use super::terminal;
use crate::base::error::{At, Error, ErrorKind, Result, fault, refuse};
use crate::client::{Client, ClientSettings};
use crate::daemon::spawn;
use crate::spec::check_name;

const BETWEEN_PROBES: Duration = Duration::from_secs(2);

/// One daemon, or every shard.
pub struct Daemons {
    pub clients: Vec<Client>,
    retries: u32,
    timeout: Duration,
}

/// One search of some daemons.
pub struct RemoteSearch {
    pub daemons: Daemons,
    name: String,
}

impl DaemonFlags {
    pub fn connect(&self) -> Result<Daemons> {
        let settings = ClientSettings { token: self.token.read()?, authorities: self.trust.read()?, timeout: None };
        let clients = self.url.iter().map(|url| Client::new(url, &settings)).collect::<Result<_>>()?;
        Ok(Daemons { clients, retries: self.retries, timeout: self.timeout })
    }
}

impl SearchFlags {
    pub fn connect(&self) -> Result<RemoteSearch> {
        let daemons = self.daemons.connect()?;
        let name = match &self.search {
            Some(name) => check_name(name).at("--search").map(|()| name.clone())?,
            None => match &daemons.call(&daemons.clients[0], Client::searches)?[..] {
                [only] => only.clone(),
                names => refuse!("choose a search with --search: {}", names.join(", ")),
            },
        };
        Ok(RemoteSearch { daemons, name })
    }
}

/// Tries again while the daemon is unreachable or busy.
fn retry<T>(retries: u32, attempt: impl Fn() -> Result<T>) -> Result<T> {
    for retry in 0..retries {
        match attempt() {
            Err(error) if error.kind() == ErrorKind::Unavailable => {
                let pause = Duration::from_millis(250 << retry.min(5));
                terminal::say(format_args!("note: {error}; trying again in {pause:?}"));
                std::thread::sleep(pause);
            }
            outcome => return outcome,
        }
    }
    attempt()
}

impl Daemons {
    /// Scoring may take any time, so this waits for as long as the daemon answers probes. An error says
    /// which of several daemons it was.
    fn call<T: Send + 'static>(
        &self,
        client: &Client,
        attempt: impl Fn(&Client) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (done, outcome) = channel();
        let caller = client.clone();
        let retries = self.retries;
        spawn("call", move || _ = done.send(retry(retries, || attempt(&caller))))?;
        let outcome = loop {
            match outcome.recv_timeout(BETWEEN_PROBES) {
                Ok(outcome) => break outcome,
                Err(RecvTimeoutError::Timeout) if !client.is_frozen(self.timeout) => {}
                Err(_) => break outcome.try_recv().unwrap_or_else(|_| Err(self.frozen(client))),
            }
        };
        if self.clients.len() > 1 { outcome.at(&client.url) } else { outcome }
    }

    fn frozen(&self, client: &Client) -> Error {
        fault!(
            Unavailable,
            "{} has not answered for {:?} (--timeout): it is frozen, or still recovering. Sending the same again is safe",
            client.url,
            self.timeout
        )
    }

    /// Posts to one, and prints its answer.
    pub fn post_to(&self, client: &Client, path: &str, source: &str, body: Bytes) -> Result<Value> {
        let path = path.to_string();
        let source = source.to_string();
        let answer = self.call(client, move |client| client.post(&path, &source, &body))?;
        terminal::print(&answer).map(|()| answer)
    }

    /// Posts to each in turn, and returns the last answer.
    pub fn post(&self, path: &str, source: &str, body: impl Into<Bytes>) -> Result<Value> {
        let body = body.into();
        self.clients.iter().try_fold(Value::Null, |_, client| self.post_to(client, path, source, body.clone()))
    }
}

impl RemoteSearch {
    pub fn path(&self, route: &str) -> String {
        format!("/v1/searches/{}/{route}", self.name)
    }

    /// A page of one daemon's log.
    pub fn log(&self, client: &Client, offset: u64, limit: u64) -> Result<Value> {
        let path = self.path(&format!("log?offset={offset}&limit={limit}"));
        self.daemons.call(client, move |client| client.get(&path))
    }
}
