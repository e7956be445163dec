//! The calls that sessions make to TPU (the OAuth *provider*), and what they show of its health.

use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;
use tpu_oauth::{Attempt, Cause, Client, Secret, TokenInfo, Tokens, User};

use super::{
    circuit_breaker::{self, CircuitBreaker},
    permits::{Permit, Permits},
    policy::{MAX_RETRY_AFTER, MIN_BACKOFF, Priority},
};
use crate::{
    Clock, Config,
    clock::{Millis, SECOND, duration, millis},
    store::Issuer,
};

/// How many times a call of a sign-in is repeated after HTTP 429.
const RATE_LIMIT_RETRIES: usize = 2;
/// The longest `Retry-After` that a person who is signing in is made to wait for.
const MAX_RATE_LIMIT_WAIT: Millis = 3 * SECOND;

pub(super) struct Provider {
    client: Client,
    permits: Permits,
    clock: Clock,
    circuit_breaker: CircuitBreaker,
    /// The access token that TPU accepted most recently, from any session in this process.
    last_confirmed: Mutex<Option<ConfirmedToken>>,
}

#[derive(Clone)]
struct ConfirmedToken {
    token: Secret,
    confirmed_at: Millis,
}

/// A failed call.
#[derive(Clone, Copy)]
pub(super) struct Failure {
    pub error: tpu_oauth::Error,
    /// How long this reply's `Retry-After` header asks us to wait ([RFC 9110 §10.2.3]), or 0.
    ///
    /// [RFC 9110 §10.2.3]: https://www.rfc-editor.org/rfc/rfc9110#section-10.2.3
    pub retry_after: Millis,
}

/// The calls to TPU. Make one at a time with each permit.
impl Permit {
    pub async fn exchange_code(&self, attempt: &Attempt, code: &Secret) -> Result<Tokens, Failure> {
        let client = self.client();
        // Do not copy this call as a check of `state`: it compares the value with itself. The real
        // check is in `http/callback.rs`, which builds an `Attempt` only if the browser has brought
        // the cookie that belongs to this `state`.
        let result = client.exchange(attempt, &attempt.state, code).await;
        result.map_err(|error| Failure::of_call(error, &client))
    }

    pub async fn refresh(&self, refresh_token: &Secret) -> Result<Tokens, Failure> {
        let client = self.client();
        let result = client.refresh(refresh_token).await;
        result.map_err(|error| Failure::of_call(error, &client))
    }

    pub async fn user(&self, access_token: &Secret) -> Result<User, Failure> {
        let client = self.client();
        let result = client.user(access_token).await;
        result.map_err(|error| Failure::of_call(error, &client))
    }

    pub async fn check_token(&self, access_token: &Secret) -> Result<TokenInfo, Failure> {
        let client = self.client();
        let result = client.check_token(access_token).await;
        result.map_err(|error| Failure::of_call(error, &client))
    }

    /// Calls `/user` and `/check-token`: both at once if there is a spare permit, and otherwise one
    /// after the other.
    pub async fn user_and_token_info(
        &self,
        access_token: &Secret,
    ) -> (Result<User, Failure>, Result<TokenInfo, Failure>) {
        if let Some(spare) = self.spare() {
            return tokio::join!(self.user(access_token), spare.check_token(access_token));
        }
        match self.user(access_token).await {
            Ok(user) => (Ok(user), self.check_token(access_token).await),
            Err(failure) => (Err(failure), Err(failure)),
        }
    }
}

impl Provider {
    /// Repeats `call` after HTTP 429 ([RFC 6585 §4]), if TPU asks for only a short wait.
    ///
    /// This is safe for a code exchange too, because a call that gets 429 does not use up the
    /// authorization code, which works only once.
    ///
    /// [RFC 6585 §4]: https://www.rfc-editor.org/rfc/rfc6585#section-4
    pub async fn retry_if_rate_limited<T, Call>(
        &self,
        call: impl Fn() -> Call,
    ) -> Result<T, Failure>
    where
        Call: Future<Output = Result<T, Failure>>,
    {
        for _ in 0..RATE_LIMIT_RETRIES {
            let failure = match call().await {
                Ok(value) => return Ok(value),
                Err(failure) => failure,
            };
            if !failure.is_rate_limit() || failure.retry_after > MAX_RATE_LIMIT_WAIT {
                return Err(failure);
            }

            // We report the 429 to the circuit breaker, which can then pause the rechecks of
            // existing sessions. That leaves more of TPU's rate limit for sign-ins.
            self.record_failure(None, failure);
            let wait = failure.retry_after.max(MIN_BACKOFF);
            tokio::time::sleep(duration(wait)).await;
        }
        call().await
    }
}

