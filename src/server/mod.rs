//! The daemon's HTTP API and status page.

mod ingest;
mod mend;
mod routes;
mod status;

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::sync::{Semaphore, watch};

use crate::base::error::Result;
use crate::daemon::{Daemon, DaemonSettings, Prepared};
use crate::http::{self, Access};
use crate::spec::{Config, Limits};

pub struct ServerSettings {
    pub listen: String,
    pub access: Access,
    pub daemon: DaemonSettings,
}

type ServerState = axum::extract::State<Arc<Server>>;

/// What the routes share.
pub struct Server {
    daemon: Daemon,
    access: Access,
    limits: Limits,
    /// Kibibytes of request bodies that may be in memory at once.
    room: Arc<Semaphore>,
    /// Decoding is bounded too, since a body may unpack to many times its size.
    decoders: Semaphore,
    stopping: watch::Receiver<bool>,
}

/// Recovers every search, calls `ready`, and runs until told to stop.
pub fn run(config: &Config, settings: ServerSettings, ready: impl FnOnce(&Daemon, SocketAddr)) -> Result<()> {
    let prepared = Prepared::new(config, settings.daemon)?;
    // Recovery may be long, so an address that is taken is found out first.
    let (listener, address) = http::bind(&settings.listen, &settings.access)?;
    let (stop, stopping) = watch::channel(false);
    let server = Arc::new(Server {
        daemon: prepared.start(&stopping)?,
        access: settings.access,
        limits: config.limits,
        room: Arc::new(Semaphore::new((config.limits.body_bytes / 512).clamp(1 << 16, 1 << 40))),
        decoders: Semaphore::new(rayon::current_num_threads().clamp(2, 8)),
        stopping,
    });
    let outcome = http::serve(listener, routes::router(server.clone()), stop, || {
        tracing::info!("listening on http://{address}");
        ready(&server.daemon, address);
    });
    server.daemon.finish();
    outcome
}
