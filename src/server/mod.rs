//! The daemon: a worker thread per search, and HTTP, the inbox and audits around it.

mod auditor;
pub mod client;
mod failure;
mod guard;
mod handle;
mod inbox;
mod ingest;
pub mod merger;
mod metrics;
mod routes;
mod status;
mod worker;

use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

pub use auditor::AuditRun;
use axum::Router;
use axum::serve::ListenerExt;
pub use guard::Access;
pub use handle::{Input, Route, SearchHandle};
use indexmap::IndexMap;
use tokio::sync::{Semaphore, watch};

use crate::base::error::{At, Result, fault};
use crate::spec::{Config, Limits};
use crate::store::{self, JournalledSearch, StateFolder};

pub struct Settings {
    pub listen: String,
    pub access: Access,
    pub state: Option<PathBuf>,
    pub store: store::Options,
    pub inbox: Option<PathBuf>,
    /// How long a file in the inbox may look unfinished, without growing, before it is read anyway.
    pub patience: Duration,
}

/// What the routes share.
pub struct Daemon {
    pub searches: IndexMap<String, Arc<SearchHandle>>,
    access: Access,
    limits: Limits,
    metrics: metrics::Metrics,
    /// Kibibytes of request bodies that may be in memory at once.
    room: Arc<Semaphore>,
    /// Decoding is bounded too, since a body may unpack to many times its size.
    decoders: Semaphore,
    stopping: watch::Receiver<bool>,
}

/// Binds `address`, unless that would expose an unprotected daemon.
fn bind(address: &str, access: &Access) -> Result<(TcpListener, SocketAddr)> {
    let candidates = std::net::ToSocketAddrs::to_socket_addrs(address)
        .map_err(|error| fault!(Invalid, "--listen {address}: {error}"))?;
    let candidates: Vec<_> = candidates.collect();
    candidates.iter().try_for_each(|candidate| access.check_exposure(*candidate))?;
    let listener = TcpListener::bind(&candidates[..]).at(format_args!("listening on {address}"))?;
    let bound = listener.set_nonblocking(true).and_then(|()| listener.local_addr()).at(address)?;
    Ok((listener, bound))
}

/// Serves until SIGTERM or Ctrl-C, and then until the requests in hand are answered.
fn serve(listener: TcpListener, router: Router, stop: watch::Sender<bool>, ready: impl FnOnce()) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .thread_stack_size(crate::STACK)
        .enable_all()
        .build();
    let runtime = runtime.at("starting the runtime")?;
    let outcome = runtime.block_on(async {
        let listener = tokio::net::TcpListener::from_std(listener)?;
        let signal = stop_signal()?;
        ready();
        let mut stopping = stop.subscribe();
        let shutdown = async move {
            signal.await;
            tracing::info!("stopping");
            stop.send_replace(true);
        };
        let server = axum::serve(listener.tap_io(|stream| _ = stream.set_nodelay(true)), router)
            .with_graceful_shutdown(shutdown);
        // A client that has stalled must not keep the daemon up. Accepted work is finished regardless.
        let overdue = async {
            _ = stopping.wait_for(|stopping| *stopping).await;
            tokio::time::sleep(Duration::from_secs(20)).await;
        };
        tokio::select! {
            outcome = server => outcome,
            () = overdue => Ok(()),
        }
    });
    runtime.shutdown_background();
    outcome.at("serving")
}

#[cfg(unix)]
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    // With a handler in place, a file-size limit fails the write instead of killing the process.
    drop(signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    Ok(async { _ = tokio::signal::ctrl_c().await })
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<std::thread::JoinHandle<()>> {
    std::thread::Builder::new().name(name.into()).stack_size(crate::STACK).spawn(work).at("starting a thread")
}

/// Recovers every search, calls `ready`, and runs until told to stop.
pub fn run(config: &Config, settings: Settings, ready: impl FnOnce(&Daemon, SocketAddr)) -> Result<()> {
    if let Some(spec) = config.searches.iter().find(|spec| !spec.definition.bootstrap.scheme.streams()) {
        let scheme = spec.definition.bootstrap.scheme;
        return Err(fault!(
            Invalid,
            "{}: the {scheme} bootstrap needs the sample size, so it is for `check`; use \"poisson\" or \"gaussian\"",
            spec.place()
        ));
    }
    let folder = settings.state.as_deref().map(StateFolder::lock).transpose()?;
    let (listener, address) = bind(&settings.listen, &settings.access)?;
    let open = |spec: &crate::spec::SearchSpec| match &folder {
        Some(folder) => folder.open(Arc::new(spec.clone()), settings.store).at(spec.place()),
        None => JournalledSearch::in_memory(Arc::new(spec.clone())).at(spec.place()),
    };
    let opened = config.searches.iter().map(open).collect::<Result<Vec<_>>>()?;
    for name in
        folder.iter().flat_map(StateFolder::stored).filter(|name| config.searches.iter().all(|spec| spec.name != *name))
    {
        tracing::warn!("the stored search `{name}` is not in the config, and is left as it is");
    }

    let (stop, stopping) = watch::channel(false);
    let metrics = metrics::Metrics::new();
    let mut searches = IndexMap::new();
    let mut workers = Vec::new();
    let mut watchers = Vec::new();
    let pool = Arc::new(auditor::pool()?);
    for journalled in opened {
        let (handle, worker) = worker::start(journalled, &metrics)?;
        auditor::start(handle.clone(), pool.clone(), stopping.clone())?;
        if let Some(inbox) = &settings.inbox {
            watchers.push(inbox::start(
                &inbox.join(&handle.spec.name),
                handle.clone(),
                settings.patience,
                stopping.clone(),
            )?);
        }
        searches.insert(handle.spec.name.clone(), handle);
        workers.push(worker);
    }
    let limits = config.limits;
    let room = Arc::new(Semaphore::new((limits.body_bytes / 512).clamp(1 << 16, 1 << 40)));
    let decoders = Semaphore::new(rayon::current_num_threads().clamp(2, 8));
    let daemon = Arc::new(Daemon { searches, access: settings.access, limits, metrics, room, decoders, stopping });
    let outcome = serve(listener, routes::router(daemon.clone()), stop, || {
        tracing::info!("listening on http://{address}");
        ready(&daemon, address);
    });
    for watcher in watchers {
        _ = watcher.join();
    }
    for handle in daemon.searches.values() {
        handle.stop();
    }
    for worker in workers {
        _ = worker.join();
    }
    outcome
}
