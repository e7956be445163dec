//! The token endpoint, `/access_token`: the code exchange and the refresh.

use std::{sync::atomic::Ordering::Relaxed, time::Duration};

use serde_json::Value;

use crate::{
    Attempt, Cause, Client, Error, Secret, json, reply::Credential, transport::LONGEST_CALL_FACTOR,
};

/// The lifetime of an access token whose reply states none. TPU's documentation gives two different
/// lifetimes, and this is the shorter one.
const ASSUMED_LIFETIME: Duration = Duration::from_secs(30 * 60);
const SHORTEST_LIFETIME_SECONDS: f64 = 1.0;
const LONGEST_LIFETIME_SECONDS: f64 = 365.0 * 24.0 * 3600.0;

/// The tokens that TPU issues
/// ([RFC 6749, section 5.1](https://www.rfc-editor.org/rfc/rfc6749#section-5.1)).
///
/// ```
/// use std::time::SystemTime;
///
/// use tpu_oauth::Tokens;
///
/// /// When to refresh: before the access token expires, so that no call meets an expired one.
/// fn refresh_at(tokens: &Tokens, received_at: SystemTime) -> SystemTime {
///     received_at + tokens.expires_in.mul_f64(0.9)
/// }
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tokens {
    /// The token for calls on behalf of the user, such as [`Client::user`].
    pub access_token: Secret,
    /// The token for the next refresh. Store it at once: the previous one is probably revoked.
    pub refresh_token: Option<Secret>,
    /// The access token's lifetime: from one second to one year, or 30 minutes if TPU did not say.
    pub expires_in: Duration,
}

impl Client {
    /// Exchanges the `code` of a callback for tokens ([RFC 6749, section 4.1.3]).
    ///
    /// It first checks that the callback's `state` is that of `attempt`, which stops cross-site
    /// request forgery ([RFC 6749, section 10.12]).
    ///
    /// # Errors
    /// [`Error::Rejected`] if the state is wrong, or the code is expired or used. Offer the user to
    /// sign in again.
    ///
    /// [RFC 6749, section 4.1.3]: https://www.rfc-editor.org/rfc/rfc6749#section-4.1.3
    /// [RFC 6749, section 10.12]: https://www.rfc-editor.org/rfc/rfc6749#section-10.12
    pub async fn exchange(
        &self,
        attempt: &Attempt,
        state: &Secret,
        code: &Secret,
    ) -> Result<Tokens, Error> {
        if *state != attempt.state {
            return Err(Error::Rejected(Cause::WrongState));
        }

        let mut parameters = self.grant_parameters("authorization_code");
        parameters.push(("code", code.expose()));
        // OAuth has no `state` in this request, but TPU's documentation requires it.
        parameters.push(("state", state.expose()));
        parameters.push(("redirect_uri", attempt.redirect_uri.as_str()));
        if self.config.pkce {
            // The server compares the verifier's hash with the challenge of `authorize_url`:
            // https://www.rfc-editor.org/rfc/rfc7636#section-4.6
            parameters.push(("code_verifier", attempt.verifier.expose()));
        }

        self.request_tokens(&parameters, Credential::Code).await
    }

    /// Trades a refresh token for new tokens ([RFC 6749, section 6]). If TPU sends no new refresh
    /// token, the result carries the old one.
    ///
    /// TPU probably revokes the old tokens at once, which is called refresh token rotation
    /// ([RFC 9700, section 4.14.2]). So never run two refreshes of one token. Do not drop this
    /// future either, or the new tokens are lost: run it in a task of its own.
    ///
    /// # Errors
    /// [`Error::Rejected`] if the refresh token is expired, used or revoked. End the session.
    ///
    /// [RFC 6749, section 6]: https://www.rfc-editor.org/rfc/rfc6749#section-6
    /// [RFC 9700, section 4.14.2]: https://www.rfc-editor.org/rfc/rfc9700#section-4.14.2
    pub async fn refresh(&self, refresh_token: &Secret) -> Result<Tokens, Error> {
        let mut parameters = self.grant_parameters("refresh_token");
        parameters.push(("refresh_token", refresh_token.expose()));

        let mut tokens = self
            .request_tokens(&parameters, Credential::RefreshToken)
            .await?;

        if tokens.refresh_token.is_none() {
            tokens.refresh_token = Some(refresh_token.clone());
        }
        Ok(tokens)
    }

    /// The parameters that every token request has. The id and the secret authenticate our app
    /// ([RFC 6749, section 2.3.1](https://www.rfc-editor.org/rfc/rfc6749#section-2.3.1)).
    pub(crate) fn grant_parameters<'a>(&'a self, grant_type: &'a str) -> Vec<(&'a str, &'a str)> {
        vec![
            ("client_id", &self.config.client_id),
            ("client_secret", self.config.client_secret.expose()),
            ("grant_type", grant_type),
        ]
    }

    /// Calls `/access_token`, and reads the tokens from its reply.
    pub(crate) async fn request_tokens(
        &self,
        parameters: &[(&str, &str)],
        credential: Credential,
    ) -> Result<Tokens, Error> {
        let timeout = match credential {
            // A refresh waits as long as TPU may work on it. TPU may revoke the old tokens
            // meanwhile, so even a late reply holds the only tokens that are still valid.
            Credential::RefreshToken => self.config.timeout.saturating_mul(LONGEST_CALL_FACTOR),
            _ => self.config.timeout,
        };
        let reply = self.call_token_endpoint(parameters, timeout).await?;

        let body = reply
            .into_body(credential)
            .map_err(|error| self.interpret_unexplained_401(error))?;
        let tokens = parse_tokens(&body)?;

        self.learned.credentials_have_worked.store(true, Relaxed);
        Ok(tokens)
    }

    /// A 401 with no explanation may be about our client secret, or about the user's code or token.
    /// If that secret has worked before, we assume that the code or token was refused.
    fn interpret_unexplained_401(&self, error: Error) -> Error {
        let is_unexplained = error == Error::Misconfigured(Cause::Unauthorized);
        let credentials_have_worked = self.learned.credentials_have_worked.load(Relaxed);

        if is_unexplained && credentials_have_worked {
            Error::Rejected(Cause::DeadGrant)
        } else {
            error
        }
    }
}

fn parse_tokens(body: &Value) -> Result<Tokens, Error> {
    let Some(access_token) = parse_token(&body["access_token"]) else {
        return Err(Error::Unavailable(Cause::MissingField("access_token")));
    };

    Ok(Tokens {
        access_token,
        refresh_token: parse_token(&body["refresh_token"]),
        expires_in: parse_lifetime(&body["expires_in"]),
    })
}

/// Accepts only visible ASCII, because a token has to fit into an HTTP header.
fn parse_token(value: &Value) -> Option<Secret> {
    let token = json::text(value)?;
    let fits_a_header = token.bytes().all(|byte| byte.is_ascii_graphic());

    fits_a_header.then(|| Secret::from(token))
}

/// Keeps the lifetime within limits, so that callers can add it to a time without overflow.
fn parse_lifetime(value: &Value) -> Duration {
    match json::number(value) {
        Some(seconds) if seconds >= 0.0 => {
            let seconds = seconds.clamp(SHORTEST_LIFETIME_SECONDS, LONGEST_LIFETIME_SECONDS);
            Duration::from_secs_f64(seconds)
        }
        _ => ASSUMED_LIFETIME,
    }
}
