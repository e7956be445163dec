//! A circuit breaker: pauses this process's calls to TPU while TPU is failing or rate-limiting us.
//!
//! | State | Which calls go through | Next state |
//! |---|---|---|
//! | Closed | All | Open, when the calls of several users fail in a row |
//! | Open | One trial call after each pause. The pause doubles, up to a minute | Half-open, when a call succeeds |
//! | Half-open | Urgent calls, and one routine call after each pause. The pause shrinks | Closed, when no pause is left; open, if calls fail again |
//!
//! A call with `Priority::Requested` skips the pauses: a refresh that the user or the app has asked
//! for, or the check of a bearer token. During a wait that TPU has asked for with `Retry-After`, no
//! call goes through. A sign-in never asks the breaker, so whatever capacity TPU has left goes to
//! the people who are signing in.
//!
//! The existing circuit breaker crates neither obey `Retry-After` nor count failures by user, so we
//! wrote our own.

use std::ops::Range;

use parking_lot::Mutex;
use tpu_oauth::{Cause, Error};

use super::policy::{MAX_BACKOFF, MIN_BACKOFF, Priority};
use crate::{
    clock::{Millis, SECOND},
    event::Event,
};

/// In the half-open state, the pause between routine calls is halved this often.
const PAUSE_HALF_LIFE: Millis = 5 * SECOND;

#[derive(Default)]
pub(super) struct CircuitBreaker(Mutex<Circuit>);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum State {
    /// TPU works.
    #[default]
    Closed,
    /// TPU is failing.
    Open,
    /// TPU answers again, and calls return gradually, so that they do not overload it.
    HalfOpen { since: Millis },
}

/// Each wait is a range of times and not a deadline. If the clock is set back, the time falls out
/// of the range, and the wait ends instead of growing longer.
#[derive(Default)]
struct Circuit {
    state: State,
    /// The users whose calls have failed since the last success. `None` stands for everyone who is
    /// not signed in.
    failing_users: Vec<Option<i64>>,
    /// The wait that TPU has asked for.
    retry_after: Range<Millis>,
    /// Our own wait until the next call.
    pause: Range<Millis>,
}

impl CircuitBreaker {
    /// Whether every call is allowed.
    pub fn is_closed(&self) -> bool {
        self.0.lock().state == State::Closed
    }

    /// Returns whether a call may start now. While the breaker is open or half-open, an allowed
    /// call also begins the next pause, unless its priority lets it skip the pauses.
    pub fn try_start_call(&self, priority: Priority, now: Millis) -> bool {
        let mut circuit = self.0.lock();
        let next_pause = match circuit.state {
            State::Closed => return true,
            _ if circuit.retry_after.contains(&now) => return false,
            State::Open => {
                let last_pause = circuit.pause.end - circuit.pause.start;
                (2 * last_pause).min(MAX_BACKOFF)
            }
            State::HalfOpen { since } => {
                let halvings = (now - since).abs() / PAUSE_HALF_LIFE;
                MIN_BACKOFF >> halvings.min(60)
            }
        };
        if next_pause == 0 {
            tracing::info!("the provider has recovered");
            circuit.state = State::Closed;
            return true;
        }

        let skips_the_pause = match priority {
            Priority::Requested => true,
            Priority::Urgent => circuit.state != State::Open,
            Priority::Routine => false,
        };
        if skips_the_pause {
            return true;
        }
        if circuit.pause.contains(&now) {
            return false;
        }
        circuit.pause = now..now + next_pause;
        true
    }

    pub fn record_success(&self, now: Millis) {
        let mut circuit = self.0.lock();
        circuit.failing_users.clear();
        if circuit.state != State::Open {
            return;
        }

        // The pauses of the half-open state begin to shrink only when TPU's `Retry-After` has
        // ended.
        let since = if circuit.retry_after.contains(&now) {
            circuit.retry_after.end
        } else {
            now
        };
        circuit.state = State::HalfOpen { since };
        circuit.pause = now..now + MIN_BACKOFF;
    }

