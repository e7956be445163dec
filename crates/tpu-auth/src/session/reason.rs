use super::policy::{self, Urgency};
use crate::{
    Config,
    config::Millis,
    store::{Row, SignIn},
};

/// How often a REST API that keeps refusing makes us ask the provider about the token.
const PAUSE_AFTER_API_REFUSAL: Millis = 60_000;

/// Why a recheck runs. A number is the [`SignIn::renewals`] of the token that the caller saw.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reason {
    /// The schedule asks for a recheck or a refresh.
    Due,
    /// The token is near its end.
    Expiry(u64),
    /// Someone has asked for a new token, so no backoff applies.
    Renew(u64),
    /// The REST API gave 401, which may be about the token or about the API key.
    ApiRefusal(u64),
}

impl Reason {
    /// Whether the token that the caller saw is still the current one.
    pub fn concerns(self, sign_in: &SignIn) -> bool {
        match self {
            Self::Due => false,
            Self::Expiry(seen) | Self::Renew(seen) | Self::ApiRefusal(seen) => {
                seen >= sign_in.renewals
            }
        }
    }

    /// Whether it still holds for the row as it is stored now.
    pub fn holds(self, row: &Row, config: &Config, now: Millis) -> bool {
        let sign_in = &row.sign_in;
        let has_just_asked =
            sign_in.grant.follows_api_refusal && now - sign_in.checked_at < PAUSE_AFTER_API_REFUSAL;
        match self {
            Self::Due => policy::urgency(row, config, now) != Urgency::None,
            Self::Expiry(_) => self.concerns(sign_in) && now >= sign_in.retry_at,
            Self::Renew(_) => self.concerns(sign_in),
            // A lease means that another process may have killed the token, with a new one to come.
            Self::ApiRefusal(_) => {
                self.concerns(sign_in)
                    && (row.lease != 0 || now >= sign_in.retry_at && !has_just_asked)
            }
        }
    }
}
