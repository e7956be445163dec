//! From a code to a stored sign-in.

use std::{net::IpAddr, sync::Arc, time::Duration};

use tpu_oauth::{Attempt, Secret};

use super::{SignIns, circuit_breaker, policy, refresh};
use crate::{
    Error,
    config::Millis,
    store::{Hash, Row, SignIn},
};

/// Someone who is signing in waits this long at most, and this often, for a limit to let them by.
const LONGEST_WAIT: Millis = 3_000;
const RETRIES: usize = 2;

impl SignIns {
    /// Trades a code for a sign-in that is not stored yet.
    pub async fn exchange(
        &self,
        attempt: &Attempt,
        code: &Secret,
        user_agent: String,
        address: Option<IpAddr>,
    ) -> Result<SignIn, Error> {
        let (client, asked_at) = (&self.client.for_one_call(), self.now());
        let tokens = self
            .past_a_limit(client, || client.exchange(attempt, &attempt.state, code))
            .await;
        let tokens =
            tokens.map_err(|error| self.failed(client, None, error, Error::LinkExpired))?;
        let token = &tokens.access_token;
        let (user, token_info) = tokio::join!(
            self.past_a_limit(client, || client.user(token)),
            client.check_token(token)
        );
        // The token is brand new, so a refusal of it is the provider's fault.
        let failed = |error| self.failed(client, None, refresh::as_outage(error), Error::SignedOut);
        let user = user.map_err(failed)?;
        self.pace.note_answer(self.now());
        let token_info = token_info.map_err(failed).ok();
        if token_info.is_some() {
            self.last_confirmed.set(token, asked_at);
        }
        Ok(SignIn {
            user,
            grant: policy::grant(&tokens, asked_at, self.now()),
            renewals: 0,
            token_info,
            checked_at: asked_at,
            failures: 0,
            retry_at: 0,
            new_token_refused_at: None,
            user_agent,
            address,
        })
    }

    pub async fn start(&self, id: Hash, sign_in: SignIn, is_remembered: bool) -> Result<(), Error> {
        let (now, sign_in) = (self.now(), Arc::new(sign_in));
        let row = Row {
            created_at: now,
            seen_at: now,
            version: 0,
            lease: 0,
            is_remembered,
            sign_in,
            app_data: None,
        };
        self.store.insert(id, &row).await
    }

    /// A call that a limiter turns away has spent nothing. Noting it pauses the rechecks meanwhile.
    async fn past_a_limit<T, Call>(
        &self,
        client: &tpu_oauth::Client,
        call: impl Fn() -> Call,
    ) -> Result<T, tpu_oauth::Error>
    where
        Call: Future<Output = Result<T, tpu_oauth::Error>>,
    {
        for _ in 0..RETRIES {
            let wait = match call().await {
                Err(error)
                    if circuit_breaker::is_limit(error)
                        && circuit_breaker::stated_wait(error, client.retry_after())
                            <= LONGEST_WAIT =>
                {
                    self.failed(client, None, error, Error::SignedOut);
                    circuit_breaker::stated_wait(error, client.retry_after())
                        .max(policy::FIRST_BACKOFF)
                }
                outcome => return outcome,
            };
            tokio::time::sleep(Duration::from_millis(wait.unsigned_abs())).await;
        }
        call().await
    }
}
