//! Repairs sessions that were stored while the system clock ran ahead.
//!
//! Once such a clock is corrected, the stored times lie in the future. Left as they are, they would
//! delay every recheck and every expiry by as much as the clock was wrong.

use super::policy::{self, MAX_RETRY_AFTER};
use crate::{
    Config,
    clock::{Millis, SECOND},
    store::Session,
};

/// How far the clocks of two machines may differ before a stored time counts as wrong.
pub(crate) const CLOCK_TOLERANCE: Millis = 5 * SECOND;

/// Moves the session's times back if they lie in the future. Its expiry is then counted from `now`.
pub(super) fn correct_future_times(session: &mut Session, config: &Config, now: Millis) {
    session.seen_at = session.seen_at.min(now);

    let clock_error = session.created_at.max(session.data.checked_at) - now;
    let backoff_left = session.data.retry_at - now;
    let is_backoff_too_long = backoff_left > MAX_RETRY_AFTER + CLOCK_TOLERANCE;
    if clock_error <= CLOCK_TOLERANCE && !is_backoff_too_long {
        return;
    }

    // We cannot know when TPU really last confirmed the session, so we set that time at least two
    // recheck intervals back. At that age, `policy::for_identity` makes the next request wait while
    // we ask TPU again.
    let long_ago = now - 2 * policy::recheck_interval(config);
    let checked_at = session.confirmed_at().min(long_ago);
    session.created_at = session.created_at.min(now);

    let data = session.data_mut();
    data.checked_at = checked_at;
    data.retry_at = 0;
    data.new_token_refused_at = None;

    let shift = clock_error.max(0);
    let tokens = &mut data.tokens;
    tokens.early_refresh_at = tokens.early_refresh_at.map(|time| time - shift);
    tokens.refresh_at -= shift;
    tokens.expires_at -= shift;
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        clock::{HOUR, MINUTE},
        session::samples::{NOW, config, session},
    };

    /// Returns the times of activity, confirmation and refresh after the correction, counted from
    /// now.
    fn corrected(mut session: Session) -> [Millis; 3] {
        correct_future_times(&mut session, &config(), NOW);
        let data = &session.data;
        [session.seen_at, data.checked_at, data.tokens.refresh_at].map(|time| time - NOW)
    }

    #[test]
    fn only_times_beyond_the_tolerance_are_moved_back() {
        assert_eq!(
            corrected(session(-5 * SECOND, -SECOND, |_| {})),
            [0, 5 * SECOND, HOUR]
        );
        assert_eq!(
            corrected(session(-6 * SECOND, 0, |_| {})),
            [0, -10 * MINUTE, HOUR - 6 * SECOND]
        );

        let retrying_at = |time: Millis| session(MINUTE, 0, |data| data.retry_at = time);
        let longest_backoff = NOW + 5 * MINUTE + 5 * SECOND;
        assert_eq!(corrected(retrying_at(longest_backoff)), [0, -MINUTE, HOUR]);
        assert_eq!(
            corrected(retrying_at(longest_backoff + 1)),
            [0, -10 * MINUTE, HOUR]
        );
    }
}
