use std::{
    sync::{Arc, OnceLock, atomic::AtomicBool},
    time::{Duration, SystemTime},
};

use url::{Host, Url};

use crate::{ApiCredentials, Cause, Error, Secret, TokenMethod, transport::Transport};

/// The settings of a [`Client`]. Start with [`Config::new`] and change the fields that you need.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// From the application's OAuth settings in TPU's dashboard.
    pub client_id: String,
    /// From the same place.
    pub client_secret: Secret,
    /// The provider. Default: `https://oauth.tpu.ru`.
    pub oauth_url: Url,
    /// How to call `/access_token`. Default: [`TokenMethod::Auto`].
    pub token_method: TokenMethod,
    /// Whether to use PKCE ([RFC 7636](https://www.rfc-editor.org/rfc/rfc7636)). Default: yes.
    pub pkce: bool,
    /// The longest that one request may take; a refresh gets three times this. Default: 10 s.
    pub timeout: Duration,
    /// The REST API. Default: `https://api.tpu.ru/v2`.
    pub api_url: Url,
    /// The key of the application's version. Without it there are no REST calls.
    pub api_key: Option<Secret>,
    /// Where REST calls carry the key and the token. Default: [`ApiCredentials::Headers`].
    pub api_credentials: ApiCredentials,
}

impl Config {
    /// The default settings for an application with these credentials.
    pub fn new(client_id: impl Into<String>, client_secret: impl Into<Secret>) -> Self {
        let constant = |url: &str| Url::parse(url).expect("a valid constant");
        Self {
            client_id: client_id.into(),
            client_secret: client_secret.into(),
            oauth_url: constant("https://oauth.tpu.ru"),
            token_method: TokenMethod::Auto,
            pkce: true,
            timeout: Duration::from_secs(10),
            api_url: constant("https://api.tpu.ru/v2"),
            api_key: None,
            api_credentials: ApiCredentials::Headers,
        }
    }
}

/// Talks to TPU. Clones are cheap. Each call has a connection of its own.
///
/// `https` calls honour `HTTPS_PROXY`, `NO_PROXY` and the system's certificate store.
#[derive(Clone, Debug)]
pub struct Client {
    pub(crate) config: Arc<Config>,
    pub(crate) http: Transport,
    pub(crate) learned: Arc<Learned>,
}

/// What the replies of `/access_token` have shown since the client was made.
#[derive(Debug, Default)]
pub(crate) struct Learned {
    pub token_method: OnceLock<TokenMethod>,
    pub has_got_tokens: AtomicBool,
}

impl Client {
    /// Makes a client, without calling the provider.
    ///
    /// # Errors
    /// [`Error::Misconfigured`] if a URL fails [`check_url`], a proxy variable does not parse, or
    /// there is no CA certificate to trust.
    pub fn new(config: Config) -> Result<Self, Error> {
        check_url(&config.oauth_url).map_err(Error::Misconfigured)?;
        check_url(&config.api_url).map_err(Error::Misconfigured)?;
        let needs_https = [&config.oauth_url, &config.api_url]
            .iter()
            .any(|it| it.scheme() == "https");
        Ok(Self {
            http: Transport::new(config.timeout, needs_https).map_err(Error::Misconfigured)?,
            config: Arc::new(config),
            learned: Arc::default(),
        })
    }

    /// The settings that this client was made with.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// A clone whose [`Client::retry_after`] tells only of the replies that this clone gets.
    ///
    /// It is as cheap as any clone, and shares everything else with this client. Use it when calls
    /// run at the same time, so that one call cannot read the `Retry-After` of another.
    #[must_use]
    pub fn for_one_call(&self) -> Client {
        let mut client = self.clone();
        client.http.retry_after = Arc::default();
        client
    }

    /// How long the latest error reply asked us to wait, if it was a 429 or 5xx that said so. Ask
    /// after a call has failed with [`Cause::ServerError`].
    ///
    /// Clones share this value, except for those made by [`Client::for_one_call`].
    pub fn retry_after(&self) -> Option<Duration> {
        *self.http.retry_after.lock()
    }

    /// Reaches the provider without credentials and returns its clock, if it sends a `Date`.
    ///
    /// # Errors
    /// [`Error::Unavailable`] if no HTTP reply comes.
    pub async fn server_time(&self) -> Result<Option<SystemTime>, Error> {
        self.http.server_time(self.endpoint("check-token")).await
    }

    pub(crate) fn endpoint(&self, path: &str) -> Url {
        below(&self.config.oauth_url, path)
    }
}

/// Appends `path` to `base`, with or without its trailing slash.
pub(crate) fn below(base: &Url, path: &str) -> Url {
    let mut url = base.clone();
    url.set_path(&format!("{}/{path}", base.path().trim_end_matches('/')));
    url
}

/// Checks that secrets may travel to a base URL: `https`, or plain `http` on loopback.
///
/// # Errors
/// A [`Cause::Setting`] that says what is wrong.
pub fn check_url(url: &Url) -> Result<(), Cause> {
    let is_loopback = match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    };
    if !(url.scheme() == "https" || url.scheme() == "http" && is_loopback) {
        return Err(Cause::Setting(
            "the URL must be https (plain http is for loopback only)",
        ));
    }
    let has_user = !url.username().is_empty() || url.password().is_some();
    if has_user || url.query().is_some() || url.fragment().is_some() {
        return Err(Cause::Setting(
            "the URL must have no user, query or fragment",
        ));
    }
    Ok(())
}
