//! One connection, from its first request to its close.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::Router;
use axum::http::{HeaderValue, Request, header};
use hyper::body::{Body, Incoming};
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::{Instant, timeout};

use super::Connection;

pub async fn converse(
    mut stream: TcpStream,
    connection: Arc<Connection>,
    router: Router,
    stopping: watch::Receiver<bool>,
) {
    _ = stream.set_nodelay(true);
    // An open-ended stream may idle for ever, so only this notices that its peer has vanished.
    _ = SockRef::from(&stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(Duration::from_secs(120)));
    let conversation = async {
        let has_length = answer_requests(&mut stream, &connection, router, stopping.clone()).await;
        if connection.has_unread_body() {
            tokio::select! {
                () = linger(&mut stream, &connection, has_length) => {}
                () = stopped(stopping) => {}
            }
        }
    };
    tokio::select! {
        () = conversation => {}
        () = connection.expired() => {}
    }
}

async fn stopped(mut stopping: watch::Receiver<bool>) {
    _ = stopping.wait_for(|stopping| *stopping).await;
}

/// Returns whether the last request gave its body's length.
async fn answer_requests(
    stream: &mut TcpStream,
    connection: &Arc<Connection>,
    router: Router,
    stopping: watch::Receiver<bool>,
) -> bool {
    let router = TowerToHyperService::new(router);
    let has_length = AtomicBool::new(false);
    let answer = |mut request: Request<Incoming>| {
        connection.begin_request(!request.body().is_end_stream());
        has_length.store(request.body().size_hint().exact().is_some(), Ordering::Relaxed);
        request.extensions_mut().insert(connection.clone());
        let connection = connection.clone();
        let response = router.call(request);
        async move {
            let mut response = response.await?;
            if connection.has_unread_body() {
                response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
            }
            connection.end_request();
            Ok::<_, Infallible>(response)
        }
    };
    let requests = http1::Builder::new().serve_connection(TokioIo::new(stream), service_fn(answer));
    let mut requests = std::pin::pin!(requests);
    tokio::select! {
        _ = requests.as_mut() => {}
        () = stopped(stopping) => {
            requests.as_mut().graceful_shutdown();
            _ = requests.await;
        }
    }
    has_length.load(Ordering::Relaxed)
}

/// Reads and drops the rest of a body that was answered early. To close on a client that is still sending
/// would reset the connection, and it would never see the answer. One whose body has no end in sight must
/// find out in time, though.
async fn linger(stream: &mut TcpStream, connection: &Connection, has_length: bool) {
    let patience = connection.timeouts.body;
    let started = Instant::now();
    let mut buffer = vec![0; 1 << 16];
    while (has_length || started.elapsed() < patience)
        && let Ok(Ok(1..)) = timeout(patience, stream.read(&mut buffer)).await
    {
        connection.end_request();
    }
}
