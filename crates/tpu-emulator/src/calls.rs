//! The kinds of call that an app's server makes, and their counts.

use serde::{Deserialize, Serialize};

/// A kind of call from an app's server to TPU.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Endpoint {
    /// `/access_token` with an authorization code.
    Exchange,
    /// `/access_token` with a refresh token.
    Refresh,
    /// `/access_token` with a signature, for the application's own token.
    AppToken,
    /// `/check-token`.
    CheckToken,
    /// `/user`.
    User,
    /// Any method of the REST API, below `/v2`.
    Api,
}

/// How often each [`Endpoint`] was called, failed calls included. [`Emulator::calls`] returns it.
///
/// [`Emulator::calls`]: crate::Emulator::calls
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Calls {
    /// Calls to [`Endpoint::Exchange`].
    pub exchange: u64,
    /// Calls to [`Endpoint::Refresh`].
    pub refresh: u64,
    /// Calls to [`Endpoint::AppToken`].
    pub app_token: u64,
    /// Calls to [`Endpoint::CheckToken`].
    pub check_token: u64,
    /// Calls to [`Endpoint::User`].
    pub user: u64,
    /// Calls to [`Endpoint::Api`].
    pub api: u64,
    /// Refreshes with a refresh token that had been used already. A correct client makes none.
    pub spent_refresh: u64,
}

impl Calls {
    /// Counts one call. `is_spent` tells whether its code or token had been used already.
    pub(crate) fn count(&mut self, endpoint: Endpoint, is_spent: bool) {
        match endpoint {
            Endpoint::Exchange => self.exchange += 1,
            Endpoint::Refresh => self.refresh += 1,
            Endpoint::AppToken => self.app_token += 1,
            Endpoint::CheckToken => self.check_token += 1,
            Endpoint::User => self.user += 1,
            Endpoint::Api => self.api += 1,
        }
        if endpoint == Endpoint::Refresh && is_spent {
            self.spent_refresh += 1;
        }
    }

    /// Adds another account's counts to these.
    pub(crate) fn add_all(&mut self, other: &Self) {
        self.exchange += other.exchange;
        self.refresh += other.refresh;
        self.app_token += other.app_token;
        self.check_token += other.check_token;
        self.user += other.user;
        self.api += other.api;
        self.spent_refresh += other.spent_refresh;
    }
}
