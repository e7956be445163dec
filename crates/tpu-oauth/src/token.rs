//! `/access_token`: the code exchange and the refresh.

use std::time::Duration;

use reqwest::Method;
use serde_json::Value;

use crate::{Attempt, Cause, Client, Error, Secret, json, refusal::Presented, transport};

/// The shorter of the two lifetimes that TPU documents.
const ASSUMED_LIFETIME: Duration = Duration::from_secs(30 * 60);
const LONGEST_LIFETIME_SECONDS: f64 = 365.0 * 24.0 * 3600.0;

/// How to call `/access_token`. TPU's documentation says GET in one place and POST in another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TokenMethod {
    /// POST; until one method has worked, a refusal is tried once more as GET.
    Auto,
    /// Always GET, with the secret in the query.
    Get,
    /// Always a form POST.
    Post,
}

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
        let mut tokens = self.request_tokens(&parameters, Presented::RefreshToken).await?;
        tokens.refresh_token.get_or_insert_with(|| refresh_token.clone());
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
        let known_method = match self.config.token_method {
            TokenMethod::Auto => self.proven_method.get().cloned(),
            TokenMethod::Get => Some(Method::GET),
            TokenMethod::Post => Some(Method::POST),
        };
        let method = known_method.clone().unwrap_or(Method::POST);
        let (status, first) = self.try_method(method, parameters, presented).await?;
        let may_be_the_method = (400..500).contains(&status) && !matches!(status, 408 | 429);
        match first {
            Err(first) if known_method.is_none() && may_be_the_method => {
                let second = self.try_method(Method::GET, parameters, presented).await;
                second.and_then(|(_, tokens)| tokens).map_err(|second| more_telling(first, second))
            }
            result => result,
        }
    }

    /// The outer error is a failure to get any reply.
    async fn try_method(
        &self,
        method: Method,
        parameters: &[(&str, &str)],
        presented: Presented,
    ) -> Result<(u16, Result<Tokens, Error>), Error> {
        let mut request = self.http.request(method.clone(), self.endpoint("access_token"));
        request = if method == Method::GET {
            request.query(parameters)
        } else {
            request.form(parameters)
        };
        if presented == Presented::RefreshToken {
            // A late reply holds the only live tokens, so it is worth a longer wait.
            request = request.timeout(self.config.timeout.saturating_mul(3));
        }
        let reply = transport::send(request).await?;
        let status = reply.effective_status();
        let tokens = match reply.accept(presented).and_then(|body| parse_tokens(&body)) {
            Ok(tokens) => {
                self.proven_method.get_or_init(|| method);
                Ok(tokens)
            }
            // Our credentials have worked, so a bare 401 must be about the grant.
            Err(Error::Misconfigured(Cause::Unauthorized))
                if self.proven_method.get().is_some() =>
            {
                Err(Error::Rejected(Cause::DeadGrant))
            }
            Err(error) => Err(error),
        };
        Ok((status, tokens))
    }
}

/// Of two failures, picks the one from the reply that understood the request.
fn more_telling(post: Error, get: Error) -> Error {
    let insight = |error: Error| match error.cause() {
        Cause::NotJson(404) | Cause::NotUnderstood(_) => 0,
        Cause::NotJson(_) | Cause::Unauthorized | Cause::Forbidden(_) => 1,
        // Also what a server says when it looked for the client in the wrong place.
        Cause::WrongClient => 2,
        Cause::DeadGrant => 4,
        _ => 3,
    };
    if insight(get) > insight(post) { get } else { post }
}

fn parse_tokens(body: &Value) -> Result<Tokens, Error> {
    // A token goes into a header, so anything but visible ASCII is of no use.
    let token = |name: &str| {
        let text = json::text(&body[name])?;
        text.bytes().all(|byte| byte.is_ascii_graphic()).then(|| Secret::from(text))
    };
    let seconds = json::number(&body["expires_in"]);
    Ok(Tokens {
        access_token: token("access_token")
            .ok_or(Error::Unavailable(Cause::MissingField("access_token")))?,
        refresh_token: token("refresh_token"),
        expires_in: seconds.filter(|seconds| *seconds >= 0.0).map_or(ASSUMED_LIFETIME, |seconds| {
            Duration::from_secs_f64(seconds.clamp(1.0, LONGEST_LIFETIME_SECONDS))
        }),
    })
}
