//! A TCP proxy with which a test can imitate a failover or a broken network.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU16, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use tokio::{
    io::{AsyncReadExt, copy_bidirectional},
    net::{TcpListener, TcpStream},
    sync::watch,
};

/// One address in front of loopback servers, like a virtual IP or a TCP load balancer.
pub struct Relay {
    /// The port that clients connect to.
    pub port: u16,
    controls: Arc<Controls>,
}

/// What a test can change while the relay runs.
struct Controls {
    target_port: AtomicU16,
    delay_ms: AtomicU64,
    /// Sending a value breaks the connections that are open at that moment. Later connections
    /// work, because they react only to the next value.
    failure: watch::Sender<Failure>,
}

/// How an open connection breaks.
#[derive(Clone, Copy)]
enum Failure {
    Silent,
    ClosedWhenUsed,
}

impl Relay {
    /// Starts a relay that forwards connections to the loopback port `target`.
    pub async fn to(target: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let controls = Arc::new(Controls {
            target_port: AtomicU16::new(target),
            delay_ms: AtomicU64::new(0),
            // No connection acts on this first value.
            failure: watch::Sender::new(Failure::Silent),
        });

        tokio::spawn(accept_connections(listener, controls.clone()));
        Self { port, controls }
    }

    /// Sends new connections to another port. Open connections stay where they are.
    pub fn move_to(&self, target: u16) {
        self.controls.target_port.store(target, Relaxed);
    }

    /// Makes each new connection wait this long before any data passes.
    pub fn delay_connections(&self, delay: Duration) {
        self.controls
            .delay_ms
            .store(delay.as_millis() as u64, Relaxed);
    }

    /// Stops all data on the connections that are open now, but does not close them.
    pub fn silence(&self) {
        self.controls.failure.send_replace(Failure::Silent);
    }

    /// Closes each connection that is open now as soon as its client sends something.
    pub fn close_when_used(&self) {
        self.controls.failure.send_replace(Failure::ClosedWhenUsed);
    }
}

async fn accept_connections(listener: TcpListener, controls: Arc<Controls>) {
    while let Ok((client, _)) = listener.accept().await {
        let target_port = controls.target_port.load(Relaxed);
        let delay = Duration::from_millis(controls.delay_ms.load(Relaxed));
        let failures = controls.failure.subscribe();
        tokio::spawn(forward(client, target_port, delay, failures));
    }
}

/// Copies data both ways, until one side disconnects or the test breaks the connection.
async fn forward(
    mut client: TcpStream,
    target_port: u16,
    delay: Duration,
    mut failures: watch::Receiver<Failure>,
) {
    if !delay.is_zero() {
        tokio::time::sleep(delay).await;
    }
    let Ok(mut server) = TcpStream::connect(("127.0.0.1", target_port)).await else {
        return;
    };

    tokio::select! {
        // The failure is checked first, so that no data passes after it.
        biased;
        _ = failures.changed() => {}
        _ = copy_bidirectional(&mut client, &mut server) => return,
    }

    // Both sockets stay open until this function returns.
    let failure = *failures.borrow();
    match failure {
        Failure::Silent => std::future::pending().await,
        Failure::ClosedWhenUsed => {
            let _ = client.read_u8().await;
        }
    }
}
