//! The two URLs that the browser visits at TPU: `/authorize` and `/auth/logout`.

use aws_lc_rs::digest::{SHA256, digest};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use url::Url;

use crate::{Client, Secret};

/// The values of one sign-in, from the redirect to TPU until the callback.
///
/// Store it so that only the browser that started the sign-in can get it back, and use it once.
/// Otherwise an attacker could finish their own sign-in in a victim's browser
/// ([RFC 6749, section 10.12](https://www.rfc-editor.org/rfc/rfc6749#section-10.12)).
///
/// ```
/// use tpu_oauth::Attempt;
///
/// let first = Attempt::new("http://localhost:3000/auth/callback".parse()?);
/// let second = Attempt::new(first.redirect_uri.clone());
///
/// assert_ne!(first.state, second.state);
/// # Ok::<(), url::ParseError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Attempt {
    /// A random value that TPU returns in the callback. It ties the callback to this attempt.
    pub state: Secret,
    /// The PKCE code verifier, which proves at the exchange that we started this sign-in
    /// ([RFC 7636, section 4.1](https://www.rfc-editor.org/rfc/rfc7636#section-4.1)).
    pub verifier: Secret,
    /// The URL of your callback, to which TPU sends the browser back.
    pub redirect_uri: Url,
}

impl Attempt {
    /// Starts an attempt with a random state and a random verifier.
    pub fn new(redirect_uri: Url) -> Self {
        Self {
            state: Secret::random(),
            verifier: Secret::random(),
            redirect_uri,
        }
    }
}

impl Client {
    /// The URL of TPU's login form. Redirect the browser there to sign in
    /// ([RFC 6749, section 4.1.1](https://www.rfc-editor.org/rfc/rfc6749#section-4.1.1)).
    pub fn authorize_url(&self, attempt: &Attempt) -> Url {
        let mut url = self.endpoint("authorize");
        url.query_pairs_mut()
            .append_pair("client_id", &self.config.client_id)
            .append_pair("redirect_uri", attempt.redirect_uri.as_str())
            .append_pair("response_type", "code")
            .append_pair("state", attempt.state.expose());

        if self.config.pkce {
            url.query_pairs_mut()
                .append_pair("code_challenge", &code_challenge(&attempt.verifier))
                .append_pair("code_challenge_method", "S256");
        }

        url
    }

    /// The URL that ends the user's session at TPU, and then sends the browser to `return_to`.
    ///
    /// End your own session first, because the browser may never come back.
    pub fn logout_url(&self, return_to: &Url) -> Url {
        let mut url = self.endpoint("auth/logout");
        url.query_pairs_mut()
            .append_pair("redirect", return_to.as_str());
        url
    }
}

/// The hash of the verifier. Only the hash passes through the browser, so the verifier stays secret
/// ([RFC 7636, section 4.2](https://www.rfc-editor.org/rfc/rfc7636#section-4.2)).
fn code_challenge(verifier: &Secret) -> String {
    let hash = digest(&SHA256, verifier.expose().as_bytes());
    BASE64_URL_SAFE_NO_PAD.encode(hash)
}
