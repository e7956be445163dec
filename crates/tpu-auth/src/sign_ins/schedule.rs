//! When a sign-in needs a refresh, a recheck or a note of its activity. Only arithmetic is here.

use std::sync::Arc;

use tpu_oauth::Tokens;

use crate::{
    Config,
    config::{Millis, millis},
    store::{Grant, Row, SignIn},
};

const LONGEST_EARLY_MARGIN: Millis = 10 * 60_000;
const LONGEST_MARGIN: Millis = 30_000;
const LONGEST_ACTIVITY_INTERVAL: Millis = 60_000;
pub(super) const FIRST_BACKOFF: Millis = 1_000;
pub(super) const LONGEST_BACKOFF: Millis = 60_000;
/// The most that is honoured of a `Retry-After`.
pub(super) const LONGEST_STATED_WAIT: Millis = 5 * 60_000;
/// How far the clocks of replicas may differ before a stored time counts as wrong.
pub(crate) const CLOCK_TOLERANCE: Millis = 5_000;

/// How pressing a recheck with the provider is.
#[derive(Debug, PartialEq)]
pub(super) enum Urgency {
    None,
    /// It runs in the background, or if there is no room there, is left to a later request.
    Due,
    /// The request waits for it.
    Overdue,
}

/// `asked_at` is when the request left: the token cannot be older than that.
pub(super) fn grant(tokens: &Tokens, asked_at: Millis, now: Millis) -> Grant {
    let (renew_early_at, renew_at, expires_at) =
        deadlines(millis(tokens.expires_in), asked_at, now);
    Grant {
        access_token: tokens.access_token.expose().into(),
        refresh_token: tokens.refresh_token.as_ref().map(|token| token.expose().into()),
        renew_early_at: Some(renew_early_at),
        renew_at,
        expires_at,
        follows_api_refusal: false,
    }
}

fn deadlines(lifetime: Millis, asked_at: Millis, now: Millis) -> (Millis, Millis, Millis) {
    let expires_at = asked_at + lifetime;
    // A provider slower than its tokens' life must not make every request a refresh.
    let before_expiry = |margin: Millis| (expires_at - margin).max(now + lifetime / 2);
    let renew_early_at = before_expiry((lifetime / 4).min(LONGEST_EARLY_MARGIN));
    (renew_early_at, before_expiry((lifetime / 10).min(LONGEST_MARGIN)), expires_at)
}

pub(super) fn urgency(row: &Row, config: &Config, now: Millis) -> Urgency {
    let (sign_in, interval) = (&row.sign_in, recheck_interval(config));
    let age = now - confirmed_at(row);
    let is_back_after_a_pause = now - row.seen_at >= interval;
    let is_in_doubt =
        sign_in.failures > 0 || age >= 2 * interval || is_unconfirmed(row, config, now);
    if now < sign_in.retry_at {
        Urgency::None
    } else if age >= interval && (is_back_after_a_pause || is_in_doubt) {
        Urgency::Overdue
    } else if age >= interval - interval / 6 || sign_in.failures > 0 || must_renew(sign_in, now) {
        Urgency::Due
    } else {
        Urgency::None
    }
}

pub(super) fn must_renew(SignIn { grant, .. }: &SignIn, now: Millis) -> bool {
    grant.refresh_token.is_some() && now >= grant.renew_at
}

pub(super) fn may_renew_early(SignIn { grant, .. }: &SignIn, now: Millis) -> bool {
    grant.refresh_token.is_some() && now >= grant.renew_early_at.unwrap_or(grant.renew_at)
}

pub(super) fn is_unconfirmed(row: &Row, config: &Config, now: Millis) -> bool {
    now - confirmed_at(row) >= millis(config.max_unconfirmed)
}

/// Often enough to tell a user who keeps clicking from one who is back after a pause.
pub(super) fn is_time_to_note_activity(row: &Row, config: &Config, now: Millis) -> bool {
    let interval = (millis(config.idle_timeout) / 20).min(recheck_interval(config) / 5);
    now - row.seen_at >= interval.min(LONGEST_ACTIVITY_INTERVAL)
}

pub(super) fn is_idle_limit_near(row: &Row, config: &Config, now: Millis) -> bool {
    now - row.seen_at >= millis(config.idle_timeout) / 4
}

pub(super) fn back_off(sign_in: &mut SignIn, stated_wait: Millis, now: Millis) {
    let backoff = (FIRST_BACKOFF << sign_in.failures.min(10)).min(LONGEST_BACKOFF);
    sign_in.retry_at = now + backoff.max(stated_wait);
    sign_in.failures = sign_in.failures.saturating_add(1);
}

/// Takes back the times that a fast clock has left in a row. The limits then run from now, and
/// since nobody knows when the provider last confirmed it, a recheck is overdue.
pub(super) fn correct_future_times(row: &mut Row, config: &Config, now: Millis) {
    let is_future = |time: Millis| time > now + CLOCK_TOLERANCE;
    let lead = row.created_at.max(row.sign_in.checked_at) - now;
    if is_future(now + lead) || is_future(row.sign_in.retry_at - LONGEST_STATED_WAIT) {
        let checked_at = confirmed_at(row).min(now - 2 * recheck_interval(config));
        let sign_in = Arc::make_mut(&mut row.sign_in);
        (sign_in.checked_at, sign_in.retry_at, sign_in.new_token_refused_at) =
            (checked_at, 0, None);
        let Grant { renew_early_at, renew_at, expires_at, .. } = &mut sign_in.grant;
        for time in renew_early_at.iter_mut().chain([renew_at, expires_at]) {
            *time -= lead.max(0);
        }
        row.created_at = row.created_at.min(now);
    }
    row.seen_at = row.seen_at.min(now);
}

/// A sign-in is always rechecked before it would count as unconfirmed.
fn recheck_interval(config: &Config) -> Millis {
    millis(config.recheck_interval.min(config.max_unconfirmed))
}

fn confirmed_at(row: &Row) -> Millis {
    if row.sign_in.checked_at == 0 { row.created_at } else { row.sign_in.checked_at }
}

#[cfg(test)]
mod tests;
