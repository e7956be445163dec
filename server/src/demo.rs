//! `demo`: the portal and an emulator in one process.

use std::{net::SocketAddr, path::PathBuf};

use anyhow::{Context, Result};
use tpu_auth::values;
use tpu_emulator::{Application, Config, Emulator, command};
use url::Url;

use crate::{
    health,
    serve::serve,
    settings::{Purpose, Settings},
};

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
        let Self {
            url,
            config,
            in_container,
            emulator_port,
        } = self;
        let mut settings = Settings::load(Purpose::Demo { url, in_container })?;
        let address = match in_container {
            true => SocketAddr::new(settings.listen.ip(), emulator_port.unwrap_or(4000)),
            false => SocketAddr::from(([127, 0, 0, 1], emulator_port.unwrap_or(0))),
        };
        let mut config = command::load_config(config.as_deref())?;
        let (client, accounts) = (own_client(&mut config), command::list_accounts(&config));
        let hint = || format!("the emulator cannot listen on {address}; see --emulator-port");
        let emulator = Emulator::bind(address, config).await.with_context(hint)?;
        // The one URL at which both the browser and the portal find it.
        let bound = emulator.url().trim_start_matches("http://").parse()?;
        let emulator_url = format!("http://{}", health::reachable(bound));

        settings.provider = tpu_oauth::Config::new(client.id, client.secret);
        settings.provider.oauth_url = emulator_url.parse()?;
        settings.provider.api_url = format!("{emulator_url}/v2").parse()?;
        settings.provider.api_key = client.api_key.map(Into::into);
        settings.auth.database_url = "sqlite:data/demo.db".into();
        settings.auth.keys = None;
        let welcome = welcome(&settings, &accounts, &emulator_url);
        serve(settings, Some(welcome)).await
    }
}

/// The default client, whatever others the file has, unless one of them takes its id.
fn own_client(config: &mut Config) -> Application {
    let default = Config::default().clients.remove(0);
    config
        .clients
        .iter()
        .find(|client| client.id == default.id)
        .cloned()
        .unwrap_or_else(|| {
            config.clients.push(default.clone());
            default
        })
}

fn welcome(settings: &Settings, accounts: &str, emulator_url: &str) -> String {
    let (url, portal) = (&settings.auth.origin, health::reachable(settings.listen));
    let proxy = match url.port_or_known_default() == Some(portal.port()) {
        true => String::new(),
        false => format!("Your server there must pass /auth/ on to http://{portal}.\n"),
    };
    format!(
        "\nThe demo is running. Open {url}\n{proxy}{accounts}\n\
         Its emulator is at {emulator_url}. Ctrl-C stops both.\n"
    )
}
