//! Faults: the delays and failures that a test can inject into calls.

use std::{
    num::NonZeroU16,
    sync::{Arc, OnceLock},
    time::Duration,
};

use axum::{
    http::{StatusCode, header},
    response::{Html, IntoResponse, Response},
};
use serde::Deserialize;
use tokio::sync::Semaphore;

use crate::Endpoint;

/// A delay or a failure, for [`Emulator::inject`].
///
/// Start with [`Fault::status`], [`Fault::reply`] or [`Fault::delay`]. Such a fault applies to
/// every call from an app's server until [`Emulator::recover`] removes it. The other methods limit
/// or adjust it.
///
/// # Examples
///
/// ```
/// use std::time::Duration;
///
/// use tpu_emulator::{Endpoint, Fault};
///
/// // The next refresh for one user fails.
/// let outage = Fault::status(503).at(Endpoint::Refresh).for_login("ivanov").times(1);
///
/// // Every call takes two seconds.
/// let slow_server = Fault::delay(Duration::from_secs(2));
///
/// // A small server answers 40 calls a second, and the others wait in its queue.
/// let small_server = Fault::delay(Duration::from_millis(50)).at_a_time(2);
///
/// // A rate limiter lets ten calls a second through.
/// let rate_limit = Fault::status(429).retry_after(1).beyond_per_second(10);
///
/// // The server uses up the refresh token, and then its reply is lost.
/// let lost_reply = Fault::status(502).at(Endpoint::Refresh).after_work();
/// ```
///
/// [`Emulator::inject`]: crate::Emulator::inject
/// [`Emulator::recover`]: crate::Emulator::recover
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Fault {
    // These fields are also the JSON keys of `/control/fault`, so their names must stay.
    pub(crate) endpoint: Option<Endpoint>,
    pub(crate) login: Option<String>,
    /// How many more calls it applies to. `None` means no limit.
    times: Option<u32>,
    pub(crate) delay_ms: u64,
    status: Option<u16>,
    body: Option<String>,
    pub(crate) after_work: bool,
    retry_after: Option<u32>,
    beyond_per_second: Option<u32>,
    at_a_time: Option<NonZeroU16>,
    #[serde(skip)]
    rate_window: RateWindow,
    /// The workers of [`Fault::at_a_time`]. Every call's copy of the fault shares them.
    #[serde(skip)]
    workers: Arc<OnceLock<Arc<Semaphore>>>,
}

/// The calls in one second of the clock, for [`Fault::beyond_per_second`].
#[derive(Clone, Debug, Default)]
struct RateWindow {
    unix_time: u64,
    calls: u32,
}

impl Fault {
    /// Answers with this status and an HTML page, as a gateway does when the server is down.
    pub fn status(status: u16) -> Self {
        Self {
            status: Some(status),
            ..Self::default()
        }
    }

    /// Answers with this status and body. The content type is `text/html`, which is PHP's default.
    pub fn reply(status: u16, body: impl Into<String>) -> Self {
        Self {
            body: Some(body.into()),
            ..Self::status(status)
        }
    }

    /// Answers as usual, but after a delay.
    pub fn delay(delay: Duration) -> Self {
        Self {
            delay_ms: delay.as_millis().try_into().unwrap_or(u64::MAX),
            ..Self::default()
        }
    }

    /// Limits the fault to one endpoint. The login form and the logout page fail only if they are
    /// named here.
    #[must_use]
    pub fn at(mut self, endpoint: Endpoint) -> Self {
        self.endpoint = Some(endpoint);
        self
    }

    /// Limits the fault to calls that carry this account's code, token, login or single-sign-on
    /// session.
    #[must_use]
    pub fn for_login(mut self, login: &str) -> Self {
        self.login = Some(login.into());
        self
    }

    /// Ends the fault after it has applied to this many calls.
    #[must_use]
    pub fn times(mut self, times: u32) -> Self {
        self.times = Some(times);
        self
    }

    /// Makes the server handle the request before the fault applies. A code or refresh token then
    /// cannot be used again, although the reply is late or lost.
    #[must_use]
    pub fn after_work(mut self) -> Self {
        self.after_work = true;
        self
    }

    /// Adds a `Retry-After` header to the error
    /// ([RFC 9110 §10.2.3](https://www.rfc-editor.org/rfc/rfc9110#section-10.2.3)).
    #[must_use]
    pub fn retry_after(mut self, seconds: u32) -> Self {
        self.retry_after = Some(seconds);
        self
    }

    /// Allows this many calls in each second, and applies the fault to the rest, like a rate
    /// limiter.
    #[must_use]
    pub fn beyond_per_second(mut self, calls: u32) -> Self {
        self.beyond_per_second = Some(calls);
        self
    }

    /// Serves only this many calls at a time, as PHP-FPM does with its workers. The others wait in
    /// a queue, and each is handled in its turn even if its client has given up.
    ///
    /// # Panics
    /// If `calls` is 0.
    #[must_use]
    pub fn at_a_time(mut self, calls: u16) -> Self {
        self.at_a_time = Some(NonZeroU16::new(calls).expect("a server needs at least one worker"));
        self.workers = Arc::default();
        self
    }

    /// Returns the workers that a call must wait for, if their number is limited.
    pub(crate) fn workers(&self) -> Option<Arc<Semaphore>> {
        let count = self.at_a_time?.get().into();
        let workers = self.workers.get_or_init(|| Arc::new(Semaphore::new(count)));
        Some(workers.clone())
    }

    /// Counts a call that this fault matches. Returns `true` if the fault applies to the call, and
    /// `false` if the rate limit lets the call through.
    pub(crate) fn count_call(&mut self, unix_time: u64) -> bool {
        if self.rate_window.unix_time != unix_time {
            self.rate_window = RateWindow {
                unix_time,
                calls: 0,
            };
        }
        let earlier_calls = self.rate_window.calls;
        self.rate_window.calls = earlier_calls.saturating_add(1);

        let is_within_limit = self
            .beyond_per_second
            .is_some_and(|limit| earlier_calls < limit);
        if is_within_limit {
            return false;
        }

        self.times = self.times.map(|times| times - 1);
        true
    }

    pub(crate) fn is_used_up(&self) -> bool {
        self.times == Some(0)
    }

    /// Returns the reply that replaces the usual one, or `None` if this fault is only a delay.
    pub(crate) fn error_reply(&self) -> Option<Response> {
        let status = StatusCode::from_u16(self.status?).unwrap_or(StatusCode::BAD_GATEWAY);
        let retry_after = self
            .retry_after
            .map(|seconds| [(header::RETRY_AFTER, seconds)]);
        let body = match &self.body {
            Some(body) => body.clone(),
            None => format!("<html><body><h1>{status}</h1></body></html>"),
        };
        Some((status, retry_after, Html(body)).into_response())
    }
}