/// TPU's health.
impl Provider {
    /// Whether the circuit breaker allows every call.
    pub fn is_healthy(&self) -> bool {
        self.circuit_breaker.is_closed()
    }

    /// Asks the circuit breaker whether a call may start now.
    pub fn try_start_call(&self, priority: Priority) -> bool {
        self.circuit_breaker.try_start_call(priority, self.now())
    }

    /// Tells the circuit breaker that TPU has answered normally.
    pub fn record_success(&self) {
        self.circuit_breaker.record_success(self.now());
    }

    /// Logs a failed call, and tells the circuit breaker unless TPU has only rejected the code or
    /// token.
    ///
    /// `user_id` is `None` if the call was made for someone who is not signed in.
    pub fn record_failure(&self, user_id: Option<i64>, failure: Failure) {
        let Failure { error, retry_after } = failure;
        if failure.is_rejection() {
            tracing::info!(user_id, %error, "refused");
        } else {
            self.circuit_breaker
                .record_failure(user_id, error, retry_after, self.now());
        }
    }

    /// Remembers a token that TPU has accepted. If TPU later refuses another user's token, we send
    /// this one again, to learn whether TPU is refusing only that user or everyone.
    pub fn record_confirmed_token(&self, token: &Secret, confirmed_at: Millis) {
        let token = token.clone();
        *self.last_confirmed.lock() = Some(ConfirmedToken {
            token,
            confirmed_at,
        });
    }

    /// When TPU last accepted the token of any session.
    pub fn last_confirmed_at(&self) -> Option<Millis> {
        let last_confirmed = self.last_confirmed.lock();
        last_confirmed.as_ref().map(|last| last.confirmed_at)
    }

    /// Whether TPU has accepted some session's token after `time`, and accepts it again right now.
    pub async fn accepts_token_confirmed_after(&self, permit: &Permit, time: Millis) -> bool {
        let last_confirmed = self.last_confirmed.lock().clone();
        let Some(ConfirmedToken {
            token,
            confirmed_at,
        }) = last_confirmed
        else {
            return false;
        };
        let is_after = time < confirmed_at && confirmed_at <= self.now();
        if !is_after {
            return false;
        }
        let (user, token_info) = permit.user_and_token_info(&token).await;
        user.is_ok() && token_info.is_ok()
    }
}

impl Provider {
    /// `stop` ends every wait for a permit.
    pub fn new(client: Client, config: &Config, stop: CancellationToken) -> Self {
        Self {
            permits: Permits::new(client.clone(), config.max_tpu_calls.get().into(), stop),
            client,
            clock: config.clock.clone(),
            circuit_breaker: CircuitBreaker::default(),
            last_confirmed: Mutex::default(),
        }
    }

    /// What sessions record about their origin. It leaves out the client secret, so that a new secret
    /// signs nobody out.
    pub fn issuer(&self) -> Issuer {
        let config = self.client.config();
        Issuer {
            provider_url: config.oauth_url.as_str().trim_end_matches('/').into(),
            client_id: config.client_id.clone(),
        }
    }

    pub fn permits(&self) -> &Permits {
        &self.permits
    }

    pub fn client(&self) -> &Client {
        &self.client
    }

    pub fn now(&self) -> Millis {
        self.clock.now()
    }
}

impl Failure {
    fn of_call(error: tpu_oauth::Error, client: &Client) -> Self {
        let retry_after = match (error.cause(), client.retry_after()) {
            (Cause::ServerError(_), Some(wait)) => millis(wait).min(MAX_RETRY_AFTER),
            _ => 0,
        };
        Self { error, retry_after }
    }

    /// Whether TPU has answered that the code or token is not valid.
    pub fn is_rejection(self) -> bool {
        matches!(self.error, tpu_oauth::Error::Rejected(_))
    }

    pub fn is_rate_limit(self) -> bool {
        circuit_breaker::is_rate_limit(self.error)
    }

    /// Turns "TPU rejected the token" into "TPU is unavailable", so that the user is not signed
    /// out. Use it when the token is probably valid, for example because TPU has only just issued
    /// it.
    pub fn into_outage(self) -> Self {
        match self.error {
            tpu_oauth::Error::Rejected(cause) => tpu_oauth::Error::Unavailable(cause).into(),
            _ => self,
        }
    }
}

impl From<tpu_oauth::Error> for Failure {
    fn from(error: tpu_oauth::Error) -> Self {
        Self {
            error,
            retry_after: 0,
        }
    }
}
