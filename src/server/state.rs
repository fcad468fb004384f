//! What the routes share.

use std::sync::{Arc, Mutex};

use axum::extract::Path;
use tokio::sync::{Semaphore, watch};

use super::room::Room;
use crate::base::error::{Result, refuse};
use crate::daemon::{Daemon, Failure, Reason, Reloaded, SearchHandle, Served};
use crate::http::{self, Access, Name};
use crate::spec::Config;

pub type ReadConfig = Box<dyn Fn() -> Result<Config> + Send + Sync>;

pub type ServerState = axum::extract::State<Arc<Server>>;

pub struct Server {
    pub daemon: Daemon,
    pub access: Access,
    pub read_config: Option<ReadConfig>,
    pub room: Mutex<Room>,
    /// Decoding is bounded too, since a body may unpack to many times its size.
    pub decoders: Semaphore,
    pub stopping: watch::Receiver<bool>,
}

pub fn broken(name: &str) -> Failure {
    Failure::new(Reason::Storage, format!("search `{name}`: {}", Served::BREAKAGE))
}

impl Server {
    /// The search that a route names.
    pub fn search(&self, name: Name) -> Result<Arc<SearchHandle>, Failure> {
        let served = self.daemon.served();
        match &name {
            Ok(Path(name)) if served.broken.contains(name) => Err(broken(name)),
            _ => http::find(&served.searches, name).cloned(),
        }
    }

    pub fn reload(&self, reason: Option<&str>) -> Result<Vec<Reloaded>> {
        let Some(read_config) = &self.read_config else { refuse!("this daemon has no config file") };
        self.daemon.reload(read_config, reason)
    }
}
