//! The client's settings, and the rule for the URLs in them.

use std::time::Duration;

use url::{Host, Url};

use crate::{ApiCredentials, Cause, Secret, TokenMethod};

/// The settings of a [`Client`](crate::Client). Start with [`Config::new`], and change the fields
/// that you need.
///
/// ```
/// use std::time::Duration;
///
/// use tpu_oauth::Config;
///
/// let mut config = Config::new("my-client-id", "my-client-secret");
/// config.api_key = Some("my-api-key".into());
/// config.timeout = Duration::from_secs(5);
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The application's id, from its OAuth settings in TPU's dashboard.
    pub client_id: String,
    /// The application's secret, from the same page.
    pub client_secret: Secret,
    /// The base URL of the OAuth server. Default: `https://oauth.tpu.ru`.
    pub oauth_url: Url,
    /// The HTTP method for `/access_token`. Default: [`TokenMethod::Auto`].
    pub token_method: TokenMethod,
    /// Whether to use PKCE ([RFC 7636](https://www.rfc-editor.org/rfc/rfc7636)), which makes a
    /// stolen code useless. Default: yes.
    pub pkce: bool,
    /// The time limit of one request. A refresh gets six times as long. Default: 10 s.
    pub timeout: Duration,
    /// The base URL of the REST API. Default: `https://api.tpu.ru/v2`.
    pub api_url: Url,
    /// The API key. TPU's dashboard shows one for each version of your application. REST calls fail
    /// without it.
    pub api_key: Option<Secret>,
    /// Where REST calls carry the key and the token. Default: [`ApiCredentials::Headers`].
    pub api_credentials: ApiCredentials,
}

impl Config {
    /// The default settings for an application with these credentials.
    pub fn new(client_id: impl Into<String>, client_secret: impl Into<Secret>) -> Self {
        Self {
            client_id: client_id.into(),
            client_secret: client_secret.into(),
            oauth_url: Url::parse("https://oauth.tpu.ru").expect("a valid constant"),
            token_method: TokenMethod::Auto,
            pkce: true,
            timeout: Duration::from_secs(10),
            api_url: Url::parse("https://api.tpu.ru/v2").expect("a valid constant"),
            api_key: None,
            api_credentials: ApiCredentials::Headers,
        }
    }

    /// Whether REST calls would send the tokens of an emulator on this machine to another machine.
    /// `tpu-auth` checks its settings with this. It is not public API.
    #[doc(hidden)]
    pub fn sends_local_tokens_away(&self) -> bool {
        self.api_key.is_some() && is_loopback(&self.oauth_url) && !is_loopback(&self.api_url)
    }
}

/// Checks that secrets may be sent to a base URL.
///
/// OAuth requires TLS ([RFC 6749, section 3.2]). Plain `http` is allowed for a loopback host,
/// because that traffic never leaves the machine.
///
/// ```
/// use tpu_oauth::check_url;
///
/// assert!(check_url(&"http://localhost:4000".parse()?).is_ok());
/// assert!(check_url(&"http://app.example".parse()?).is_err());
/// # Ok::<(), url::ParseError>(())
/// ```
///
/// # Errors
/// A [`Cause::Setting`] that says what is wrong.
///
/// [RFC 6749, section 3.2]: https://www.rfc-editor.org/rfc/rfc6749#section-3.2
pub fn check_url(url: &Url) -> Result<(), Cause> {
    let is_private = match url.scheme() {
        "https" => true,
        "http" => is_loopback(url),
        _ => false,
    };
    if !is_private {
        return Err(Cause::Setting(
            "the URL must be https (plain http is for loopback only)",
        ));
    }

    let has_user = !url.username().is_empty() || url.password().is_some();
    let has_query_or_fragment = url.query().is_some() || url.fragment().is_some();
    if has_user || has_query_or_fragment {
        return Err(Cause::Setting(
            "the URL must have no user, query or fragment",
        ));
    }

    Ok(())
}

fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}
