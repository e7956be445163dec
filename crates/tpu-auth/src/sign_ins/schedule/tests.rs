//! Each rule at its boundary, with the default settings unless a test says otherwise.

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
        (24 * HOUR, SECOND, [24 * HOUR - 10 * MINUTE, 24 * HOUR - 30 * SECOND, 24 * HOUR]),
        (10 * SECOND, 20 * SECOND, [25 * SECOND, 25 * SECOND, 10 * SECOND]),
    ] {
        assert_eq!(deadlines(lifetime, NOW, NOW + took), expected.map(|it| NOW + it).into());
    }
    let mut sign_in = SignIn::clone(&row(0, 0, |_| {}).sign_in);
    let stages = |sign_in: &SignIn| {
        let times = [50 * MINUTE - 1, 50 * MINUTE, HOUR - 1, HOUR].map(|it| NOW + it);
        times
            .map(|now| u8::from(may_renew_early(sign_in, now)) + u8::from(must_renew(sign_in, now)))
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
        assert_eq!(urgency(&row, &config(|_| {}), NOW), expected, "case {index}");
    }
}

#[test]
fn a_sign_in_is_rechecked_before_it_counts_as_unconfirmed() {
    let config = config(|it| it.max_unconfirmed = Duration::from_secs(60));
    for (checked_ago, expected) in [(MINUTE - 1, (false, Due)), (MINUTE, (true, Overdue))] {
        let row = row(checked_ago, 0, |_| {});
        assert_eq!((is_unconfirmed(&row, &config, NOW), urgency(&row, &config, NOW)), expected);
    }
}

#[test]
fn activity_is_noted_often_enough_for_the_idle_limit_and_the_recheck() {
    for (idle_seconds, recheck_seconds, interval) in
        [(40_000, 3_600, MINUTE), (200, 3_600, 10 * SECOND), (40_000, 100, 20 * SECOND)]
    {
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
        let SignIn { checked_at, grant, .. } = &*row.sign_in;
        [row.seen_at, *checked_at, grant.renew_at].map(|time| time - NOW)
    };
    assert_eq!(corrected(row(-5 * SECOND, -SECOND, |_| {})), [0, 5 * SECOND, HOUR]);
    assert_eq!(corrected(row(-6 * SECOND, 0, |_| {})), [0, -10 * MINUTE, HOUR - 6 * SECOND]);

    let longest_wait = NOW + 5 * MINUTE + 5 * SECOND;
    assert_eq!(corrected(row(MINUTE, 0, |it| it.retry_at = longest_wait)), [0, -MINUTE, HOUR]);
    assert_eq!(
        corrected(row(MINUTE, 0, |it| it.retry_at = longest_wait + 1)),
        [0, -10 * MINUTE, HOUR]
    );
}
