//! Reads the settings from the environment and from `./.env`, for the portal and for any other app.
//!
//! This file lists the settings. `source` looks each one up and collects the problems, `values`
//! parses the values, `env_file` parses the file, and `names` finds misspelt names.

mod env_file;
mod error;
mod names;
mod source;
#[doc(hidden)]
pub mod values;

pub use error::SetupError;
use source::CREDENTIALS;
pub use source::Source;
use tpu_oauth::{ApiCredentials, Client, Secret, TokenMethod, Url};

use crate::{Auth, Config, Keys, Remember};

/// The settings that [`Auth::from_env`] reads. Use this type to change some of them in code.
///
/// ```no_run
/// use std::time::Duration;
///
/// use tpu_auth::{Auth, Settings, SetupError};
///
/// async fn open_auth() -> Result<Auth, SetupError> {
///     let mut settings = Settings::from_env()?;
///     settings.auth.landing_path = "/dashboard".into();
///     settings.provider.timeout = Duration::from_secs(5);
///
///     settings.open().await
/// }
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// How to call TPU. These come from the variables that begin with `TPU_`.
    pub provider: tpu_oauth::Config,
    /// How to keep sessions. These come from the variables that begin with `PORTAL_`.
    pub auth: Config,
}

impl Auth {
    /// Reads the settings from the environment and `./.env`, and opens the session store.
    ///
    /// `tpu-portal serve` reads the same settings, so `tpu-portal doctor` checks them for your app
    /// too. The repository's `.env.example` lists them all. For the emulator, three are enough:
    ///
    /// ```text
    /// TPU_OAUTH_URL=http://127.0.0.1:4000
    /// TPU_CLIENT_ID=demo
    /// TPU_CLIENT_SECRET=demo-secret
    /// ```
    ///
    /// Call it once, at startup:
    ///
    /// ```no_run
    /// use axum::Router;
    /// use tpu_auth::{Auth, SetupError};
    ///
    /// async fn app(your_routes: Router) -> Result<Router, SetupError> {
    ///     let auth = Auth::from_env().await?;
    ///
    ///     Ok(your_routes.merge(auth.routes()).layer(auth.layer()))
    /// }
    /// ```
    ///
    /// Warnings about the settings go to standard error.
    ///
    /// # Errors
    /// If a setting, the database or the keys cannot work. The message says what to change.
    pub async fn from_env() -> Result<Self, SetupError> {
        Settings::from_env()?.open().await
    }
}

impl Settings {
    /// Reads the settings from the environment and `./.env`, and checks them.
    ///
    /// # Errors
    /// [`SetupError::Settings`], with every problem that was found.
    pub fn from_env() -> Result<Self, SetupError> {
        let mut source = Source::read();

        let settings = Self::read(&mut source);
        settings.check_for_serving(&mut source);

        source
            .finish(|message| eprintln!("warning: {message}"))
            .map_err(SetupError::Settings)?;
        Ok(settings)
    }

    /// Calls [`Auth::open`] with these settings.
    ///
    /// # Errors
    /// As [`Auth::from_env`].
    pub async fn open(self) -> Result<Auth, SetupError> {
        let client = Client::new(self.provider)?;
        let auth = Auth::open(client, self.auth).await?;
        Ok(auth)
    }

    /// Reads every setting. A wrong one keeps its default, and `source` records the problem.
    #[doc(hidden)]
    pub fn read(source: &mut Source) -> Self {
        Self {
            provider: read_provider_config(source),
            auth: read_auth_config(source),
        }
    }

    /// Records a problem for each missing setting that a real server needs. `tpu-portal demo` needs
    /// none of them.
    #[doc(hidden)]
    pub fn check_for_serving(&self, source: &mut Source) {
        for name in CREDENTIALS {
            if !source.is_set(name) {
                let problem = "required; it is in TPU's dashboard (`tpu-portal demo` needs none)";
                source.reject(name, problem);
            }
        }

        if self.provider.sends_local_tokens_away() {
            let problem = "TPU_OAUTH_URL names an emulator, whose tokens must stay on this machine; \
                 set this to the same address with /v2 at the end, or remove TPU_API_KEY";
            source.reject("TPU_API_URL", problem);
        }

        let uses_postgres = self.auth.database_url.expose().starts_with("postgres");
        if uses_postgres && !source.is_set("PORTAL_KEYS") {
            let problem = "required with PostgreSQL; run `tpu-portal keygen`";
            source.reject("PORTAL_KEYS", problem);
        }
    }
}

