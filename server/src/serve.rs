//! `serve` and `demo`: start, run and stop.

use std::time::Duration;

use anyhow::{Context, Result};
use tokio::{net::TcpListener, signal};
use tpu_auth::Auth;
use tpu_emulator::Emulator;
use tpu_oauth::Client;

use crate::{listener, observe, settings::Settings, web, with_remedy};

/// For a refresh that is still at the provider, or still trying to save.
const REFRESH_GRACE: Duration = Duration::from_secs(70);

pub async fn serve(settings: Settings, is_demo: bool) -> Result<()> {
    let stop = stop_signal()?;
    observe::start_logging(&settings);
    if let Some(address) = settings.metrics_listen {
        observe::start_metrics(address).await?;
    }
    let client = Client::new(settings.provider.clone())?;
    let auth = Auth::open(client, settings.auth.clone()).await.map_err(with_remedy)?;
    let service = web::Service::new(auth.clone(), &settings, is_demo)?;
    let socket = bind(&settings)?;
    let (address, url) = (socket.local_addr()?, &settings.auth.origin);
    tracing::info!(%address, provider = %settings.provider.oauth_url, "listening; open {url}");
    if url.scheme() == "http" && url.port_or_known_default() != Some(address.port()) {
        tracing::warn!("PORTAL_URL names another port; sign-in works only through that URL");
    }

    listener::run(socket, service, &settings.auth.trusted_proxies, stop).await;
    let finished = tokio::time::timeout(REFRESH_GRACE, auth.shutdown()).await;
    finished.context("stopped before every refresh was saved")?;
    tracing::info!("stopped");
    Ok(())
}

pub async fn demo(mut settings: Settings) -> Result<()> {
    let config = tpu_emulator::Config::default();
    let application = config.clients[0].clone();
    let emulator = Emulator::start(config).await?;
    settings.provider = tpu_oauth::Config::new(application.id, application.secret);
    settings.provider.oauth_url = emulator.url().parse()?;
    settings.provider.api_url = format!("{}/v2", emulator.url()).parse()?;
    settings.provider.api_key = application.api_key.map(Into::into);
    settings.auth.database_url = "sqlite:data/demo.db".into();
    settings.auth.keys = None;
    serve(settings, true).await
}

pub fn bind(settings: &Settings) -> Result<TcpListener> {
    let address = settings.listen;
    let hint = || format!("cannot listen on {address}; stop what uses it, or change PORTAL_LISTEN");
    listener::bind(address).with_context(hint)
}

/// Listens from this call on, so that a signal during start-up is not lost.
#[cfg(unix)]
fn stop_signal() -> Result<impl Future<Output = ()>> {
    use signal::unix::{SignalKind, signal};
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> Result<impl Future<Output = ()>> {
    Ok(async { drop(signal::ctrl_c().await) })
}
