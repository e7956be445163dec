//! The settings of this program: those that `tpu-auth` reads, and a few of its own.

use std::{
    env,
    net::{IpAddr, Ipv4Addr, SocketAddr},
};

use tpu_auth::{SetupError, Source, values};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use url::Url;

use crate::output;

const DEFAULT_LISTEN: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 3000);

pub struct Settings {
    pub provider: tpu_oauth::Config,
    pub auth: tpu_auth::Config,
    pub listen: SocketAddr,
    pub metrics_listen: Option<SocketAddr>,
    pub log_filter: Targets,
    pub log_as_json: bool,
}

/// What the settings are loaded for. Each command requires different ones.
pub enum Purpose {
    /// `serve` and `doctor`, which need TPU's credentials.
    Serve,
    /// `demo`, which has its own provider and database. The fields are its flags.
    Demo {
        url: Option<Url>,
        in_container: bool,
    },
    /// `health` and `sessions`, which can start without TPU's credentials and without
    /// `PORTAL_KEYS`.
    Administer,
}

impl Settings {
    /// Reads the settings from the environment and `./.env`, and reports every problem at once.
    pub fn load(purpose: Purpose) -> Result<Self, SetupError> {
        let mut source = Source::read();

        let listen = read_listen_address(&mut source);
        if let Purpose::Demo { url, .. } = &purpose {
            choose_demo_url(&mut source, url.as_ref(), listen);
        }

        let mut library_settings = tpu_auth::Settings::read(&mut source);
        library_settings.auth.landing_path = app::LANDING_PATH.into();
        library_settings.auth.app_sessions = true;
        if matches!(purpose, Purpose::Serve) {
            library_settings.check_for_serving(&mut source);
        }

        let metrics_listen = source.parse("PORTAL_METRICS_LISTEN", parse_address);
        let log_filter = source.parse("RUST_LOG", parse_log_filter);
        let log_as_json = is_log_json(&mut source);
        let mut auth = library_settings.auth;
        auth.plain_error_pages = false;

        let settings = Self {
            provider: library_settings.provider,
            auth,
            listen,
            metrics_listen,
            log_filter: log_filter.unwrap_or_else(|| Targets::new().with_default(Level::INFO)),
            log_as_json,
        };

        if let Purpose::Demo { url, in_container } = purpose {
            let url_setting = if url.is_some() { "--url" } else { "PORTAL_URL" };
            settings.require_loopback(&mut source, url_setting, in_container);
        }

        source
            .finish(output::warning)
            .map_err(SetupError::Settings)?;
        Ok(settings)
    }

    /// Whether the log is to be JSON. It has an answer even if other settings are wrong.
    pub fn wants_json_log() -> bool {
        is_log_json(&mut Source::read())
    }

    /// Whether the client id or the client secret is set.
    pub fn has_credentials() -> bool {
        Source::read().has_credentials()
    }

    /// Allows the demo only on loopback (this machine), because anyone who reaches it can sign in
    /// as anyone.
    fn require_loopback(&self, source: &mut Source, url_setting: &str, in_container: bool) {
        let problem = "the demo lets anyone in, so it runs on loopback only";

        // A container has to listen on all of its IP addresses. The host machine limits who can
        // connect, by the address on which it publishes the container's ports.
        let is_allowed = |address: SocketAddr| in_container || address.ip().is_loopback();
        if !is_allowed(self.listen) {
            source.reject("PORTAL_LISTEN", problem);
        }
        if !self.metrics_listen.is_none_or(is_allowed) {
            source.reject("PORTAL_METRICS_LISTEN", problem);
        }

        // The parser of `PORTAL_URL` and `--url` accepts plain `http` only for a loopback host, so
        // an `http` URL needs no further check.
        let origin = &self.auth.origin;
        let is_local = origin.scheme() == "http" || origin.host_str() == Some("localhost");
        if !is_local {
            source.reject(url_setting, problem);
        }
    }
}

fn read_listen_address(source: &mut Source) -> SocketAddr {
    source
        .parse("PORTAL_LISTEN", parse_address)
        .or_else(address_from_cargo_leptos)
        .unwrap_or(DEFAULT_LISTEN)
}

/// The address at which `cargo leptos watch` expects the server that it starts.
fn address_from_cargo_leptos() -> Option<SocketAddr> {
    env::var("LEPTOS_SITE_ADDR").ok()?.parse().ok()
}

/// The demo's URL is `--url`, or else `PORTAL_URL`, or else `localhost` with the port it listens on.
fn choose_demo_url(source: &mut Source, url_flag: Option<&Url>, listen: SocketAddr) {
    if let Some(url) = url_flag {
        source.put("PORTAL_URL", url.to_string());
    } else if !source.is_set("PORTAL_URL") {
        source.put("PORTAL_URL", format!("http://localhost:{}", listen.port()));
    }
}

fn parse_address(text: &str) -> Result<SocketAddr, &'static str> {
    text.replace("localhost:", "127.0.0.1:")
        .parse()
        .map_err(|_| "expected an address and a port, such as 127.0.0.1:3000")
}

fn is_log_json(source: &mut Source) -> bool {
    let is_json = |text: &str| values::one_of(text, &[("text", false), ("json", true)]);
    source.parse("PORTAL_LOG_FORMAT", is_json).unwrap_or(false)
}

fn parse_log_filter(text: &str) -> Result<Targets, &'static str> {
    let problem = "expected a level such as info, or info,tpu_oauth=debug";
    let filter: Targets = text.replace(' ', "").parse().map_err(|_| problem)?;

    let names_our_crates = filter.iter().any(|(target, _)| target.starts_with("tpu"));
    if filter.default_level().is_some() || names_our_crates {
        return Ok(filter);
    }

    // Many Rust programs read RUST_LOG. A value such as `their_crate=debug` is meant for another
    // program, so we log at the default level.
    if text.contains('=') {
        return Ok(filter.with_default(Level::INFO));
    }

    // A misspelt level, such as `inof`, parses as the name of a crate. It would silence our log.
    Err(problem)
}
