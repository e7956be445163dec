//! `serve` and `demo`: start, run and stop.

use std::{net::SocketAddr, time::Duration};

use anyhow::{Context, Result};
use tokio::{net::TcpListener, signal};
use tpu_auth::Auth;
use tpu_emulator::Emulator;
use tpu_oauth::Client;

use crate::{
    health, listener, observe,
    settings::{Purpose, Settings},
    web, with_remedy,
};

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

#[derive(Default, clap::Args)]
pub struct Demo {
    /// Allow a PORTAL_LISTEN beyond loopback, for the emulator too. Anyone who reaches them can sign
    /// in as anyone, so publish both ports on the host's loopback only
    #[arg(long)]
    in_container: bool,
    /// The emulator's port [default: 4000 in a container, else any free one]
    #[arg(long, value_name = "PORT")]
    emulator_port: Option<u16>,
}

impl Demo {
    pub async fn run(self) -> Result<()> {
        let mut settings = Settings::load(Purpose::Demo { in_container: self.in_container })?;
        let address = match (self.in_container, self.emulator_port) {
            (true, port) => SocketAddr::new(settings.listen.ip(), port.unwrap_or(4000)),
            (false, port) => SocketAddr::from(([127, 0, 0, 1], port.unwrap_or(0))),
        };
        let config = tpu_emulator::Config::default();
        let application = config.clients[0].clone();
        let hint = || format!("the emulator cannot listen on {address}; see --emulator-port");
        let emulator = Emulator::bind(address, config).await.with_context(hint)?;
        // The one URL at which both the browser and the portal find it.
        let bound = emulator.url().trim_start_matches("http://").parse()?;
        let url = format!("http://{}", health::reachable(bound));

        settings.provider = tpu_oauth::Config::new(application.id, application.secret);
        settings.provider.oauth_url = url.parse()?;
        settings.provider.api_url = format!("{url}/v2").parse()?;
        settings.provider.api_key = application.api_key.map(Into::into);
        settings.auth.database_url = "sqlite:data/demo.db".into();
        settings.auth.keys = None;
        serve(settings, true).await
    }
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
