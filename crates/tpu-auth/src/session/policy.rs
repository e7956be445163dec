//! Decides when to call TPU's sign-on server about a session.
//!
//! There are two kinds of call:
//!
//! - A **refresh** trades the refresh token for new tokens ([RFC 6749 §6]). We infer that TPU
//!   revokes both old tokens at once, so we use a refresh token only once.
//! - A **recheck** asks TPU whether the access token still works, and updates the profile. This is
//!   how we learn that a user has been blocked. A session that passes is *confirmed*.
//!
//! Only requests cause calls: no timer refreshes or rechecks an idle session. In this table,
//! "interval" is [`Config::recheck_interval`], 5 minutes by default. A request "needs an identity"
//! if it must know who its user is, and "needs a token" if it calls TPU's REST API. When several
//! rows apply, the strictest wins: 503 before waiting, and waiting before being served.
//!
//! | The request needs | The session | What happens |
//! |---|---|---|
//! | an identity | was confirmed recently | It is served |
//! | an identity | is in the last sixth of the interval | It is served, and a recheck runs in the background |
//! | an identity | is past the interval, and its user has been active within the last interval | The same |
//! | an identity | is past the interval, and its user has been away for an interval | It waits for a recheck, a second at most |
//! | an identity | is past the interval, and our last call to TPU about it has failed | The same |
//! | an identity | is past two intervals | The same |
//! | an identity | has not been confirmed for [`Config::max_unconfirmed`] | It waits for a recheck, and gets 503 unless that confirms the session |
//! | an identity | has a token in the last quarter of its life (10 minutes at most) | It is served, and a refresh starts once no request is using the token |
//! | an identity | has a token in the last tenth of its life (30 seconds at most) | It is served, and a refresh starts at once, even if the token is in use |
//! | a token | has a token with time left | It is served |
//! | a token | has a token in that last tenth, or one that is being refreshed | It waits for the new token |
//! | a token | has an expired token, and is in its backoff | It gets 503 |
//!
//! Three more things cause a refresh: the user or the app asks for one; a recheck finds the access
//! token refused; or TPU's REST API (a second server, which has the data about studies) refuses it.
//!
//! A refresh is followed by a recheck of the new token. In a crowd, that recheck is left to a later
//! request: see [`may_recheck_later`].
//!
//! Two kinds of pause overrule the table. Where it says to call TPU, no call is then made:
//!
//! - After a failed call, that one session is in its **backoff**. Only a refresh that the user or
//!   the app has asked for ignores the backoff.
//! - When the calls of several users fail, the **circuit breaker** decides that TPU is down, and
//!   pauses most calls of this process until TPU answers again.
//!
//! These functions are pure: they do no I/O, take no lock and read no clock.
//!
//! [RFC 6749 §6]: https://www.rfc-editor.org/rfc/rfc6749#section-6

use std::time::Duration;

use tpu_oauth::Tokens;

use crate::{
    Config,
    clock::{MINUTE, Millis, SECOND, millis},
    store::{Session, SessionData, TokenSet},
};

/// The backoff after a first failure. It doubles with each further failure.
pub(super) const MIN_BACKOFF: Millis = SECOND;
pub(super) const MAX_BACKOFF: Millis = MINUTE;
/// A longer `Retry-After` from TPU is reduced to this, so that one bad reply cannot stop rechecks.
pub(super) const MAX_RETRY_AFTER: Millis = 5 * MINUTE;

/// A refresh is allowed in the last quarter of a token's life, but at most this long before it
/// expires.
const MAX_EARLY_REFRESH_MARGIN: Millis = 10 * MINUTE;
/// A refresh is required in the last tenth of a token's life, but at most this long before it
/// expires.
const MAX_REFRESH_MARGIN: Millis = 30 * SECOND;
/// How long a request waits for a recheck, if it could be served without one.
const SHORT_WAIT: Duration = Duration::from_secs(1);
/// If the REST API keeps answering 401, we ask TPU about the token at most once in this time.
const PAUSE_AFTER_API_REFUSAL: Millis = MINUTE;
/// How long we wait before the next refresh, after TPU has refused a token that it had just issued.
const PAUSE_AFTER_NEW_TOKEN_REFUSAL: Millis = 5 * MINUTE;
/// A session may request ten refreshes in a row, and after that one in each such interval.
const REQUESTED_REFRESH_INTERVAL: Millis = 6 * SECOND;
/// The level of a full bucket: see [`count_requested_refresh`].
const BUCKET_SIZE: Millis = 10 * REQUESTED_REFRESH_INTERVAL;

// What a request does.

