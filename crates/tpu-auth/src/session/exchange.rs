//! Turns an authorization code into the contents of a new session.

use std::net::IpAddr;

use tokio::time::timeout;
use tpu_oauth::{Attempt, Secret};

use super::{
    ip_limiter::MAX_WAIT,
    policy,
    provider::{Failure, Provider},
};
use crate::{Error, store::SessionData};

/// Trades the code for tokens ([RFC 6749 §4.1.3]), and asks TPU whose they are.
///
/// The circuit breaker, which pauses calls to a failing TPU, does not apply here: for a person who
/// is signing in, we always call TPU.
///
/// [RFC 6749 §4.1.3]: https://www.rfc-editor.org/rfc/rfc6749#section-4.1.3
pub(super) async fn exchange_code(
    provider: &Provider,
    attempt: &Attempt,
    code: &Secret,
    user_agent: String,
    address: Option<IpAddr>,
) -> Result<SessionData, Error> {
    let report = |failure: Failure| {
        provider.record_failure(None, failure);
        Error::of_provider(failure.error, Error::LinkExpired)
    };

    let permit = timeout(MAX_WAIT, provider.permits().for_sign_in()).await;
    let permit = permit.map_err(|_elapsed| Error::ProviderUnavailable)??;

    let asked_at = provider.now();
    let tokens = provider
        .retry_if_rate_limited(|| permit.exchange_code(attempt, code))
        .await
        .map_err(report)?;

    let access_token = &tokens.access_token;
    let ask_whose_it_is = || async {
        let (user, token_info) = permit.user_and_token_info(access_token).await;
        Ok((user?, token_info))
    };
    let answers = provider.retry_if_rate_limited(ask_whose_it_is).await;
    // TPU has only just issued this token, so if it refuses the token, the fault is TPU's.
    let (user, token_info) = answers.map_err(|failure| report(failure.into_outage()))?;
    provider.record_success();

    // The profile from `/user` is enough to sign in, so a failure of `/check-token` is only
    // recorded.
    match token_info {
        Ok(_) => provider.record_confirmed_token(access_token, asked_at),
        Err(failure) => provider.record_failure(None, failure.into_outage()),
    }

    Ok(SessionData {
        user,
        issuer: Some(provider.issuer()),
        tokens: policy::schedule_tokens(&tokens, asked_at, provider.now()),
        refresh_count: 0,
        token_info: token_info.ok(),
        checked_at: asked_at,
        failures: 0,
        retry_at: 0,
        new_token_refused_at: None,
        refresh_bucket_empty_at: 0,
        user_agent,
        address,
    })
}
