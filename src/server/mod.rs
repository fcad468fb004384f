//! The daemon's HTTP API and status page.

mod corrections;
mod ingest;
mod miner;
mod paging;
mod post;
mod proposals;
mod returns;
mod room;
mod routes;
mod state;
mod status;
mod upload;

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use room::Room;
use state::{ReadConfig, Server};
use tokio::sync::{Semaphore, watch};

use crate::base::error::Result;
use crate::daemon::{Daemon, DaemonSettings};
use crate::http::{self, Access, Hangups, Timeouts};
use crate::spec::Config;

pub struct ServerSettings {
    pub listen: String,
    pub access: Access,
    pub timeouts: Timeouts,
    pub daemon: DaemonSettings,
    /// For a reload. Without it, SIGHUP ends the process.
    pub read_config: Option<ReadConfig>,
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