/// What happens to a request that needs to know who its user is.
#[derive(Debug, PartialEq)]
pub(super) enum IdentityDecision {
    Serve,
    /// The request is served now, and a recheck runs in the background.
    ServeAndRecheck,
    /// The request waits for a recheck, up to [`recheck_wait_limit`].
    WaitForRecheck,
}

pub(super) fn for_identity(session: &Session, config: &Config, now: Millis) -> IdentityDecision {
    let data = &session.data;
    if is_in_backoff(data, now) {
        return IdentityDecision::Serve;
    }

    let interval = recheck_interval(config);
    let time_unconfirmed = now - session.confirmed_at();
    let has_failed = data.failures > 0;

    // A user who is still active gets a recheck in the background, and so does not have to wait.
    let was_away = now - session.seen_at >= interval;
    let is_long_overdue = time_unconfirmed >= 2 * interval || is_unconfirmed(session, config, now);
    let must_wait = was_away || has_failed || is_long_overdue;
    if time_unconfirmed >= interval && must_wait {
        return IdentityDecision::WaitForRecheck;
    }

    // One background task does both jobs. If the token is expiring, that task refreshes it first,
    // and then rechecks the new token: see `first_call`.
    let is_nearly_due = time_unconfirmed >= interval - interval / 6;
    let needs_recheck = is_nearly_due || has_failed || must_refresh(&data.tokens, now);
    if needs_recheck {
        return IdentityDecision::ServeAndRecheck;
    }
    IdentityDecision::Serve
}

/// Whether TPU has not confirmed the session for so long that its requests get 503.
///
/// The session is kept, and works again as soon as a recheck succeeds.
pub(super) fn is_unconfirmed(session: &Session, config: &Config, now: Millis) -> bool {
    now - session.confirmed_at() >= millis(config.max_unconfirmed)
}

/// Whether to refresh the token ahead of time, so that no later request has to wait for it.
pub(super) fn should_refresh_early(data: &SessionData, now: Millis) -> bool {
    may_refresh_early(&data.tokens, now) && !is_in_backoff(data, now)
}

/// What happens to a request that needs the access token.
#[derive(Debug, PartialEq)]
pub(super) enum TokenDecision {
    Serve,
    WaitForRefresh,
    /// The request gets 503.
    Unavailable,
}

/// `has_task` says whether this process is already talking to TPU about the session.
pub(super) fn for_token(session: &Session, has_task: bool, now: Millis) -> TokenDecision {
    let data = &session.data;
    let is_usable = is_token_usable(data, now);

    if is_in_backoff(data, now) {
        // No refresh is possible now, so we return the old token even in its last seconds.
        let has_expired = now >= data.tokens.expires_at;
        if has_expired && !is_usable {
            return TokenDecision::Unavailable;
        }
        return TokenDecision::Serve;
    }

    // A refresh that is in progress would probably revoke the token while the caller is using it.
    let is_talking_to_tpu = has_task || session.is_leased();
    let may_be_refreshing = is_talking_to_tpu && may_refresh_early(&data.tokens, now);
    if is_usable && !may_be_refreshing {
        return TokenDecision::Serve;
    }
    TokenDecision::WaitForRefresh
}

/// Whether the access token can be given to a caller without a refresh.
///
/// `refresh_at` is normally shortly before the expiry. After a very slow reply from TPU it can be
/// after the expiry that we have estimated: see [`refresh_times`]. The token then counts as usable,
/// because TPU probably issued it late, and it probably still works.
pub(super) fn is_token_usable(data: &SessionData, now: Millis) -> bool {
    match data.tokens.refresh_token {
        Some(_) => now < data.tokens.refresh_at,
        // Without a refresh token we cannot get a new access token, so this one is used until it
        // expires.
        None => now < data.tokens.expires_at,
    }
}

/// Counts a refresh that the user or the app has asked for. All users share TPU's limits, so one
/// page that asks in a loop must not use them up.
///
/// This is a leaky bucket, whose level is the time until it is empty. Each refresh adds to that time.
pub(super) fn count_requested_refresh(data: &mut SessionData, now: Millis) {
    let level = bucket_level(data, now) + REQUESTED_REFRESH_INTERVAL;
    data.refresh_bucket_empty_at = now + level;
}

/// Whether the bucket of [`count_requested_refresh`] has room for one more refresh.
pub(super) fn may_request_refresh(data: &SessionData, now: Millis) -> bool {
    bucket_level(data, now) + REQUESTED_REFRESH_INTERVAL <= BUCKET_SIZE
}

fn bucket_level(data: &SessionData, now: Millis) -> Millis {
    let time_until_empty = data.refresh_bucket_empty_at - now;
    // A time far beyond that of a full bucket was stored by a wrong clock.
    if (0..2 * BUCKET_SIZE).contains(&time_until_empty) {
        time_until_empty
    } else {
        0
    }
}

