//! The `serve` command: the portal's start, its run and its shutdown.

use std::{net::SocketAddr, pin::pin};

use anyhow::{Context, Result, ensure};
use tokio::net::TcpListener;
use tpu_auth::{Auth, SetupError, stop_signal};
use tpu_oauth::Client;

use crate::{listener, observe, output, settings::Settings, web};

/// Runs the portal until a stop signal comes.
///
/// Only the demo passes a `demo_welcome`. It is printed as soon as the portal listens.
pub async fn serve(settings: Settings, demo_welcome: Option<String>) -> Result<()> {
    let mut stop = pin!(stop_signal()?);
    observe::start_logging(&settings);
    tracing::info!(version = env!("CARGO_PKG_VERSION"), "starting");
    if let Some(address) = settings.metrics_listen {
        observe::start_metrics(address).await?;
    }

    let client = Client::new(settings.provider.clone())?;
    // Opening can take long, and is safe to interrupt.
    let auth = tokio::select! {
        opened = Auth::open(client, settings.auth.clone()) => opened.map_err(SetupError::Open)?,
        () = &mut stop => {
            tracing::info!("stopped");
            return Ok(());
        }
    };
    let is_demo = demo_welcome.is_some();
    let service = web::Service::new(auth.clone(), &settings, is_demo)?;

    let socket = bind(&settings)?;
    announce(&settings, socket.local_addr()?, demo_welcome);
    listener::run(socket, service, &settings.auth.trusted_proxies, stop).await;

    auth.shutdown().await;
    ensure!(auth.is_idle(), "stopped before every refresh was saved");
    tracing::info!("stopped");
    Ok(())
}

/// Listens on `PORTAL_LISTEN`.
pub fn bind(settings: &Settings) -> Result<TcpListener> {
    let address = settings.listen;
    listener::bind(address).with_context(|| {
        format!("cannot listen on {address}; stop what uses it, or change PORTAL_LISTEN")
    })
}

/// Says where the portal listens, and which URL to open.
fn announce(settings: &Settings, address: SocketAddr, demo_welcome: Option<String>) {
    let url = &settings.auth.origin;
    tracing::info!(%address, provider = %settings.provider.oauth_url, "listening; open {url}");

    if let Some(welcome) = demo_welcome {
        output::line(welcome);
        return;
    }

    // The portal cannot serve TLS itself, so an https `PORTAL_URL` always belongs to a proxy. A
    // different port is normal there.
    let names_another_port = url.port_or_known_default() != Some(address.port());
    if url.scheme() == "http" && names_another_port {
        tracing::warn!("PORTAL_URL names another port; sign-in works only through that URL");
    }
}
