//! The `demo` command: the portal and an emulator of TPU, in one process.

use std::{net::SocketAddr, path::PathBuf};

use anyhow::{Context, Result};
use tpu_auth::values;
use tpu_emulator::{Application, Config as EmulatorConfig, Emulator, command};
use url::Url;

use crate::{
    health,
    serve::serve,
    settings::{Purpose, Settings},
};

/// In a container the emulator needs a fixed port, so that the host machine can publish that port
/// (as with `docker run -p`).
const EMULATOR_PORT_IN_CONTAINER: u16 = 4000;
/// Port 0 asks the system for any free port.
const ANY_FREE_PORT: u16 = 0;

#[derive(Default, clap::Args)]
pub struct Demo {
    /// The address in the browser, such as your dev server's. As PORTAL_URL
    #[arg(long, value_parser = values::origin)]
    url: Option<Url>,
    /// TOML file with your own [[accounts]], as for `emulator`
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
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
        let mut settings = Settings::load(Purpose::Demo {
            url: self.url.clone(),
            in_container: self.in_container,
        })?;

        let mut emulator_config = command::load_config(self.config.as_deref())?;
        let application = register_demo_application(&mut emulator_config);
        let accounts = command::list_accounts(&emulator_config);

        // The emulator runs until the variable `emulator` is dropped.
        let address = self.emulator_address(settings.listen);
        let emulator = Emulator::bind(address, emulator_config)
            .await
            .with_context(|| {
                format!("the emulator cannot listen on {address}; see --emulator-port")
            })?;
        let emulator_url = reachable_url(&emulator)?;

        // The demo uses neither the real credentials nor the real database, even if they are set.
        settings.provider = provider_config(application, &emulator_url)?;
        settings.auth.database_url = "sqlite:data/demo.db".into();
        settings.auth.keys = None;

        let welcome = welcome_text(&settings, &accounts, &emulator_url);
        serve(settings, Some(welcome)).await
    }

    fn emulator_address(&self, portal_address: SocketAddr) -> SocketAddr {
        if self.in_container {
            let port = self.emulator_port.unwrap_or(EMULATOR_PORT_IN_CONTAINER);
            SocketAddr::new(portal_address.ip(), port)
        } else {
            let port = self.emulator_port.unwrap_or(ANY_FREE_PORT);
            SocketAddr::from(([127, 0, 0, 1], port))
        }
    }
}

/// Returns the OAuth client that the portal uses, which has the id `demo`. If the `--config` file
/// has no client with that id, this adds the default one.
fn register_demo_application(config: &mut EmulatorConfig) -> Application {
    let default = EmulatorConfig::default().clients.remove(0);

    if let Some(from_file) = config.clients.iter().find(|client| client.id == default.id) {
        return from_file.clone();
    }

    config.clients.push(default.clone());
    default
}

/// A URL of the emulator that works for both the browser and the portal. In a container the
/// emulator may listen on `0.0.0.0`, which is not an address to connect to.
fn reachable_url(emulator: &Emulator) -> Result<String> {
    let bound_address = emulator.url().trim_start_matches("http://").parse()?;
    Ok(format!("http://{}", health::reachable(bound_address)))
}

fn provider_config(application: Application, emulator_url: &str) -> Result<tpu_oauth::Config> {
    let mut config = tpu_oauth::Config::new(application.id, application.secret);
    config.oauth_url = emulator_url.parse()?;
    config.api_url = format!("{emulator_url}/v2").parse()?;
    config.api_key = application.api_key.map(Into::into);

    Ok(config)
}

fn welcome_text(settings: &Settings, accounts: &str, emulator_url: &str) -> String {
    let url = &settings.auth.origin;
    let portal_address = health::reachable(settings.listen);

    let mut text = format!("\nThe demo is running. Open {url}\n");

    let is_behind_another_server = url.port_or_known_default() != Some(portal_address.port());
    if is_behind_another_server {
        text += &format!("Your server there must pass /auth/ on to http://{portal_address}.\n");
    }

    text += &format!("{accounts}\nIts emulator is at {emulator_url}. Ctrl-C stops both.\n");
    text
}
