//! The two steps that happen in the browser: `/authorize` and `/auth/logout`.

use aws_lc_rs::digest::{SHA256, digest};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use url::Url;

use crate::{Client, Secret};

/// One try at signing in. Keep it, bound to the browser, from the redirect until the callback,
/// and use it once.
#[derive(Clone, Debug)]
pub struct Attempt {
    /// Comes back with the callback, and so ties the callback to this attempt.
    pub state: Secret,
    /// The PKCE code verifier.
    pub verifier: Secret,
    /// Where the provider sends the browser back to.
    pub redirect_uri: Url,
}

impl Attempt {
    /// Starts an attempt with an unguessable state and verifier.
    pub fn new(redirect_uri: Url) -> Self {
        Self {
            state: Secret::random(),
            verifier: Secret::random(),
            redirect_uri,
        }
    }
}

impl Client {
    /// Where to send the browser to sign in.
    pub fn authorize_url(&self, attempt: &Attempt) -> Url {
        let mut url = self.endpoint("authorize");
        url.query_pairs_mut()
            .append_pair("client_id", &self.config.client_id)
            .append_pair("redirect_uri", attempt.redirect_uri.as_str())
            .append_pair("response_type", "code")
            .append_pair("state", attempt.state.expose());
        if self.config.pkce {
            let challenge = digest(&SHA256, attempt.verifier.expose().as_bytes());
            url.query_pairs_mut()
                .append_pair("code_challenge", &BASE64_URL_SAFE_NO_PAD.encode(challenge))
                .append_pair("code_challenge_method", "S256");
        }
        url
    }

    /// Where to send the browser to end TPU's own session. End yours first.
    pub fn logout_url(&self, return_to: &Url) -> Url {
        let mut url = self.endpoint("auth/logout");
        url.query_pairs_mut()
            .append_pair("redirect", return_to.as_str());
        url
    }
}