    /// Counts a failed call. An outage gets one warning in the log, and not one for each call.
    pub fn record_failure(
        &self,
        user_id: Option<i64>,
        error: Error,
        retry_after: Millis,
        now: Millis,
    ) {
        Event::ProviderFailure.count();
        let mut circuit = self.0.lock();

        let is_outage = circuit.add_failing_user(user_id, error);
        if !is_outage {
            if circuit.state == State::Closed {
                tracing::warn!(user_id, %error, "a call to the provider failed");
            } else {
                tracing::debug!(user_id, %error, "a call to the provider failed");
            }
            return;
        }

        if circuit.state == State::Closed {
            let wait_seconds = retry_after / SECOND;
            tracing::warn!(%error, wait_seconds, "the provider is failing; backing off");
            circuit.retry_after = Range::default();
        }
        if circuit.state != State::Open {
            circuit.state = State::Open;
            circuit.pause = now..now + MIN_BACKOFF;
        }
        // A new `Retry-After` may make the current wait longer, but never shorter.
        let retry_at = now + retry_after;
        if !circuit.retry_after.contains(&retry_at) {
            circuit.retry_after = now..retry_at;
        }
    }
}

impl Circuit {
    /// Notes whose call has failed. Returns whether enough users are affected to call it an outage.
    fn add_failing_user(&mut self, user_id: Option<i64>, error: Error) -> bool {
        let is_rate_limit = is_rate_limit(error);
        // Anyone can make a call fail by sending an invalid authorization code, so a failure for
        // someone who is not signed in proves nothing, unless it is a rate limit.
        if user_id.is_none() && !is_rate_limit {
            return false;
        }

        // The threshold is how many different users must fail, because one user's failures may be
        // about that account alone. HTTP 429 is a clearer sign, so it needs fewer users.
        let threshold = match self.state {
            _ if !is_rate_limit => 3,
            State::Closed => 2,
            State::Open | State::HalfOpen { .. } => 1,
        };
        if self.failing_users.len() < threshold && !self.failing_users.contains(&user_id) {
            self.failing_users.push(user_id);
        }
        self.failing_users.len() >= threshold
    }
}

/// Whether TPU has answered with HTTP 429, Too Many Requests.
pub(super) fn is_rate_limit(error: Error) -> bool {
    error.cause() == Cause::ServerError(429)
}

#[cfg(test)]
mod tests {
    use super::*;

    const DOWN: Error = Error::Unavailable(Cause::ServerError(503));
    const LIMITED: Error = Error::Unavailable(Cause::ServerError(429));

    fn after_failures(error: Error, users: &[Option<i64>]) -> CircuitBreaker {
        let breaker = CircuitBreaker::default();
        for user in users {
            breaker.record_failure(*user, error, 0, 0);
        }
        breaker
    }

    /// Tries a routine call in each millisecond, and returns the times of those that were allowed.
    fn allowed_calls(breaker: &CircuitBreaker, during: Range<Millis>) -> Vec<Millis> {
        during
            .filter(|now| breaker.try_start_call(Priority::Routine, *now))
            .collect()
    }

    #[test]
    fn it_takes_different_users_to_open_the_circuit() {
        for (error, users, is_open) in [
            (DOWN, &[Some(1), Some(2), Some(1), None, None][..], false),
            (DOWN, &[Some(1), Some(2), Some(3)], true),
            (LIMITED, &[Some(1), Some(1)], false),
            (LIMITED, &[Some(1), None], true),
        ] {
            let may_call = after_failures(error, users).try_start_call(Priority::Urgent, 1);
            assert_eq!(may_call, !is_open, "{users:?}");
        }
    }

    #[test]
    fn the_pause_doubles_up_to_a_minute_and_then_halves_to_nothing() {
        let breaker = after_failures(DOWN, &[Some(1), Some(2), Some(3)]);
        let times = [1, 3, 7, 15, 31, 63, 123, 183].map(|seconds| seconds * SECOND);
        assert_eq!(allowed_calls(&breaker, 0..200_000), times);

        breaker.record_success(200_000);
        let count_from = |start: Millis| allowed_calls(&breaker, start..start + 5_000).len();
        assert_eq!([200_000, 205_000, 210_000].map(count_from), [4, 10, 20]);
        assert!(breaker.try_start_call(Priority::Routine, 250_000));
        assert_eq!(breaker.0.lock().state, State::Closed);
    }

    #[test]
    fn a_clock_that_is_set_back_ends_the_wait() {
        let breaker = CircuitBreaker::default();
        for user in [1, 2] {
            breaker.record_failure(Some(user), LIMITED, 60_000, 9_000);
        }
        assert!(!breaker.try_start_call(Priority::Requested, 68_999));
        assert!(breaker.try_start_call(Priority::Routine, 8_999));
    }
}
