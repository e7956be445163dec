//! The kinds of call that TPU gets, and their counts.

use serde::{Deserialize, Serialize};

/// A kind of call to TPU. The last two come from a browser, and the rest from an app's server.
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
    /// `/authorize`: the login form, when it is opened and when it is submitted.
    Authorize,
    /// `/auth/logout`.
    Logout,
}

impl Endpoint {
    /// Tells whether this is a page, which a browser visits.
    pub(crate) fn is_page(self) -> bool {
        matches!(self, Self::Authorize | Self::Logout)
    }

    /// Returns the name that the control API and the log use.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Exchange => "exchange",
            Self::Refresh => "refresh",
            Self::AppToken => "app_token",
            Self::CheckToken => "check_token",
            Self::User => "user",
            Self::Api => "api",
            Self::Authorize => "authorize",
            Self::Logout => "logout",
        }
    }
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
    /// Visits to [`Endpoint::Logout`]. An account is known there by its single-sign-on session.
    pub logout: u64,
    /// Refreshes with a refresh token that had been used already. A correct client makes none.
    pub spent_refresh: u64,
    /// The most calls that were waiting or being served at once under [`Fault::at_a_time`].
    ///
    /// [`Fault::at_a_time`]: crate::Fault::at_a_time
    pub longest_queue: u64,
}

impl Calls {
    pub(crate) fn count(&mut self, endpoint: Endpoint) {
        match endpoint {
            Endpoint::Exchange => self.exchange += 1,
            Endpoint::Refresh => self.refresh += 1,
            Endpoint::AppToken => self.app_token += 1,
            Endpoint::CheckToken => self.check_token += 1,
            Endpoint::User => self.user += 1,
            Endpoint::Api => self.api += 1,
            Endpoint::Logout => self.logout += 1,
            // The form is opened before anyone knows whose sign-in it is.
            Endpoint::Authorize => {}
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
        self.logout += other.logout;
        self.spent_refresh += other.spent_refresh;
        self.longest_queue = self.longest_queue.max(other.longest_queue);
    }
}
