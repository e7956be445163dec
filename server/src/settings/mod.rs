//! The settings. `.env.example` and `docs/reference.md` describe them.

mod env_file;
mod names;
mod source;
mod values;

use std::{env, fmt, net::SocketAddr};

use source::Source;
use tpu_auth::Remember;
use tpu_oauth::{ApiCredentials, TokenMethod};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use url::Url;

const CREDENTIALS: [&str; 2] = ["TPU_CLIENT_ID", "TPU_CLIENT_SECRET"];

pub struct Settings {
    pub provider: tpu_oauth::Config,
    pub auth: tpu_auth::Config,
    pub listen: SocketAddr,
    pub metrics_listen: Option<SocketAddr>,
    pub log_filter: Targets,
    pub log_as_json: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Serve,
    /// Brings its own provider and data. Outside a container it listens on loopback only.
    Demo {
        in_container: bool,
    },
    /// Needs no credentials and no keys.
    Administer,
}

/// Everything that is wrong with the settings, so that one round of fixes is enough.
#[derive(Debug)]
pub struct Problems(pub Vec<String>);

impl Settings {
    pub fn load(purpose: Purpose) -> Result<Self, Problems> {
        let mut source = Source::read();
        // cargo-leptos says here where it expects us.
        let leptos_address = env::var("LEPTOS_SITE_ADDR").ok().and_then(|it| it.parse().ok());
        let listen = source.parse("PORTAL_LISTEN", values::address).or(leptos_address);
        let listen = listen.unwrap_or(([127, 0, 0, 1], 3000).into());
        let formats = [("text", false), ("json", true)];
        let settings = Self {
            provider: provider(&mut source),
            auth: auth(
                &mut source,
                if matches!(purpose, Purpose::Demo { .. }) { listen.port() } else { 3000 },
            ),
            listen,
            metrics_listen: source.parse("PORTAL_METRICS_LISTEN", values::address),
            log_filter: source
                .parse("RUST_LOG", values::log_filter)
                .unwrap_or_else(|| Targets::new().with_default(Level::INFO)),
            log_as_json: source.parse("PORTAL_LOG_FORMAT", |it| values::one_of(it, &formats))
                == Some(true),
        };
        match purpose {
            Purpose::Serve => settings.check_for_serving(&mut source),
            Purpose::Demo { in_container } => settings.check_for_demo(&mut source, in_container),
            Purpose::Administer => {}
        }
        source.check_names();
        source.warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
        if source.problems.is_empty() { Ok(settings) } else { Err(Problems(source.problems)) }
    }

    pub fn has_credentials() -> bool {
        let source = Source::read();
        CREDENTIALS.iter().any(|name| source.is_set(name))
    }

    fn check_for_serving(&self, source: &mut Source) {
        for name in CREDENTIALS {
            if !source.is_set(name) {
                let hint = "required; it is in TPU's dashboard (`tpu-portal demo` needs none)";
                source.reject(name, hint);
            }
        }
        if self.auth.database_url.expose().starts_with("postgres") && !source.is_set("PORTAL_KEYS")
        {
            source.reject("PORTAL_KEYS", "required with PostgreSQL; run `tpu-portal keygen`");
        }
    }

    fn check_for_demo(&self, source: &mut Source, in_container: bool) {
        let is_loopback = |address: SocketAddr| in_container || address.ip().is_loopback();
        let origin = &self.auth.origin;
        for (name, is_local) in [
            ("PORTAL_LISTEN", is_loopback(self.listen)),
            ("PORTAL_METRICS_LISTEN", self.metrics_listen.is_none_or(is_loopback)),
            ("PORTAL_URL", origin.scheme() == "http" || origin.host_str() == Some("localhost")),
        ] {
            if !is_local {
                source.reject(name, "the demo lets anyone in, so it runs on loopback only");
            }
        }
    }
}

fn provider(source: &mut Source) -> tpu_oauth::Config {
    let id = source.parse("TPU_CLIENT_ID", str::parse::<String>).unwrap_or_default();
    let secret = source.secret("TPU_CLIENT_SECRET").unwrap_or("".into());
    let mut config = tpu_oauth::Config::new(id, secret);
    let methods =
        [("auto", TokenMethod::Auto), ("get", TokenMethod::Get), ("post", TokenMethod::Post)];
    let places = [("headers", ApiCredentials::Headers), ("query", ApiCredentials::Query)];
    source.set("TPU_OAUTH_URL", &mut config.oauth_url, values::url);
    source.set("TPU_TOKEN_METHOD", &mut config.token_method, |it| values::one_of(it, &methods));
    source.set("TPU_PKCE", &mut config.pkce, values::switch);
    source.set("TPU_TIMEOUT", &mut config.timeout, values::duration);
    source.set("TPU_API_URL", &mut config.api_url, values::url);
    source
        .set("TPU_API_CREDENTIALS", &mut config.api_credentials, |it| values::one_of(it, &places));
    config.api_key = source.secret("TPU_API_KEY");
    config
}

fn auth(source: &mut Source, default_port: u16) -> tpu_auth::Config {
    let local = Url::parse(&format!("http://localhost:{default_port}")).expect("a valid URL");
    let mut config =
        tpu_auth::Config::new(source.parse("PORTAL_URL", values::origin).unwrap_or(local));
    config.landing_path = app::LANDING_PATH.into();
    config.app_sessions = true;
    if let Some(url) = source.secret("PORTAL_DATABASE_URL") {
        if !["sqlite:", "postgres://", "postgresql://"]
            .iter()
            .any(|it| url.expose().starts_with(it))
        {
            source.reject("PORTAL_DATABASE_URL", "expected sqlite:PATH or postgres://…");
        }
        config.database_url = url;
    }
    config.keys = source.secret("PORTAL_KEYS").and_then(|keys| {
        let reject =
            |error| source.reject("PORTAL_KEYS", format!("{error}; run `tpu-portal keygen`"));
        keys.expose().parse().map_err(reject).ok()
    });
    source.set("PORTAL_IDLE_TIMEOUT", &mut config.idle_timeout, values::duration);
    source.set("PORTAL_MAX_SESSION_AGE", &mut config.max_session_age, values::duration);
    source.set("PORTAL_RECHECK_INTERVAL", &mut config.recheck_interval, values::duration);
    source.set("PORTAL_MAX_UNCONFIRMED", &mut config.max_unconfirmed, values::duration);
    let choices =
        [("ask", Remember::Ask), ("always", Remember::Always), ("never", Remember::Never)];
    source.set("PORTAL_REMEMBER", &mut config.remember, |it| values::one_of(it, &choices));
    source.set("PORTAL_ALLOW", &mut config.allow, values::list);
    source.set("PORTAL_BEARER_CLIENTS", &mut config.bearer_clients, values::list);
    source.set("PORTAL_TRUSTED_PROXIES", &mut config.trusted_proxies, values::networks);
    source.set("PORTAL_API_PATHS", &mut config.api_paths, values::api_paths);
    source.refuse_blank("PORTAL_ALLOW");
    source.refuse_blank("PORTAL_API_PATHS");
    config
}

impl fmt::Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the settings need attention:\n  {}", self.0.join("\n  "))
    }
}

impl std::error::Error for Problems {}
