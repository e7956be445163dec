use std::sync::{
    Arc,
    atomic::{AtomicU16, Ordering::Relaxed},
};

use tokio::{
    io::copy_bidirectional,
    net::{TcpListener, TcpStream},
    sync::watch,
};

/// A shared address in front of loopback servers, like a virtual IP or a TCP load balancer.
pub struct Relay {
    pub port: u16,
    target: Arc<AtomicU16>,
    silence: watch::Sender<()>,
}

impl Relay {
    pub async fn to(target: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let (target, silence) = (Arc::new(AtomicU16::new(target)), watch::Sender::new(()));
        let relay = Self { port, target: target.clone(), silence: silence.clone() };
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(carry(client, target.load(Relaxed), silence.subscribe()));
            }
        });
        relay
    }

    /// New connections go to another port. Open ones stay where they are.
    pub fn move_to(&self, target: u16) {
        self.target.store(target, Relaxed);
    }

    /// The connections that are open now stay open, and carry nothing more.
    pub fn silence(&self) {
        self.silence.send_replace(());
    }
}

async fn carry(mut client: TcpStream, port: u16, mut silence: watch::Receiver<()>) {
    let Ok(mut server) = TcpStream::connect(("127.0.0.1", port)).await else { return };
    tokio::select! {
        biased;
        _ = silence.changed() => std::future::pending().await,
        _ = copy_bidirectional(&mut client, &mut server) => {}
    }
}