fn read_provider_config(source: &mut Source) -> tpu_oauth::Config {
    let client_id = source.parse("TPU_CLIENT_ID", str::parse::<String>);
    let client_secret = source.secret("TPU_CLIENT_SECRET");
    let mut config = tpu_oauth::Config::new(
        client_id.unwrap_or_default(),
        client_secret.unwrap_or_else(|| Secret::from("")),
    );

    // The OAuth server.
    source.set("TPU_OAUTH_URL", &mut config.oauth_url, values::url);
    source.set("TPU_TOKEN_METHOD", &mut config.token_method, token_method);
    source.set("TPU_PKCE", &mut config.pkce, values::switch);
    source.set("TPU_TIMEOUT", &mut config.timeout, values::duration);

    // The REST API.
    source.set("TPU_API_URL", &mut config.api_url, values::url);
    source.set(
        "TPU_API_CREDENTIALS",
        &mut config.api_credentials,
        api_credentials,
    );
    config.api_key = source.secret("TPU_API_KEY");

    config
}

fn read_auth_config(source: &mut Source) -> Config {
    let default_origin = Url::parse("http://localhost:3000").expect("a valid constant");
    let mut config = Config::new(default_origin);
    source.set("PORTAL_URL", &mut config.origin, values::origin);

    // Where sessions are stored.
    if let Some(database_url) = read_database_url(source) {
        config.database_url = database_url;
    }
    config.keys = read_keys(source);

    // How long a session lasts.
    for (name, field) in [
        ("PORTAL_IDLE_TIMEOUT", &mut config.idle_timeout),
        ("PORTAL_MAX_SESSION_AGE", &mut config.max_session_age),
        ("PORTAL_RECHECK_INTERVAL", &mut config.recheck_interval),
        ("PORTAL_MAX_UNCONFIRMED", &mut config.max_unconfirmed),
    ] {
        source.set(name, field, values::duration);
    }
    source.set("PORTAL_REMEMBER", &mut config.remember, remember);

    source.set("PORTAL_MAX_TPU_CALLS", &mut config.max_tpu_calls, |text| {
        text.parse()
            .map_err(|_| "expected a number from 1 to 65535")
    });

    // Which users, clients, proxies and REST paths are allowed.
    source.set("PORTAL_ALLOW", &mut config.allow, values::list);
    source.set(
        "PORTAL_BEARER_CLIENTS",
        &mut config.bearer_clients,
        values::list,
    );
    source.set(
        "PORTAL_TRUSTED_PROXIES",
        &mut config.trusted_proxies,
        values::networks,
    );
    source.set("PORTAL_API_PATHS", &mut config.api_paths, values::api_paths);
    source.refuse_blank("PORTAL_ALLOW");
    source.refuse_blank("PORTAL_API_PATHS");

    config
}

fn read_database_url(source: &mut Source) -> Option<Secret> {
    let url = source.secret("PORTAL_DATABASE_URL")?;

    let has_known_scheme = ["sqlite:", "postgres://", "postgresql://"]
        .iter()
        .any(|scheme| url.expose().starts_with(scheme));
    if !has_known_scheme {
        let problem = "expected sqlite:PATH or postgres://…";
        source.reject("PORTAL_DATABASE_URL", problem);
    }

    Some(url)
}

fn read_keys(source: &mut Source) -> Option<Keys> {
    let text = source.secret("PORTAL_KEYS")?;

    match text.expose().parse() {
        Ok(keys) => Some(keys),
        Err(error) => {
            source.reject("PORTAL_KEYS", format!("{error}; run `tpu-portal keygen`"));
            None
        }
    }
}

fn token_method(text: &str) -> Result<TokenMethod, String> {
    let choices = [
        ("auto", TokenMethod::Auto),
        ("get", TokenMethod::Get),
        ("post", TokenMethod::Post),
    ];
    values::one_of(text, &choices)
}

fn api_credentials(text: &str) -> Result<ApiCredentials, String> {
    let choices = [
        ("headers", ApiCredentials::Headers),
        ("query", ApiCredentials::Query),
    ];
    values::one_of(text, &choices)
}

fn remember(text: &str) -> Result<Remember, String> {
    let choices = [
        ("ask", Remember::Ask),
        ("always", Remember::Always),
        ("never", Remember::Never),
    ];
    values::one_of(text, &choices)
}
