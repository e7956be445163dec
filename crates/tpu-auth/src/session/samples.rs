//! Sample values for the unit tests of this layer.

use serde_json::json;

use crate::{
    Config,
    clock::{HOUR, MINUTE, Millis},
    store::{Session, SessionData},
};

pub const NOW: Millis = 10_000 * HOUR;

pub fn config() -> Config {
    Config::new("http://localhost".parse().unwrap())
}

/// A session that is two days old. Its token may be refreshed in 50 minutes, must be refreshed in
/// an hour, and expires in two.
pub fn session(
    checked_ago: Millis,
    seen_ago: Millis,
    change: impl FnOnce(&mut SessionData),
) -> Session {
    let stored = json!({
        "user": { "user_id": 1 },
        "grant": {
            "access_token": "a",
            "refresh_token": "r",
            "renew_early_at": NOW + 50 * MINUTE,
            "renew_at": NOW + HOUR,
            "expires_at": NOW + 2 * HOUR,
        },
        "renewals": 0,
        "checked_at": NOW - checked_ago,
        "failures": 0,
        "retry_at": 0,
        "user_agent": "",
    });
    let mut data = serde_json::from_value(stored).unwrap();
    change(&mut data);

    let mut session = Session::new(data, false, NOW - 48 * HOUR);
    session.seen_at = NOW - seen_ago;
    session
}
