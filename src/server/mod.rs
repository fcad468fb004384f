//! The daemon's HTTP API and status page.

mod ingest;
mod mend;
mod post;
mod routes;
mod status;
mod upload;

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use axum::extract::Path;
use tokio::sync::{Semaphore, watch};
use upload::Room;

use crate::base::error::{Result, refuse};
use crate::daemon::{Daemon, DaemonSettings, Failure, Reason, Reloaded, SearchHandle, Served};
use crate::http::{self, Access, Hangups, Name, Timeouts};
use crate::spec::Config;

pub type ReadConfig = Box<dyn Fn() -> Result<Config> + Send + Sync>;

pub struct ServerSettings {
    pub listen: String,
    pub access: Access,
    pub timeouts: Timeouts,
    pub daemon: DaemonSettings,
    /// For a reload. Without it, SIGHUP ends the process.
    pub read_config: Option<ReadConfig>,
}

type ServerState = axum::extract::State<Arc<Server>>;

/// What the routes share.
pub struct Server {
    daemon: Daemon,
    access: Access,
    read_config: Option<ReadConfig>,
    room: Mutex<Room>,
    /// Decoding is bounded too, since a body may unpack to many times its size.
    decoders: Semaphore,
    stopping: watch::Receiver<bool>,
}

fn broken(name: &str) -> Failure {
    Failure::new(Reason::Storage, format!("search `{name}`: {}", Served::BREAKAGE))
}

impl Server {
    /// The search that a route names.
    fn search(&self, name: Name) -> Result<Arc<SearchHandle>, Failure> {
        let served = self.daemon.served();
        match &name {
            Ok(Path(name)) if served.broken.contains(name) => Err(broken(name)),
            _ => http::find(&served.searches, name).cloned(),
        }
    }

    fn reload(&self, reason: Option<&str>) -> Result<Vec<Reloaded>> {
        let Some(read_config) = &self.read_config else { refuse!("this daemon has no config file") };
        self.daemon.reload(read_config, reason)
    }
}

/// Recovers every search, calls `ready`, and runs until told to stop.
pub fn run(config: &Config, settings: ServerSettings, ready: impl FnOnce(&Daemon, SocketAddr)) -> Result<()> {
    let ServerSettings { listen, access, timeouts, daemon, read_config } = settings;
    // Recovery may be long. So SIGHUP is caught before it, and an address that is taken is found out first.
    let hangups = read_config.is_some().then(Hangups::catch).transpose()?;
    let daemon = Daemon::new(daemon)?;
    let (listener, address) = http::bind(&listen, &access)?;
    daemon.start(config).inspect_err(|_| daemon.finish())?;
    let (stop, stopping) = watch::channel(false);
    let server = Arc::new(Server {
        daemon,
        access,
        read_config,
        room: Mutex::new(Room::new(config.limits.body_bytes)),
        decoders: Semaphore::new(rayon::current_num_threads().clamp(2, 8)),
        stopping,
    });
    if let Some(hangups) = hangups {
        let server = server.clone();
        hangups.answer(move || _ = server.reload(Some("SIGHUP")))?;
    }
    let outcome = http::serve(listener, routes::router(server.clone()), timeouts, stop, || {
        tracing::info!("listening on http://{address}");
        ready(&server.daemon, address);
    });
    server.daemon.finish();
    outcome
}