// How long a request waits, and how much its call matters.

/// How much a call matters, from least to most. A routine call gets its permit after the others.
/// While TPU is failing, the circuit breaker also prefers a higher priority.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Priority {
    /// Every request can be served without this call.
    Routine,
    /// A request gets 503 without this call.
    Urgent,
    /// Someone has asked for exactly this call.
    Requested,
}

pub(super) fn recheck_priority(session: &Session, config: &Config, now: Millis) -> Priority {
    if is_unconfirmed(session, config, now) {
        Priority::Urgent
    } else {
        Priority::Routine
    }
}

/// How long a request waits for a recheck, counted from the start of that recheck.
///
/// `is_in_background` says whether the recheck was started with nobody waiting for it.
pub(super) fn recheck_wait_limit(
    session: &Session,
    priority: Priority,
    is_in_background: bool,
    call_timeout: Duration,
) -> Duration {
    let has_failed = session.data.failures > 0;
    if priority == Priority::Urgent && !has_failed {
        // Giving up would mean 503, and there is no sign yet that TPU is down.
        call_timeout
    } else if is_in_background {
        // An earlier request was served without this recheck, so this one can be too.
        Duration::ZERO
    } else {
        SHORT_WAIT
    }
}

// What the task that calls TPU does.

/// Why a task was started.
///
/// The number is the [`SessionData::refresh_count`] that the caller saw. It identifies the token
/// that the caller wants replaced, so that a token which is already new is not refreshed again.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Reason {
    /// [`for_identity`] has asked for a recheck.
    Scheduled,
    /// The access token expires soon.
    TokenExpiring(u64),
    /// The user or the app has asked for a new token. The backoff does not apply.
    Requested(u64),
    /// TPU's REST API has answered 401, because of the user's token or because of our API key. That
    /// key identifies our app to the REST API, and is not the client secret.
    RefusedByApi(u64),
}

impl Reason {
    /// Whether the session already has a newer token than the one that the caller saw.
    pub fn is_token_replaced(self, data: &SessionData) -> bool {
        match self {
            Self::Scheduled => false,
            Self::TokenExpiring(seen) | Self::Requested(seen) | Self::RefusedByApi(seen) => {
                data.refresh_count > seen
            }
        }
    }

    /// The priority of a call for this reason, when a request is waiting for its new token.
    pub fn priority(self) -> Priority {
        match self {
            Self::Requested(_) => Priority::Requested,
            _ => Priority::Urgent,
        }
    }
}

/// Whether the task still has work to do.
///
/// The task asks this about the session as it is stored, each time before it tries to take the
/// lease (the lock on the session's row). Another process may have done the work meanwhile.
pub(super) fn is_still_needed(
    reason: Reason,
    session: &Session,
    config: &Config,
    now: Millis,
) -> bool {
    let data = &session.data;
    if reason.is_token_replaced(data) {
        return false;
    }

    match reason {
        Reason::Scheduled => for_identity(session, config, now) != IdentityDecision::Serve,
        Reason::TokenExpiring(_) => !is_in_backoff(data, now),
        Reason::Requested(_) => true,
        // The holder of the lease may have revoked the token by a refresh. We wait for its result.
        Reason::RefusedByApi(_) if session.is_leased() => true,
        Reason::RefusedByApi(_) => {
            // If we have already refreshed for the REST API, and the sign-on server has just
            // accepted the new token, another call would tell us nothing.
            let has_refreshed_for_api = data.tokens.is_result_of_api_refusal;
            let was_just_confirmed = now - session.confirmed_at() < PAUSE_AFTER_API_REFUSAL;
            let is_pointless = has_refreshed_for_api && was_just_confirmed;
            !is_pointless && !is_in_backoff(data, now)
        }
    }
}

#[derive(Debug, PartialEq)]
pub(super) enum Call {
    Refresh,
    Recheck,
}

/// Which call the task begins with, once it holds the lease.
pub(super) fn first_call(reason: Reason, data: &SessionData, now: Millis) -> Call {
    let wants_new_token = matches!(reason, Reason::TokenExpiring(_) | Reason::Requested(_));
    // The call that failed may have been an early refresh, so we try that refresh now.
    let retries_early_refresh = data.failures > 0 && may_refresh_early(&data.tokens, now);
    let needs_refresh = wants_new_token || retries_early_refresh || must_refresh(&data.tokens, now);
    if needs_refresh {
        Call::Refresh
    } else {
        Call::Recheck
    }
}

