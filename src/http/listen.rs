//! Listening until a signal says to stop.

use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use tokio::sync::watch;

use super::Access;
use super::connections::{Connections, Timeouts};
use super::conversation::converse;
use crate::base::error::{At, Result, fault};
use crate::results::Disclosure;

/// Binds `address`, unless that would expose an unprotected daemon.
pub fn bind(address: &str, access: &Access) -> Result<(TcpListener, SocketAddr)> {
    let candidates = std::net::ToSocketAddrs::to_socket_addrs(address)
        .map_err(|error| fault!(Invalid, "--listen {address}: {error}"))?;
    let candidates: Vec<_> = candidates.collect();
    candidates.iter().try_for_each(|candidate| access.check_exposure(*candidate))?;
    let listener = TcpListener::bind(&candidates[..]).at(format_args!("listening on {address}"))?;
    let bound = listener.set_nonblocking(true).and_then(|()| listener.local_addr()).at(address)?;
    if access.disclosure_in_metrics() == Disclosure::Leaders {
        tracing::warn!(
            "the reports and the metrics name the leading models and the benchmark to readers without the token, and an \
             id is often the whole formula; pass --hide-ids to prevent that"
        );
    }
    Ok((listener, bound))
}

/// Serves until SIGTERM or Ctrl-C, and then until the requests in hand are answered.
pub fn serve(
    listener: TcpListener,
    router: Router,
    timeouts: Timeouts,
    stop: watch::Sender<bool>,
    ready: impl FnOnce(),
) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .thread_stack_size(crate::STACK)
        .enable_all()
        .build();
    let runtime = runtime.at("starting the runtime")?;
    let outcome = runtime.block_on(async {
        let listener = tokio::net::TcpListener::from_std(listener)?;
        let signal = stop_signal()?;
        let connections = Arc::new(Connections::new(timeouts));
        ready();
        let accepting = tokio::spawn(accept(listener, router, connections.clone(), stop.subscribe()));
        signal.await;
        tracing::info!("stopping");
        accepting.abort();
        stop.send_replace(true);
        // A client that has stalled must not keep the daemon up. Accepted work is finished regardless.
        _ = tokio::time::timeout(Duration::from_secs(20), connections.all_closed()).await;
        std::io::Result::Ok(())
    });
    runtime.shutdown_background();
    outcome.at("serving")
}

async fn accept(
    listener: tokio::net::TcpListener,
    router: Router,
    connections: Arc<Connections>,
    stopping: watch::Receiver<bool>,
) {
    loop {
        match listener.accept().await {
            Ok((stream, _)) => {
                tokio::spawn(converse(stream, connections.admit().await, router.clone(), stopping.clone()));
            }
            Err(error) => {
                tracing::warn!("accepting a connection: {error}");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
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
