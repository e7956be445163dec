//! The `health` command, which asks the portal that runs on these settings whether it is ready.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use reqwest::{Client, StatusCode, redirect::Policy};

use crate::output;

/// `/readyz` checks the database, and waits for a while if it is locked. This limit is longer than
/// that wait, so that we get the portal's answer and not a timeout.
const TIMEOUT: Duration = Duration::from_secs(10);

pub async fn run(listen: SocketAddr) -> Result<()> {
    expect_ok(listen, "/readyz").await?;
    output::line("ready");
    Ok(())
}

/// Whether a portal answers at `listen`, even if it is not ready.
pub async fn is_alive(listen: SocketAddr) -> bool {
    expect_ok(listen, "/healthz").await.is_ok()
}

async fn expect_ok(listen: SocketAddr, path: &str) -> Result<()> {
    // The call is plain HTTP to this machine, so it needs no proxy and no certificates.
    let client = Client::builder()
        .no_proxy()
        .tls_certs_only([])
        .redirect(Policy::none())
        .timeout(TIMEOUT)
        .build()?;

    let address = reachable(listen);
    let response = client
        .get(format!("http://{address}{path}"))
        .send()
        .await
        .with_context(|| format!("no portal answers on {address} (PORTAL_LISTEN)"))?;

    // The body is checked too, because another program on this port may answer 200 to anything.
    let status = response.status();
    let is_ok = status == StatusCode::OK && response.text().await? == "ok";
    ensure!(is_ok, "not ready: {path} gives {status}");
    Ok(())
}

/// The address at which this machine can reach a server that listens on `listen`. A server on
/// `0.0.0.0` or `::` listens on all addresses, so it is reached through loopback.
pub fn reachable(listen: SocketAddr) -> SocketAddr {
    if !listen.ip().is_unspecified() {
        return listen;
    }

    let loopback: IpAddr = match listen {
        SocketAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
        SocketAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
    };
    SocketAddr::new(loopback, listen.port())
}
