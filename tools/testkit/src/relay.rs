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

/// A shared address in front of loopback servers, like a virtual IP or a TCP load balancer.
pub struct Relay {
    pub port: u16,
    target: Arc<AtomicU16>,
    delay_ms: Arc<AtomicU64>,
    fate: watch::Sender<Fate>,
}

#[derive(Clone, Copy)]
enum Fate {
    Silent,
    ClosedWhenUsed,
}

impl Relay {
    pub async fn to(target: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let (target, delay_ms) = (
            Arc::new(AtomicU16::new(target)),
            Arc::<AtomicU64>::default(),
        );
        let fate = watch::Sender::new(Fate::Silent);
        let relay = Self {
            port,
            target: target.clone(),
            delay_ms: delay_ms.clone(),
            fate: fate.clone(),
        };
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                let delay = Duration::from_millis(delay_ms.load(Relaxed));
                tokio::spawn(carry(client, target.load(Relaxed), delay, fate.subscribe()));
            }
        });
        relay
    }

    /// New connections go to another port. Open ones stay where they are.
    pub fn move_to(&self, target: u16) {
        self.target.store(target, Relaxed);
    }

    /// New connections carry nothing for this long.
    pub fn delay_connections(&self, delay: Duration) {
        self.delay_ms.store(delay.as_millis() as u64, Relaxed);
    }

    /// The connections that are open now stay open, and carry nothing more.
    pub fn silence(&self) {
        self.fate.send_replace(Fate::Silent);
    }

    /// The connections that are open now close as soon as their client sends something.
    pub fn close_when_used(&self) {
        self.fate.send_replace(Fate::ClosedWhenUsed);
    }
}

async fn carry(mut client: TcpStream, port: u16, delay: Duration, mut fate: watch::Receiver<Fate>) {
    if !delay.is_zero() {
        tokio::time::sleep(delay).await;
    }
    let Ok(mut server) = TcpStream::connect(("127.0.0.1", port)).await else {
        return;
    };
    tokio::select! {
        biased;
        _ = fate.changed() => {}
        _ = copy_bidirectional(&mut client, &mut server) => return,
    }
    let fate = *fate.borrow();
    match fate {
        Fate::Silent => std::future::pending().await,
        Fate::ClosedWhenUsed => drop(client.read_u8().await),
    }
}
