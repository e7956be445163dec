//! Connections: their limits, and a graceful end. `axum::serve` has no such limits.

use std::{
    collections::HashMap,
    convert::Infallible,
    io,
    net::{IpAddr, SocketAddr},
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
use parking_lot::Mutex;
use tokio::net::{TcpListener, TcpSocket};

use crate::web;

const HEADER_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_HEADER_BYTES: usize = 64 * 1024;
const MAX_CONNECTIONS: usize = 8_192;
/// A lecture hall of 500 browsers opens up to six each.
const MAX_CONNECTIONS_PER_ADDRESS: usize = 4_096;
const REQUEST_GRACE: Duration = Duration::from_secs(30);
const TOO_MANY: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nconnection: close\r\n\
    retry-after: 5\r\ncontent-length: 21\r\n\r\nToo many connections.";

pub fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    // The usual soft limit of 1,024 files is below ours. If it stays, accepting just waits.
    let _ = rlimit::increase_nofile_limit(2 * MAX_CONNECTIONS as u64);
    socket_at(address)?.listen(MAX_CONNECTIONS_PER_ADDRESS as u32)
}

pub fn socket_at(address: SocketAddr) -> io::Result<TcpSocket> {
    let socket = if address.is_ipv4() {
        TcpSocket::new_v4()
    } else {
        TcpSocket::new_v6()
    }?;
    socket.set_reuseaddr(cfg!(unix))?;
    socket.set_nodelay(true)?;
    socket.bind(address)?;
    Ok(socket)
}

/// Serves until `stop`, then lets the requests under way finish.
pub async fn run(
    socket: TcpListener,
    service: web::Service,
    proxies: &[IpNet],
    stop: impl Future<Output = ()>,
) {
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new())
        .header_read_timeout(HEADER_TIMEOUT)
        .max_buf_size(MAX_HEADER_BYTES);
    // Replies are small, so one copy is cheaper than a vectored write.
    http.writev(false);
    let (graceful, open, service) = (GracefulShutdown::new(), Arc::default(), Arc::new(service));
    let mut stop = pin!(stop);
    loop {
        let accepted = tokio::select! {
            accepted = socket.accept() => accepted,
            () = &mut stop => break,
        };
        let (stream, peer) = match accepted {
            Ok(accepted) => accepted,
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        let address = peer.ip().to_canonical();
        let is_proxy = proxies.iter().any(|network| network.contains(&address));
        let Some(slot) = Slot::take(&open, address, is_proxy) else {
            // A new socket's buffer is empty, so this does not block.
            let _ = stream
                .into_std()
                .and_then(|mut it| io::Write::write(&mut it, TOO_MANY));
            continue;
        };
        let service = service.clone();
        let answer = service_fn(move |request| {
            let service = service.clone();
            async move { Ok::<_, Infallible>(service.handle(request, peer).await) }
        });
        let connection = graceful.watch(http.serve_connection(TokioIo::new(stream), answer));
        tokio::spawn(async move {
            // An error here is a client that left or was too slow.
            let _ = connection.await;
            drop(slot);
        });
    }
    drop(socket);
    tracing::info!("finishing the requests and refreshes under way");
    if tokio::time::timeout(REQUEST_GRACE, graceful.shutdown())
        .await
        .is_err()
    {
        tracing::warn!("some requests did not finish in time");
    }
}

#[derive(Default)]
struct Open {
    total: usize,
    by_address: HashMap<IpAddr, usize>,
}

/// One connection's place within the limits.
struct Slot {
    open: Arc<Mutex<Open>>,
    address: IpAddr,
}

impl Slot {
    fn take(shared: &Arc<Mutex<Open>>, address: IpAddr, is_proxy: bool) -> Option<Self> {
        let mut open = shared.lock();
        let own = open.by_address.get(&address).copied().unwrap_or(0);
        if open.total >= MAX_CONNECTIONS || own >= MAX_CONNECTIONS_PER_ADDRESS && !is_proxy {
            return None;
        }
        open.total += 1;
        open.by_address.insert(address, own + 1);
        metrics::gauge!("tpu_portal_connections").set(open.total as f64);
        Some(Self {
            open: shared.clone(),
            address,
        })
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let mut open = self.open.lock();
        open.total -= 1;
        metrics::gauge!("tpu_portal_connections").set(open.total as f64);
        if let Some(own @ 2..) = open.by_address.remove(&self.address) {
            open.by_address.insert(self.address, own - 1);
        }
    }
}

#[test]
fn one_address_cannot_take_every_connection() {
    let open = Arc::default();
    let take = |last: u8| Slot::take(&open, [127, 0, 0, last].into(), false);
    let flood: Vec<_> = (0..MAX_CONNECTIONS).filter_map(|_| take(1)).collect();
    assert_eq!(flood.len(), MAX_CONNECTIONS_PER_ADDRESS);
    assert!(take(2).is_some());
    drop(flood);
    assert!(open.lock().by_address.is_empty());
}
