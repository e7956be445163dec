//! `/access_token`: the code exchange and the refresh.

use std::{sync::atomic::Ordering::Relaxed, time::Duration};

use serde_json::Value;

use crate::{Attempt, Cause, Client, Error, Secret, json, reply::Presented, token_method};

/// The shorter of the two lifetimes that TPU documents.
const ASSUMED_LIFETIME: Duration = Duration::from_secs(30 * 60);
const LONGEST_LIFETIME_SECONDS: f64 = 365.0 * 24.0 * 3600.0;

/// What `/access_token` returns.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tokens {
    /// The bearer token.
    pub access_token: Secret,
    /// The token for the next refresh. Store it at once: the previous one is probably dead.
    pub refresh_token: Option<Secret>,
    /// From one second to one year; 30 minutes if the provider did not say.
    pub expires_in: Duration,
}

impl Client {
    /// Exchanges the `code` of a callback, if its `state` belongs to `attempt`.
    ///
    /// # Errors
    /// [`Error::Rejected`] if the state is wrong or the code is dead: offer to sign in again.
    pub async fn exchange(
        &self,
        attempt: &Attempt,
        state: &Secret,
        code: &Secret,
    ) -> Result<Tokens, Error> {
        if *state != attempt.state {
            return Err(Error::Rejected(Cause::WrongState));
        }
        let mut parameters = self.grant("authorization_code");
        parameters.extend([
            ("code", code.expose()),
            ("state", state.expose()),
            ("redirect_uri", attempt.redirect_uri.as_str()),
        ]);
        if self.config.pkce {
            parameters.push(("code_verifier", attempt.verifier.expose()));
        }
        self.request_tokens(&parameters, Presented::Code).await
    }

    /// Trades a refresh token for new tokens. If the provider sends no new refresh token, the
    /// result carries the old one.
    ///
    /// The old tokens probably die at once, so never run two refreshes of one token, and do not
    /// drop this future.
    ///
    /// # Errors
    /// [`Error::Rejected`] if the sign-in is over.
    pub async fn refresh(&self, refresh_token: &Secret) -> Result<Tokens, Error> {
        let mut parameters = self.grant("refresh_token");
        parameters.push(("refresh_token", refresh_token.expose()));
        let mut tokens = self
            .request_tokens(&parameters, Presented::RefreshToken)
            .await?;
        tokens
            .refresh_token
            .get_or_insert_with(|| refresh_token.clone());
        Ok(tokens)
    }

    pub(crate) fn grant<'a>(&'a self, grant_type: &'a str) -> Vec<(&'a str, &'a str)> {
        vec![
            ("client_id", &self.config.client_id),
            ("client_secret", self.config.client_secret.expose()),
            ("grant_type", grant_type),
        ]
    }

    pub(crate) async fn request_tokens(
        &self,
        parameters: &[(&str, &str)],
        presented: Presented,
    ) -> Result<Tokens, Error> {
        // A late reply to a refresh holds the only live tokens, so it is worth a longer wait.
        let patience = if presented == Presented::RefreshToken {
            3
        } else {
            1
        };
        let timeout = self.config.timeout.saturating_mul(patience);
        let reply = token_method::send(self, parameters, timeout).await?;
        match reply.accept(presented).and_then(|body| parse_tokens(&body)) {
            Ok(tokens) => {
                self.learned.has_got_tokens.store(true, Relaxed);
                Ok(tokens)
            }
            // Our credentials have worked, so a bare 401 must be about the grant.
            Err(Error::Misconfigured(Cause::Unauthorized))
                if self.learned.has_got_tokens.load(Relaxed) =>
            {
                Err(Error::Rejected(Cause::DeadGrant))
            }
            Err(error) => Err(error),
        }
    }
}

fn parse_tokens(body: &Value) -> Result<Tokens, Error> {
    // A token goes into a header, so anything but visible ASCII is of no use.
    let token = |name: &str| {
        let text = json::text(&body[name])?;
        text.bytes()
            .all(|byte| byte.is_ascii_graphic())
            .then(|| Secret::from(text))
    };
    let seconds = json::number(&body["expires_in"]);
    Ok(Tokens {
        access_token: token("access_token")
            .ok_or(Error::Unavailable(Cause::MissingField("access_token")))?,
        refresh_token: token("refresh_token"),
        expires_in: seconds
            .filter(|seconds| *seconds >= 0.0)
            .map_or(ASSUMED_LIFETIME, |seconds| {
                Duration::from_secs_f64(seconds.clamp(1.0, LONGEST_LIFETIME_SECONDS))
            }),
    })
}
