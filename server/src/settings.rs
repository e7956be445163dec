//! The settings that `tpu-auth` reads, and the few that only this program has.

use std::{env, net::SocketAddr};

use tpu_auth::{SetupError, Source, values};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use url::Url;

pub struct Settings {
    pub provider: tpu_oauth::Config,
    pub auth: tpu_auth::Config,
    pub listen: SocketAddr,
    pub metrics_listen: Option<SocketAddr>,
    pub log_filter: Targets,
    pub log_as_json: bool,
}

pub enum Purpose {
    Serve,
    /// Brings its own provider and data. Outside a container it listens on loopback only.
    Demo {
        url: Option<Url>,
        in_container: bool,
    },
    /// Needs no credentials and no keys.
    Administer,
}

impl Settings {
    pub fn load(purpose: Purpose) -> Result<Self, SetupError> {
        let mut source = Source::read();
        // cargo-leptos says here where it expects us.
        let leptos_address = env::var("LEPTOS_SITE_ADDR")
            .ok()
            .and_then(|it| it.parse().ok());
        let listen = source.parse("PORTAL_LISTEN", address).or(leptos_address);
        let listen = listen.unwrap_or(([127, 0, 0, 1], 3000).into());
        match &purpose {
            Purpose::Demo { url: Some(url), .. } => source.put("PORTAL_URL", url.to_string()),
            Purpose::Demo { .. } if !source.is_set("PORTAL_URL") => {
                source.put("PORTAL_URL", format!("http://localhost:{}", listen.port()));
            }
            _ => {}
        }
        let shared = tpu_auth::Settings::read(&mut source);
        if matches!(purpose, Purpose::Serve) {
            shared.check_for_serving(&mut source);
        }
        let formats = [("text", false), ("json", true)];
        let mut settings = Self {
            provider: shared.provider,
            auth: shared.auth,
            listen,
            metrics_listen: source.parse("PORTAL_METRICS_LISTEN", address),
            log_filter: source
                .parse("RUST_LOG", log_filter)
                .unwrap_or_else(|| Targets::new().with_default(Level::INFO)),
            log_as_json: source.parse("PORTAL_LOG_FORMAT", |it| values::one_of(it, &formats))
                == Some(true),
        };
        settings.auth.landing_path = app::LANDING_PATH.into();
        settings.auth.app_sessions = true;
        if let Purpose::Demo { url, in_container } = purpose {
            settings.check_for_demo(
                &mut source,
                url.map_or("PORTAL_URL", |_| "--url"),
                in_container,
            );
        }
        source.finish().map_err(SetupError::Settings)?;
        Ok(settings)
    }

    pub fn has_credentials() -> bool {
        Source::read().has_credentials()
    }

    fn check_for_demo(&self, source: &mut Source, url_name: &str, in_container: bool) {
        let is_loopback = |address: SocketAddr| in_container || address.ip().is_loopback();
        let origin = &self.auth.origin;
        for (name, is_local) in [
            ("PORTAL_LISTEN", is_loopback(self.listen)),
            (
                "PORTAL_METRICS_LISTEN",
                self.metrics_listen.is_none_or(is_loopback),
            ),
            (
                url_name,
                origin.scheme() == "http" || origin.host_str() == Some("localhost"),
            ),
        ] {
            if !is_local {
                source.reject(name, "the demo lets anyone in, so it runs on loopback only");
            }
        }
    }
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let text = text.replace("localhost:", "127.0.0.1:");
    text.parse()
        .map_err(|_| "expected an address and a port, such as 127.0.0.1:3000")
}

fn log_filter(text: &str) -> Result<Targets, &'static str> {
    let filter: Option<Targets> = text.replace(' ', "").parse().ok();
    // A misspelt level reads as a target, and would silence the log.
    let is_useful = |filter: &Targets| {
        filter.default_level().is_some() || filter.iter().any(|(name, _)| name.starts_with("tpu"))
    };
    filter
        .filter(is_useful)
        .ok_or("expected a level such as info, or info,tpu_oauth=debug")
}
