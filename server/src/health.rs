//! `health`: asks the portal that runs on these settings whether it is ready.

use std::{
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    time::Duration,
};

use anyhow::{Context, Result, ensure};

/// Longer than the portal waits for a database that is locked.
const TIMEOUT: Duration = Duration::from_secs(10);

pub async fn run(listen: SocketAddr) -> Result<()> {
    expect_ok(listen, "/readyz").await?;
    println!("ready");
    Ok(())
}

pub async fn is_alive(listen: SocketAddr) -> bool {
    expect_ok(listen, "/healthz").await.is_ok()
}

async fn expect_ok(listen: SocketAddr, path: &str) -> Result<()> {
    let address = reachable(listen);
    let client = reqwest::Client::builder()
        .no_proxy()
        .tls_certs_only([])
        .timeout(TIMEOUT);
    let request = client.redirect(reqwest::redirect::Policy::none()).build()?;
    let reply = request.get(format!("http://{address}{path}")).send().await;
    let reply = reply.with_context(|| format!("no portal answers on {address} (PORTAL_LISTEN)"))?;
    let status = reply.status();
    ensure!(
        status == 200 && reply.text().await? == "ok",
        "not ready: {path} gives {status}"
    );
    Ok(())
}

/// Where a listener on `address` is found from this machine.
pub fn reachable(mut address: SocketAddr) -> SocketAddr {
    match address {
        _ if !address.ip().is_unspecified() => {}
        SocketAddr::V4(_) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        SocketAddr::V6(_) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
    }
    address
}
