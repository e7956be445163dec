//! The [`Client`] type. Each call to TPU is a method of it, in the module named after that call.

use std::{
    sync::{Arc, OnceLock, atomic::AtomicBool},
    time::{Duration, SystemTime},
};

use tokio::sync::OwnedSemaphorePermit;
use url::Url;

use crate::{Config, Error, TokenMethod, check_url, transport::Transport};

/// Makes the calls to TPU. Create one at startup; clones are cheap.
///
/// A sign-in uses [`authorize_url`](Self::authorize_url), [`exchange`](Self::exchange) and
/// [`user`](Self::user), in that order. [The crate's guide](crate) shows each step.
///
/// ```no_run
/// use tpu_oauth::{Client, Config, Secret};
///
/// # async fn example(access_token: Secret) -> Result<(), Box<dyn std::error::Error>> {
/// let mut config = Config::new("demo", "demo-secret");
/// config.oauth_url = "http://127.0.0.1:4000".parse()?; // The emulator.
/// let client = Client::new(config)?;
///
/// let user = client.user(&access_token).await?;
/// println!("Hello, user {}", user.user_id);
/// # Ok(())
/// # }
/// ```
///
/// # The network
///
/// Each call opens a connection of its own.
///
/// `https` calls go through the proxy in `HTTPS_PROXY`, or else in `ALL_PROXY`, unless `NO_PROXY`
/// names the host. It may be an HTTP proxy (`http://host:3128`) or a SOCKS proxy
/// (`socks5h://host:1080`).
///
/// `https` calls trust the system's certificate store. On Linux, `SSL_CERT_FILE` and `SSL_CERT_DIR`
/// replace that store. On Windows and macOS, those two variables have no effect on this client.
#[derive(Clone, Debug)]
pub struct Client {
    pub(crate) config: Arc<Config>,
    pub(crate) transport: Transport,
    pub(crate) learned: Arc<Learned>,
}

/// What the client has learned from the replies of `/access_token`. All clones share it.
#[derive(Debug, Default)]
pub(crate) struct Learned {
    /// The HTTP method that the server has understood.
    pub token_method: OnceLock<TokenMethod>,
    /// Whether the server has issued tokens to us, which proves our client id and secret.
    pub credentials_have_worked: AtomicBool,
}

impl Client {
    /// Makes a client. This does not call TPU.
    ///
    /// # Errors
    /// [`Error::Misconfigured`] if a URL fails [`check_url`], the proxy's URL does not parse, or
    /// there is no CA certificate to trust.
    pub fn new(config: Config) -> Result<Self, Error> {
        check_url(&config.oauth_url).map_err(Error::Misconfigured)?;
        check_url(&config.api_url).map_err(Error::Misconfigured)?;

        let mut base_urls = vec![&config.oauth_url];
        // Without a key, the REST API is never called.
        if config.api_key.is_some() {
            base_urls.push(&config.api_url);
        }
        let transport = Transport::new(config.timeout, &base_urls).map_err(Error::Misconfigured)?;

        Ok(Self {
            config: Arc::new(config),
            transport,
            learned: Arc::default(),
        })
    }

    /// The settings that this client was made with.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// A clone whose [`Client::retry_after`] reports only the replies that this clone gets.
    ///
    /// It is as cheap as any clone, and shares everything else with this client. Use it when calls
    /// run at the same time, so that one call cannot read the `Retry-After` of another.
    ///
    /// ```
    /// # async fn example(client: tpu_oauth::Client, access_token: tpu_oauth::Secret) {
    /// let call = client.for_one_call();
    /// if call.user(&access_token).await.is_err() {
    ///     println!("TPU asks us to wait for {:?}", call.retry_after());
    /// }
    /// # }
    /// ```
    #[must_use]
    pub fn for_one_call(&self) -> Client {
        let mut client = self.clone();
        client.transport.retry_after = Arc::default();
        client
    }

    /// A clone whose calls keep `permit` until TPU has answered. Use it to limit the calls in flight.
    ///
    /// TPU goes on working on a call that has timed out, or whose future you have dropped. So such a
    /// call keeps the permit too, for up to six times [`Config::timeout`]. Between calls, the clone
    /// does not keep the permit.
    #[must_use]
    pub fn with_permit(&self, permit: &Arc<OwnedSemaphorePermit>) -> Client {
        let mut client = self.clone();
        client.transport.permit = Arc::downgrade(permit);
        client
    }

    /// How long the latest error reply asked us to wait, if it was a 429 or 5xx that said so. Ask
    /// after a call has failed with [`Cause::ServerError`](crate::Cause::ServerError).
    ///
    /// Clones share this value, except for those made by [`Client::for_one_call`].
    pub fn retry_after(&self) -> Option<Duration> {
        *self.transport.retry_after.lock()
    }

    /// Reads the server's clock from the `Date` header of a reply, if it has one.
    ///
    /// The request carries no credentials, so this is also a safe test of the connection.
    ///
    /// # Errors
    /// [`Error::Unavailable`] if no HTTP reply comes.
    pub async fn server_time(&self) -> Result<Option<SystemTime>, Error> {
        let url = self.endpoint("check-token");
        self.transport.server_time(url).await
    }

    /// The URL of one of the OAuth server's endpoints.
    pub(crate) fn endpoint(&self, path: &str) -> Url {
        append_path(&self.config.oauth_url, path)
    }
}

/// Appends `path` to `base`. Unlike [`Url::join`], it keeps a last segment such as `/v2`.
pub(crate) fn append_path(base: &Url, path: &str) -> Url {
    let base_path = base.path().trim_end_matches('/');

    let mut url = base.clone();
    url.set_path(&format!("{base_path}/{path}"));
    url
}
