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
        refresh_token: tokens
            .refresh_token
            .as_ref()
            .map(|token| token.expose().into()),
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
    (
        renew_early_at,
        before_expiry((lifetime / 10).min(LONGEST_MARGIN)),
        expires_at,
    )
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
        (
            sign_in.checked_at,
            sign_in.retry_at,
            sign_in.new_token_refused_at,
        ) = (checked_at, 0, None);
        let Grant {
            renew_early_at,
            renew_at,
            expires_at,
            ..
        } = &mut sign_in.grant;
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
    if row.sign_in.checked_at == 0 {
        row.created_at
    } else {
        row.sign_in.checked_at
    }
}

/// Each rule at its boundary, with the default settings unless a test says otherwise.
#[cfg(test)]
mod tests {
    use std::time::Duration;

    use serde_json::json;

    use super::{
        Urgency::{Due, Overdue},
        *,
    };

    const SECOND: Millis = 1_000;
    const MINUTE: Millis = 60 * SECOND;
    const HOUR: Millis = 60 * MINUTE;
    const NOW: Millis = 10_000 * HOUR;

    fn config(change: impl FnOnce(&mut Config)) -> Config {
        let mut config = Config::new("http://localhost".parse().unwrap());
        change(&mut config);
        config
    }

    /// Made two days ago, with a token that is to be renewed in an hour.
    fn row(checked_ago: Millis, seen_ago: Millis, change: impl FnOnce(&mut SignIn)) -> Row {
        let sign_in = json!({
            "user": { "user_id": 1 },
            "grant": {
                "access_token": "a", "refresh_token": "r",
                "renew_early_at": NOW + 50 * MINUTE, "renew_at": NOW + HOUR, "expires_at": NOW + 2 * HOUR,
            },
            "renewals": 0, "checked_at": NOW - checked_ago, "failures": 0, "retry_at": 0, "user_agent": "",
        });
        let mut sign_in = serde_json::from_value(sign_in).unwrap();
        change(&mut sign_in);
        Row {
            created_at: NOW - 48 * HOUR,
            seen_at: NOW - seen_ago,
            version: 0,
            lease: 0,
            is_remembered: false,
            sign_in: Arc::new(sign_in),
            app_data: None,
        }
    }

    #[test]
    fn a_token_is_renewed_in_its_last_quarter_and_tenth_within_their_caps() {
        for (lifetime, took, expected) in [
            (100 * SECOND, 0, [75 * SECOND, 90 * SECOND, 100 * SECOND]),
            (
                24 * HOUR,
                SECOND,
                [24 * HOUR - 10 * MINUTE, 24 * HOUR - 30 * SECOND, 24 * HOUR],
            ),
            (
                10 * SECOND,
                20 * SECOND,
                [25 * SECOND, 25 * SECOND, 10 * SECOND],
            ),
        ] {
            assert_eq!(
                deadlines(lifetime, NOW, NOW + took),
                expected.map(|it| NOW + it).into()
            );
        }
        let mut sign_in = SignIn::clone(&row(0, 0, |_| {}).sign_in);
        let stages = |sign_in: &SignIn| {
            let times = [50 * MINUTE - 1, 50 * MINUTE, HOUR - 1, HOUR].map(|it| NOW + it);
            times.map(|now| {
                u8::from(may_renew_early(sign_in, now)) + u8::from(must_renew(sign_in, now))
            })
        };
        assert_eq!(stages(&sign_in), [0, 1, 1, 2]);
        sign_in.grant.refresh_token = None;
        assert_eq!(stages(&sign_in), [0; 4]);
    }

