//! PostgreSQL commits a write, and the connection breaks before the reply has reached us.

use std::sync::{
    Arc,
    atomic::{AtomicI32, Ordering::Relaxed},
};

use reqwest::Url;
use testkit::Engine;
use tokio::{
    io::{self, AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
};

use crate::world::*;

/// How PostgreSQL's wire protocol reports that one row was updated.
const ONE_ROW_UPDATED: &[u8] = b"UPDATE 1\0";

/// Relays connections to PostgreSQL, and returns its own port. It counts `countdown` down for each
/// reply to an update, and cuts the connection in place of the reply that brings it to 0.
async fn start_lossy_relay(database_port: u16, countdown: Arc<AtomicI32>) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let port = listener.local_addr().unwrap().port();
    tokio::spawn(async move {
        while let Ok((client, _)) = listener.accept().await {
            tokio::spawn(relay(client, database_port, countdown.clone()));
        }
    });
    port
}

async fn relay(mut client: TcpStream, port: u16, countdown: Arc<AtomicI32>) -> io::Result<()> {
    let mut server = TcpStream::connect(("127.0.0.1", port)).await?;
    let (mut from_client, mut to_client) = client.split();
    let (mut from_server, mut to_server) = server.split();

    let relay_replies = async {
        let mut buffer = vec![0; 65_536];
        loop {
            let length = from_server.read(&mut buffer).await?;
            let reply = &buffer[..length];
            let mut windows = reply.windows(ONE_ROW_UPDATED.len());
            let is_update = windows.any(|window| window == ONE_ROW_UPDATED);
            let is_lost = is_update && countdown.fetch_sub(1, Relaxed) == 1;
            if length == 0 || is_lost {
                return Ok(());
            }
            to_client.write_all(reply).await?;
        }
    };
    tokio::select! {
        _ = io::copy(&mut from_client, &mut to_server) => Ok(()),
        result = relay_replies => result,
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refresh_releases_its_lease_whichever_reply_is_lost() {
    let world = World::new(Engine::Postgres).await;
    let countdown = Arc::new(AtomicI32::new(0));
    let mut url = Url::parse(&world.database.url).unwrap();
    let relay_port = start_lossy_relay(url.port().unwrap(), countdown.clone()).await;
    url.set_port(Some(relay_port)).unwrap();

    let app = world.app_with(|config, client| {
        config.database_url = url.as_str().into();
        // This is less than the wait for a lease whose holder is dead, which ours must not need.
        client.timeout = 5 * SECOND;
    });
    let app = app.await.unwrap();
    let browser = world.sign_in(&app, "kim").await;

    // A refresh writes three times: it takes the lease, saves the tokens, and releases the lease.
    for lost_write in 1..=3 {
        countdown.store(lost_write, Relaxed);
        let reply = browser.post(&app.url("/auth/refresh")).await;

        assert!(countdown.load(Relaxed) <= 0, "no reply was lost");
        let leases = world.database.count("sign_ins WHERE lease > 0").await;
        assert_eq!((reply.status, leases), (200, 0), "write {lost_write}");
    }
    assert_eq!((world.calls().refresh, world.calls().spent_refresh), (3, 0));
}
