//! The daemons that a command speaks to. A retry is safe, since a daemon skips what it already has.

use std::time::Duration;

use serde_json::Value;

use super::args::{DaemonFlags, SearchFlags};
use super::terminal;
use crate::base::error::{At, ErrorKind, Result, refuse};
use crate::client::Client;
use crate::spec::check_name;

/// One daemon, or every shard.
pub struct Daemons {
    pub clients: Vec<Client>,
    retries: u32,
}

/// One search of some daemons.
pub struct RemoteSearch {
    pub daemons: Daemons,
    name: String,
}

impl DaemonFlags {
    pub fn connect(&self) -> Result<Daemons> {
        let token = self.token.read()?;
        let clients = self.url.iter().map(|url| Client::new(url, token.clone(), None)).collect::<Result<_>>()?;
        Ok(Daemons { clients, retries: self.retries })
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

impl Daemons {
    /// Tries again while the daemon is unreachable or busy. An error says which of several it was.
    pub fn call<T>(&self, client: &Client, attempt: impl Fn(&Client) -> Result<T>) -> Result<T> {
        let mut retry = 0;
        loop {
            match attempt(client) {
                Err(error) if error.kind() == ErrorKind::Unavailable && retry < self.retries => {
                    let pause = Duration::from_millis(250 << retry.min(5));
                    terminal::say(format_args!("note: {error}; trying again in {pause:?}"));
                    std::thread::sleep(pause);
                    retry += 1;
                }
                outcome if self.clients.len() > 1 => return outcome.at(&client.url),
                outcome => return outcome,
            }
        }
    }

    /// Posts to each in turn, and prints its answer.
    pub fn post(&self, path: &str, source: &str, body: &[u8]) -> Result<()> {
        for client in &self.clients {
            terminal::print(self.call(client, |client| client.post(path, source, body))?)?;
        }
        Ok(())
    }
}

impl RemoteSearch {
    pub fn path(&self, route: &str) -> String {
        format!("/v1/searches/{}/{route}", self.name)
    }

    /// A page of one daemon's log.
    pub fn log(&self, client: &Client, offset: u64, limit: u64) -> Result<Value> {
        self.daemons.call(client, |client| client.get(&self.path(&format!("log?offset={offset}&limit={limit}"))))
    }
}