    #[test]
    fn a_recheck_is_due_before_the_interval_and_overdue_for_whoever_is_in_doubt() {
        let failed: fn(&mut SignIn) = |it| it.failures = 1;
        let plain: fn(&mut SignIn) = |_| {};
        for (index, (checked_ago, seen_ago, change, expected)) in [
            (250 * SECOND - 1, 0, plain, Urgency::None),
            (250 * SECOND, 0, plain, Due),
            (5 * MINUTE - 1, 5 * MINUTE, plain, Due),
            (5 * MINUTE, 5 * MINUTE - 1, plain, Due),
            (5 * MINUTE, 5 * MINUTE, plain, Overdue),
            (10 * MINUTE - 1, 0, plain, Due),
            (10 * MINUTE, 0, plain, Overdue),
            (0, 0, failed, Due),
            (5 * MINUTE, 0, failed, Overdue),
            (0, 0, |it| it.grant.renew_at = NOW, Due),
            (0, 0, |it| it.checked_at = 0, Overdue),
            (HOUR, 0, |it| it.retry_at = NOW + 1, Urgency::None),
            (HOUR, 0, |it| it.retry_at = NOW, Overdue),
        ]
        .into_iter()
        .enumerate()
        {
            let row = row(checked_ago, seen_ago, change);
            assert_eq!(
                urgency(&row, &config(|_| {}), NOW),
                expected,
                "case {index}"
            );
        }
    }

    #[test]
    fn a_sign_in_is_rechecked_before_it_counts_as_unconfirmed() {
        let config = config(|it| it.max_unconfirmed = Duration::from_secs(60));
        for (checked_ago, expected) in [(MINUTE - 1, (false, Due)), (MINUTE, (true, Overdue))] {
            let row = row(checked_ago, 0, |_| {});
            assert_eq!(
                (
                    is_unconfirmed(&row, &config, NOW),
                    urgency(&row, &config, NOW)
                ),
                expected
            );
        }
    }

    #[test]
    fn activity_is_noted_often_enough_for_the_idle_limit_and_the_recheck() {
        for (idle_seconds, recheck_seconds, interval) in [
            (40_000, 3_600, MINUTE),
            (200, 3_600, 10 * SECOND),
            (40_000, 100, 20 * SECOND),
        ] {
            let config = config(|it| {
                it.idle_timeout = Duration::from_secs(idle_seconds);
                it.recheck_interval = Duration::from_secs(recheck_seconds);
            });
            let is_time = |ago| is_time_to_note_activity(&row(0, ago, |_| {}), &config, NOW);
            assert_eq!([interval - 1, interval].map(is_time), [false, true]);
        }
        let is_near = |ago| is_idle_limit_near(&row(0, ago, |_| {}), &config(|_| {}), NOW);
        assert_eq!([3 * HOUR - 1, 3 * HOUR].map(is_near), [false, true]);
    }

    #[test]
    fn retries_double_up_to_a_minute_unless_a_longer_wait_is_stated() {
        let mut sign_in = SignIn::clone(&row(0, 0, |_| {}).sign_in);
        let waits = [0, 0, 0, 90 * SECOND, 0, 0, 0, 0].map(|stated_wait| {
            back_off(&mut sign_in, stated_wait, NOW);
            (sign_in.retry_at - NOW) / SECOND
        });
        assert_eq!(waits, [1, 2, 4, 90, 16, 32, 60, 60]);
    }

    #[test]
    fn only_times_beyond_the_tolerance_are_taken_back() {
        let corrected = |mut row: Row| {
            correct_future_times(&mut row, &config(|_| {}), NOW);
            let SignIn {
                checked_at, grant, ..
            } = &*row.sign_in;
            [row.seen_at, *checked_at, grant.renew_at].map(|time| time - NOW)
        };
        assert_eq!(
            corrected(row(-5 * SECOND, -SECOND, |_| {})),
            [0, 5 * SECOND, HOUR]
        );
        assert_eq!(
            corrected(row(-6 * SECOND, 0, |_| {})),
            [0, -10 * MINUTE, HOUR - 6 * SECOND]
        );

        let longest_wait = NOW + 5 * MINUTE + 5 * SECOND;
        assert_eq!(
            corrected(row(MINUTE, 0, |it| it.retry_at = longest_wait)),
            [0, -MINUTE, HOUR]
        );
        assert_eq!(
            corrected(row(MINUTE, 0, |it| it.retry_at = longest_wait + 1)),
            [0, -10 * MINUTE, HOUR]
        );
    }
}
