//! Settings from the environment and `./.env`, for the portal and for any other app.

mod env_file;
mod error;
mod names;
mod source;
#[doc(hidden)]
pub mod values;

pub use error::SetupError;
use source::CREDENTIALS;
pub use source::Source;
use tpu_oauth::{ApiCredentials, Client, TokenMethod, Url};

use crate::{Auth, Config, Remember};

/// What [`Auth::from_env`] reads. Use it to change something before opening.
///
/// ```no_run
/// # async fn open() -> Result<tpu_auth::Auth, tpu_auth::SetupError> {
/// let mut settings = tpu_auth::Settings::from_env()?;
/// settings.auth.app_sessions = true;
/// settings.open().await
/// # }
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// From the `TPU_` names.
    pub provider: tpu_oauth::Config,
    /// From the `PORTAL_` names.
    pub auth: Config,
}

impl Auth {
    /// Opens with the settings of the environment and `./.env`, as `tpu-portal serve` does. So
    /// `tpu-portal doctor` checks them for your app too. Warnings go to standard error.
    ///
    /// # Errors
    /// If a setting, the database or the keys cannot work. The message says what to change.
    pub async fn from_env() -> Result<Self, SetupError> {
        Settings::from_env()?.open().await
    }
}

impl Settings {
    /// Reads and checks them.
    ///
    /// # Errors
    /// [`SetupError::Settings`].
    pub fn from_env() -> Result<Self, SetupError> {
        let mut source = Source::read();
        let settings = Self::read(&mut source);
        settings.check_for_serving(&mut source);
        source.finish().map_err(SetupError::Settings)?;
        Ok(settings)
    }

    /// [`Auth::open`] with these settings.
    ///
    /// # Errors
    /// As [`Auth::from_env`].
    pub async fn open(self) -> Result<Auth, SetupError> {
        Ok(Auth::open(Client::new(self.provider)?, self.auth).await?)
    }

    #[doc(hidden)]
    pub fn read(source: &mut Source) -> Self {
        Self {
            provider: provider(source),
            auth: auth(source),
        }
    }

    #[doc(hidden)]
    pub fn check_for_serving(&self, source: &mut Source) {
        for name in CREDENTIALS {
            if !source.is_set(name) {
                let hint = "required; it is in TPU's dashboard (`tpu-portal demo` needs none)";
                source.reject(name, hint);
            }
        }
        if self.auth.database_url.expose().starts_with("postgres") && !source.is_set("PORTAL_KEYS")
        {
            source.reject(
                "PORTAL_KEYS",
                "required with PostgreSQL; run `tpu-portal keygen`",
            );
        }
    }
}

fn provider(source: &mut Source) -> tpu_oauth::Config {
    let id = source
        .parse("TPU_CLIENT_ID", str::parse::<String>)
        .unwrap_or_default();
    let secret = source.secret("TPU_CLIENT_SECRET").unwrap_or("".into());
    let mut config = tpu_oauth::Config::new(id, secret);
    let methods = [
        ("auto", TokenMethod::Auto),
        ("get", TokenMethod::Get),
        ("post", TokenMethod::Post),
    ];
    let places = [
        ("headers", ApiCredentials::Headers),
        ("query", ApiCredentials::Query),
    ];
    source.set("TPU_OAUTH_URL", &mut config.oauth_url, values::url);
    source.set("TPU_TOKEN_METHOD", &mut config.token_method, |it| {
        values::one_of(it, &methods)
    });
    source.set("TPU_PKCE", &mut config.pkce, values::switch);
    source.set("TPU_TIMEOUT", &mut config.timeout, values::duration);
    source.set("TPU_API_URL", &mut config.api_url, values::url);
    source.set("TPU_API_CREDENTIALS", &mut config.api_credentials, |it| {
        values::one_of(it, &places)
    });
    config.api_key = source.secret("TPU_API_KEY");
    config
}

fn auth(source: &mut Source) -> Config {
    let local = Url::parse("http://localhost:3000").expect("a valid URL");
    let mut config = Config::new(source.parse("PORTAL_URL", values::origin).unwrap_or(local));
    if let Some(url) = source.secret("PORTAL_DATABASE_URL") {
        if !["sqlite:", "postgres://", "postgresql://"]
            .iter()
            .any(|it| url.expose().starts_with(it))
        {
            source.reject(
                "PORTAL_DATABASE_URL",
                "expected sqlite:PATH or postgres://…",
            );
        }
        config.database_url = url;
    }
    config.keys = source.secret("PORTAL_KEYS").and_then(|keys| {
        let reject =
            |error| source.reject("PORTAL_KEYS", format!("{error}; run `tpu-portal keygen`"));
        keys.expose().parse().map_err(reject).ok()
    });
    source.set(
        "PORTAL_IDLE_TIMEOUT",
        &mut config.idle_timeout,
        values::duration,
    );
    source.set(
        "PORTAL_MAX_SESSION_AGE",
        &mut config.max_session_age,
        values::duration,
    );
    source.set(
        "PORTAL_RECHECK_INTERVAL",
        &mut config.recheck_interval,
        values::duration,
    );
    source.set(
        "PORTAL_MAX_UNCONFIRMED",
        &mut config.max_unconfirmed,
        values::duration,
    );
    let choices = [
        ("ask", Remember::Ask),
        ("always", Remember::Always),
        ("never", Remember::Never),
    ];
    source.set("PORTAL_REMEMBER", &mut config.remember, |it| {
        values::one_of(it, &choices)
    });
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
