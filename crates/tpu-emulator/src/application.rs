//! An app that is registered with the emulator.

use serde::Deserialize;
use url::{Host, Url};

/// A registered OAuth client ([RFC 6749 §2]). TPU's dashboard calls it an application.
///
/// # Example
///
/// ```
/// use tpu_emulator::{Application, Config};
///
/// let mut client = Application::new("my-app", "not-a-real-secret");
/// client.trusted_domains.push("my-app.test".into());
/// client.api_key = Some("not-a-real-key".into());
///
/// let mut config = Config::default();
/// config.clients.push(client);
/// ```
///
/// [RFC 6749 §2]: https://www.rfc-editor.org/rfc/rfc6749#section-2
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
#[doc(alias = "Client")]
pub struct Application {
    /// The `client_id`.
    pub id: String,
    /// The `client_secret`.
    pub secret: String,
    /// The domains that redirects may go to. Like TPU, the emulator compares only the root domain,
    /// so `a.example.com` also allows `b.example.com`. Default: `localhost`, `127.0.0.1`, `[::1]`.
    #[serde(default = "loopback_names")]
    pub trusted_domains: Vec<String>,
    /// The key for the REST API.
    pub api_key: Option<String>,
    /// The HMAC-SHA256 key that signs requests for an application token, which belongs to the app
    /// and not to a user. A client with no key gets no such token.
    pub signing_key: Option<String>,
}

impl Application {
    /// Makes a client that trusts the loopback names, and has no API key and no signing key.
    pub fn new(id: &str, secret: &str) -> Self {
        Self {
            id: id.into(),
            secret: secret.into(),
            trusted_domains: loopback_names(),
            api_key: None,
            signing_key: None,
        }
    }

    /// Tells whether a browser may be redirected to `url` for this client.
    ///
    /// [RFC 9700 §2.1] asks for an exact match with a registered URI. TPU compares only the root
    /// domain, and so does the emulator.
    ///
    /// [RFC 9700 §2.1]: https://www.rfc-editor.org/rfc/rfc9700#section-2.1
    pub(crate) fn trusts(&self, url: &Url) -> bool {
        if !matches!(url.scheme(), "http" | "https") {
            return false;
        }
        self.trusted_domains.iter().any(|trusted| match url.host() {
            Some(Host::Domain(domain)) => root_domain(domain) == root_domain(trusted),
            // An IP address has no root domain, so all of it must match.
            _ => url.host_str() == Some(trusted),
        })
    }
}

/// Returns the last two labels of a domain, in lower case: `["ru", "tpu"]` for `app.TPU.ru`.
fn root_domain(domain: &str) -> Vec<String> {
    domain.rsplit('.').take(2).map(str::to_lowercase).collect()
}

fn loopback_names() -> Vec<String> {
    vec!["localhost".into(), "127.0.0.1".into(), "[::1]".into()]
}