/// Whether the recheck that follows a refresh may be left to a later request, if other sessions are
/// waiting to call TPU. The refresh itself has shown that TPU has not revoked the session.
pub(super) fn may_recheck_later(
    reason: Reason,
    session: &Session,
    config: &Config,
    now: Millis,
) -> bool {
    let is_only_expiry = matches!(reason, Reason::Scheduled | Reason::TokenExpiring(_));
    let has_failed = session.data.failures > 0;
    is_only_expiry && !has_failed && !is_unconfirmed(session, config, now)
}

/// Whether to refresh although the recheck has accepted the access token.
///
/// The REST API may judge tokens differently from the sign-on server, so we try one refresh. If it
/// refuses the new token as well, our API key is the likely cause, and we stop refreshing.
pub(super) fn should_refresh_accepted_token(reason: Reason, data: &SessionData) -> bool {
    let can_help = data.tokens.refresh_token.is_some() && !data.tokens.is_result_of_api_refusal;
    matches!(reason, Reason::RefusedByApi(_)) && can_help
}

/// Whether to refresh after the recheck has refused the access token. Normally yes.
///
/// The exception: we have lately refreshed this session, and TPU has refused the new access token
/// too. TPU may then be refusing every user's tokens. So we refresh again only after a pause, or
/// once TPU has accepted some other token. `last_confirmed_at` is when TPU last accepted any token
/// from this process.
pub(super) fn should_refresh_refused_token(
    data: &SessionData,
    last_confirmed_at: Option<Millis>,
    now: Millis,
) -> bool {
    let Some(refused_at) = data.new_token_refused_at else {
        return true;
    };
    let is_paused = (refused_at..refused_at + PAUSE_AFTER_NEW_TOKEN_REFUSAL).contains(&now);
    let has_tpu_recovered = last_confirmed_at.is_some_and(|time| refused_at < time && time <= now);
    !is_paused || has_tpu_recovered
}

// The times that the decisions above use.

/// Prepares newly issued tokens for storing, with the times at which they are to be refreshed.
///
/// Their lifetime is counted from `asked_at`, when we sent our request: TPU cannot have issued them
/// earlier.
pub(super) fn schedule_tokens(tokens: &Tokens, asked_at: Millis, now: Millis) -> TokenSet {
    let lifetime = millis(tokens.expires_in);
    let times = refresh_times(lifetime, asked_at, now);
    TokenSet {
        access_token: tokens.access_token.expose().into(),
        refresh_token: tokens
            .refresh_token
            .as_ref()
            .map(|token| token.expose().into()),
        early_refresh_at: Some(times.allowed),
        refresh_at: times.required,
        expires_at: asked_at + lifetime,
        is_result_of_api_refusal: false,
    }
}

/// From when a refresh is allowed, and from when it is required.
struct RefreshTimes {
    allowed: Millis,
    required: Millis,
}

fn refresh_times(lifetime: Millis, asked_at: Millis, now: Millis) -> RefreshTimes {
    let expires_at = asked_at + lifetime;
    let early_margin = (lifetime / 4).min(MAX_EARLY_REFRESH_MARGIN);
    let margin = (lifetime / 10).min(MAX_REFRESH_MARGIN);
    // No refresh is due for half a lifetime from now. Without this, if TPU's reply took most of the
    // token's life, every request would cause a refresh.
    let not_before = now + lifetime / 2;

    RefreshTimes {
        allowed: (expires_at - early_margin).max(not_before),
        required: (expires_at - margin).max(not_before),
    }
}

/// How long the backoff lasts after a failed call: 1, 2, 4 seconds and so on up to a minute, or as
/// long as TPU's `Retry-After` says.
pub(super) fn backoff(earlier_failures: u32, retry_after: Millis) -> Millis {
    let doubled = MIN_BACKOFF * 2_i64.pow(earlier_failures.min(10));
    doubled.min(MAX_BACKOFF).max(retry_after)
}

/// The configured interval, shortened so that a recheck always comes before the session gets 503.
pub(super) fn recheck_interval(config: &Config) -> Millis {
    millis(config.recheck_interval.min(config.max_unconfirmed))
}

fn is_in_backoff(data: &SessionData, now: Millis) -> bool {
    now < data.retry_at
}

fn may_refresh_early(tokens: &TokenSet, now: Millis) -> bool {
    // A session that was stored by an older version of this crate lacks `early_refresh_at`.
    let earliest = tokens.early_refresh_at.unwrap_or(tokens.refresh_at);
    tokens.refresh_token.is_some() && now >= earliest
}

fn must_refresh(tokens: &TokenSet, now: Millis) -> bool {
    tokens.refresh_token.is_some() && now >= tokens.refresh_at
}

#[cfg(test)]
mod tests;
