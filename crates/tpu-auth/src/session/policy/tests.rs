//! Each rule at its boundary, with the default settings unless a test says otherwise.

use super::{
    IdentityDecision::{Serve, ServeAndRecheck, WaitForRecheck},
    *,
};
use crate::{
    clock::HOUR,
    session::samples::{NOW, config, session},
};

type Change = fn(&mut SessionData);

const UNCHANGED: Change = |_| {};
const FAILED: Change = |data| data.failures = 1;

#[test]
fn a_token_is_refreshed_in_its_last_quarter_and_tenth_within_their_caps() {
    for (lifetime, reply_time, expected) in [
        (100 * SECOND, 0, [75 * SECOND, 90 * SECOND]),
        (
            24 * HOUR,
            SECOND,
            [24 * HOUR - 10 * MINUTE, 24 * HOUR - 30 * SECOND],
        ),
        (10 * SECOND, 20 * SECOND, [25 * SECOND, 25 * SECOND]),
    ] {
        let times = refresh_times(lifetime, NOW, NOW + reply_time);
        assert_eq!([times.allowed - NOW, times.required - NOW], expected);
    }
}

#[test]
fn a_refresh_is_first_allowed_and_then_required_if_there_is_a_refresh_token() {
    let times = [50 * MINUTE - 1, 50 * MINUTE, HOUR - 1, HOUR].map(|later| NOW + later);
    let mut tokens = session(0, 0, UNCHANGED).data.tokens.clone();
    assert_eq!(
        times.map(|now| may_refresh_early(&tokens, now)),
        [false, true, true, true]
    );
    assert_eq!(
        times.map(|now| must_refresh(&tokens, now)),
        [false, false, false, true]
    );

    tokens.refresh_token = None;
    assert_eq!(times.map(|now| may_refresh_early(&tokens, now)), [false; 4]);
    assert_eq!(times.map(|now| must_refresh(&tokens, now)), [false; 4]);
}

#[test]
fn a_recheck_starts_before_the_interval_ends_and_a_session_in_doubt_waits_for_it() {
    let cases: [(Millis, Millis, Change, IdentityDecision); 13] = [
        (250 * SECOND - 1, 0, UNCHANGED, Serve),
        (250 * SECOND, 0, UNCHANGED, ServeAndRecheck),
        (5 * MINUTE - 1, 5 * MINUTE, UNCHANGED, ServeAndRecheck),
        (5 * MINUTE, 5 * MINUTE - 1, UNCHANGED, ServeAndRecheck),
        (5 * MINUTE, 5 * MINUTE, UNCHANGED, WaitForRecheck),
        (10 * MINUTE - 1, 0, UNCHANGED, ServeAndRecheck),
        (10 * MINUTE, 0, UNCHANGED, WaitForRecheck),
        (0, 0, FAILED, ServeAndRecheck),
        (5 * MINUTE, 0, FAILED, WaitForRecheck),
        (0, 0, |data| data.tokens.refresh_at = NOW, ServeAndRecheck),
        (0, 0, |data| data.checked_at = 0, WaitForRecheck),
        (HOUR, 0, |data| data.retry_at = NOW + 1, Serve),
        (HOUR, 0, |data| data.retry_at = NOW, WaitForRecheck),
    ];
    for (index, (checked_ago, seen_ago, change, expected)) in cases.into_iter().enumerate() {
        let session = session(checked_ago, seen_ago, change);
        assert_eq!(
            for_identity(&session, &config(), NOW),
            expected,
            "case {index}"
        );
    }
}

#[test]
fn a_session_is_rechecked_before_it_counts_as_unconfirmed() {
    let mut config = config();
    config.max_unconfirmed = Duration::from_secs(60);
    for (checked_ago, is_refused, decision) in [
        (MINUTE - 1, false, ServeAndRecheck),
        (MINUTE, true, WaitForRecheck),
    ] {
        let session = session(checked_ago, 0, UNCHANGED);
        assert_eq!(is_unconfirmed(&session, &config, NOW), is_refused);
        assert_eq!(for_identity(&session, &config, NOW), decision);
    }
}

#[test]
fn a_token_is_handed_out_only_while_it_is_safe_to_use() {
    use TokenDecision::{Serve, Unavailable, WaitForRefresh};
    let in_backoff: Change = |data| data.retry_at = NOW + 3 * HOUR;
    let no_refresh_token: Change = |data| data.tokens.refresh_token = None;

    for (later, has_task, change, expected) in [
        (50 * MINUTE - 1, true, UNCHANGED, Serve),
        (50 * MINUTE, true, UNCHANGED, WaitForRefresh),
        (HOUR - 1, false, UNCHANGED, Serve),
        (HOUR, false, UNCHANGED, WaitForRefresh),
        (2 * HOUR - 1, true, in_backoff, Serve),
        (2 * HOUR, false, in_backoff, Unavailable),
        (2 * HOUR - 1, true, no_refresh_token, Serve),
        (2 * HOUR, false, no_refresh_token, WaitForRefresh),
    ] {
        let decision = for_token(&session(0, 0, change), has_task, NOW + later);
        assert_eq!(decision, expected, "after {later} ms");
    }
}

#[test]
fn the_backoff_doubles_up_to_a_minute_unless_retry_after_is_longer() {
    let retry_afters = [0, 0, 0, 90 * SECOND, 0, 0, 0, 0];
    let seconds: Vec<Millis> = (0..)
        .zip(retry_afters)
        .map(|(failures, retry_after)| backoff(failures, retry_after) / SECOND)
        .collect();
    assert_eq!(seconds, [1, 2, 4, 90, 16, 32, 60, 60]);
}
