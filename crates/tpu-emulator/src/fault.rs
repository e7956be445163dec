//! The kinds of call, what a test can make go wrong with them, and their counts.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A kind of server-to-server call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Endpoint {
    /// `/access_token` with a code.
    Exchange,
    /// `/access_token` with a refresh token.
    Refresh,
    /// `/access_token` with a signature.
    AppToken,
    /// `/check-token`.
    CheckToken,
    /// `/user`.
    User,
    /// Anything below `/v2`.
    Api,
}

/// A delay or a failure. It lasts until it is used up or [`crate::Emulator::recover`] is called.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Fault {
    pub(crate) endpoint: Option<Endpoint>,
    pub(crate) login: Option<String>,
    pub(crate) times: Option<u32>,
    pub(crate) delay_ms: u64,
    pub(crate) status: Option<u16>,
    pub(crate) body: Option<String>,
    pub(crate) after_work: bool,
    pub(crate) retry_after: Option<u32>,
    beyond_per_second: Option<u32>,
    /// The current second, and how many calls it has let through.
    #[serde(skip)]
    admitted: (u64, u32),
}

impl Fault {
    /// Answers with this status and a gateway's HTML page.
    pub fn status(status: u16) -> Self {
        Self {
            status: Some(status),
            ..Self::default()
        }
    }

    /// Answers with exactly this, labelled `text/html` as PHP does by default.
    pub fn reply(status: u16, body: impl Into<String>) -> Self {
        Self {
            body: Some(body.into()),
            ..Self::status(status)
        }
    }

    /// Answers as usual, but late.
    pub fn delay(delay: Duration) -> Self {
        Self {
            delay_ms: delay.as_millis().try_into().unwrap_or(u64::MAX),
            ..Self::default()
        }
    }

    /// Only at this endpoint.
    #[must_use]
    pub fn at(self, endpoint: Endpoint) -> Self {
        Self {
            endpoint: Some(endpoint),
            ..self
        }
    }

    /// Only for calls with this account's code or tokens.
    #[must_use]
    pub fn for_login(self, login: &str) -> Self {
        Self {
            login: Some(login.into()),
            ..self
        }
    }

    /// Only this many times.
    #[must_use]
    pub fn times(self, times: u32) -> Self {
        Self {
            times: Some(times),
            ..self
        }
    }

    /// Does the work first, so that a token is spent while its reply is late or lost.
    #[must_use]
    pub fn after_work(self) -> Self {
        Self {
            after_work: true,
            ..self
        }
    }

    /// Adds a `Retry-After` header to the status.
    #[must_use]
    pub fn retry_after(self, seconds: u32) -> Self {
        Self {
            retry_after: Some(seconds),
            ..self
        }
    }

    /// Only beyond this many calls in a second, like a rate limiter.
    #[must_use]
    pub fn beyond_per_second(self, calls: u32) -> Self {
        Self {
            beyond_per_second: Some(calls),
            ..self
        }
    }

    pub(crate) fn admits(&mut self, second: u64) -> bool {
        let earlier = if self.admitted.0 == second {
            self.admitted.1
        } else {
            0
        };
        self.admitted = (second, earlier.saturating_add(1));
        self.beyond_per_second.is_some_and(|limit| earlier < limit)
    }
}

/// How often each [`Endpoint`] was called, faulty calls included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[expect(missing_docs, reason = "one field per endpoint")]
pub struct Calls {
    pub exchange: u64,
    pub refresh: u64,
    pub app_token: u64,
    pub check_token: u64,
    pub user: u64,
    pub api: u64,
    /// Refreshes with a token that was spent already. A correct client makes none.
    pub spent_refresh: u64,
}

impl Calls {
    pub(crate) fn count(&mut self, endpoint: Endpoint, is_spent: bool) {
        *match endpoint {
            Endpoint::Exchange => &mut self.exchange,
            Endpoint::Refresh => &mut self.refresh,
            Endpoint::AppToken => &mut self.app_token,
            Endpoint::CheckToken => &mut self.check_token,
            Endpoint::User => &mut self.user,
            Endpoint::Api => &mut self.api,
        } += 1;
        self.spent_refresh += u64::from(endpoint == Endpoint::Refresh && is_spent);
    }

    pub(crate) fn plus(self, other: &Self) -> Self {
        Self {
            exchange: self.exchange + other.exchange,
            refresh: self.refresh + other.refresh,
            app_token: self.app_token + other.app_token,
            check_token: self.check_token + other.check_token,
            user: self.user + other.user,
            api: self.api + other.api,
            spent_refresh: self.spent_refresh + other.spent_refresh,
        }
    }
}
