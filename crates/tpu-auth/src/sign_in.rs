//! What is stored about one sign-in, and when it needs attention.

use std::{net::IpAddr, sync::Arc};

use serde::{Deserialize, Serialize};
use tpu_oauth::{TokenInfo, Tokens, User};

use crate::{
    Config,
    config::{Millis, millis},
};

const LONGEST_RENEWAL_MARGIN: Millis = 30_000;
const FIRST_BACKOFF: Millis = 1_000;
const LONGEST_BACKOFF: Millis = 60_000;

/// One row of `sign_ins`, opened.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Row {
    pub created_at: Millis,
    pub seen_at: Millis,
    pub version: i64,
    pub lease: i64,
    pub sign_in: Arc<SignIn>,
}

/// The sealed part of a row. Its JSON is a stored format: give every new field a default.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct SignIn {
    pub user: User,
    pub grant: Grant,
    /// Tells whether the token that a caller saw is still the current one.
    pub renewals: u64,
    pub token_info: Option<TokenInfo>,
    pub checked_at: Millis,
    pub failures: u32,
    pub retry_at: Millis,
    pub user_agent: String,
    pub address: Option<IpAddr>,
}

/// Has no `Debug`, so that the tokens cannot be printed.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Grant {
    pub access_token: String,
    pub refresh_token: Option<String>,
    pub renew_at: Millis,
    pub expires_at: Millis,
}

impl Grant {
    /// `asked_at` is when the request left: the token cannot be older than that.
    pub fn new(tokens: &Tokens, asked_at: Millis, now: Millis) -> Self {
        let lifetime = millis(tokens.expires_in);
        let margin = (lifetime / 10).min(LONGEST_RENEWAL_MARGIN);
        Self {
            access_token: tokens.access_token.expose().into(),
            refresh_token: tokens.refresh_token.as_ref().map(|token| token.expose().into()),
            // A provider slower than its tokens' life must not make every request a refresh.
            renew_at: (asked_at + lifetime - margin).max(now + lifetime / 2),
            expires_at: asked_at + lifetime,
        }
    }

    pub fn needs_renewal(&self, now: Millis) -> bool {
        self.refresh_token.is_some() && now >= self.renew_at
    }
}

impl Row {
    pub fn is_live(&self, config: &Config, now: Millis) -> bool {
        config.keeps(self.created_at, self.seen_at, now)
    }
}

impl SignIn {
    /// Whether it is time to renew the token or to confirm it with the provider.
    pub fn is_due(&self, config: &Config, now: Millis) -> bool {
        let needs_check = now - self.checked_at >= millis(config.recheck_interval);
        (needs_check || self.grant.needs_renewal(now)) && now >= self.retry_at
    }

    pub fn back_off(&mut self, now: Millis) {
        self.retry_at = now + (FIRST_BACKOFF << self.failures.min(10)).min(LONGEST_BACKOFF);
        self.failures = self.failures.saturating_add(1);
        // The round is still owed, even if it was a renewal that started it.
        self.checked_at = 0;
    }
}
