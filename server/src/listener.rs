//! Accepts connections, and shuts them down gracefully.
//!
//! This replaces `axum::serve`, which can limit neither the number of connections nor the time that
//! a client takes to send its headers.

use std::{
    convert::Infallible,
    io::{self, Write},
    net::SocketAddr,
    pin::pin,
    sync::Arc,
    time::Duration,
};

use hyper::{server::conn::http1, service::service_fn};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    server::graceful::GracefulShutdown,
};
use ipnet::IpNet;
use tokio::{
    net::{TcpListener, TcpSocket, TcpStream},
    time::{sleep, timeout},
};

use crate::{
    connection_limit::{ConnectionLimit, MAX_CONNECTIONS, MAX_CONNECTIONS_PER_ADDRESS},
    web,
};

const HEADER_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_HEADER_BYTES: usize = 64 * 1024;
/// How many connections may wait to be accepted.
const BACKLOG: u32 = MAX_CONNECTIONS_PER_ADDRESS as u32;
const PAUSE_AFTER_ACCEPT_ERROR: Duration = Duration::from_millis(100);
/// How long a shutdown waits for unfinished requests.
const REQUEST_GRACE: Duration = Duration::from_secs(30);

const TOO_MANY_CONNECTIONS: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\n\
    connection: close\r\n\
    retry-after: 5\r\n\
    content-length: 21\r\n\
    \r\n\
    Too many connections.";

/// Serves until `stop` completes, and then waits for unfinished requests.
pub async fn run(
    listener: TcpListener,
    service: web::Service,
    proxies: &[IpNet],
    stop: impl Future<Output = ()>,
) {
    let http = http_settings();
    let service = Arc::new(service);
    let limit = ConnectionLimit::new(proxies);
    let graceful = GracefulShutdown::new();
    let mut stop = pin!(stop);

    loop {
        let (stream, peer) = tokio::select! {
            accepted = accept(&listener) => accepted,
            () = &mut stop => break,
        };
        let Some(permit) = limit.try_acquire(peer.ip()) else {
            refuse(stream);
            continue;
        };

        let service = service.clone();
        let handler = service_fn(move |request| {
            let service = service.clone();
            async move { Ok::<_, Infallible>(service.handle(request, peer).await) }
        });
        let connection = graceful.watch(http.serve_connection(TokioIo::new(stream), handler));
        tokio::spawn(async move {
            // An error means that the client has left or was too slow, which needs no log line.
            let _ = connection.await;
            drop(permit);
        });
    }

    // New connections are now refused, so a proxy can try another instance of the portal.
    drop(listener);
    tracing::info!("finishing the requests and refreshes under way");
    let finished = timeout(REQUEST_GRACE, graceful.shutdown()).await;
    if finished.is_err() {
        tracing::warn!("some requests did not finish in time");
    }
}

pub fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    // Each connection is an open file, and the system's usual limit for a process (`ulimit -n`) is
    // only 1,024 files. If the limit cannot be raised, the portal still works: new connections wait
    // until others have closed.
    let _ = rlimit::increase_nofile_limit(2 * MAX_CONNECTIONS as u64);

    socket_at(address)?.listen(BACKLOG)
}

/// A socket that is bound to `address`, and does not listen yet.
pub fn socket_at(address: SocketAddr) -> io::Result<TcpSocket> {
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    // On Unix, `SO_REUSEADDR` lets a restarted portal use its port again without a delay. On
    // Windows it would let two programs listen on one port.
    socket.set_reuseaddr(cfg!(unix))?;
    socket.set_nodelay(true)?;
    socket.bind(address)?;
    Ok(socket)
}

fn http_settings() -> http1::Builder {
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new());
    http.header_read_timeout(HEADER_TIMEOUT);
    http.max_header_size(MAX_HEADER_BYTES);
    http.max_buf_size(MAX_HEADER_BYTES);
    // Our responses are small, so copying one into a single buffer is faster than writing it from
    // several buffers (`writev`).
    http.writev(false);
    http
}

/// Waits for the next connection. After an error, such as too many open files, it tries again.
async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok(accepted) => return accepted,
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                sleep(PAUSE_AFTER_ACCEPT_ERROR).await;
            }
        }
    }
}

/// Answers 503 without reading the request, and closes the connection.
fn refuse(stream: TcpStream) {
    if let Ok(mut stream) = stream.into_std() {
        // The write does not have to wait, because a new socket's buffer is empty.
        let _ = stream.write_all(TOO_MANY_CONNECTIONS);
    }
}
