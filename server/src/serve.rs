//! `serve`: start, run and stop.

use std::time::Duration;

use anyhow::{Context, Result};
use tokio::net::TcpListener;
use tpu_auth::{Auth, SetupError};
use tpu_oauth::Client;

use crate::{listener, observe, settings::Settings, signals::stop_signal, web};

/// For a refresh that is still at the provider, or still trying to save.
const REFRESH_GRACE: Duration = Duration::from_secs(70);

/// Only the demo has a welcome, which is printed once it listens.
pub async fn serve(settings: Settings, welcome: Option<String>) -> Result<()> {
    let stop = stop_signal()?;
    observe::start_logging(&settings);
    if let Some(address) = settings.metrics_listen {
        observe::start_metrics(address).await?;
    }
    let client = Client::new(settings.provider.clone())?;
    let auth = Auth::open(client, settings.auth.clone())
        .await
        .map_err(SetupError::Open)?;
    let service = web::Service::new(auth.clone(), &settings, welcome.is_some())?;
    let socket = bind(&settings)?;
    let (address, url) = (socket.local_addr()?, &settings.auth.origin);
    tracing::info!(%address, provider = %settings.provider.oauth_url, "listening; open {url}");
    if let Some(welcome) = welcome {
        println!("{welcome}");
    } else if url.scheme() == "http" && url.port_or_known_default() != Some(address.port()) {
        tracing::warn!("PORTAL_URL names another port; sign-in works only through that URL");
    }

    listener::run(socket, service, &settings.auth.trusted_proxies, stop).await;
    let finished = tokio::time::timeout(REFRESH_GRACE, auth.shutdown()).await;
    finished.context("stopped before every refresh was saved")?;
    tracing::info!("stopped");
    Ok(())
}

pub fn bind(settings: &Settings) -> Result<TcpListener> {
    let address = settings.listen;
    let hint = || format!("cannot listen on {address}; stop what uses it, or change PORTAL_LISTEN");
    listener::bind(address).with_context(hint)
}
