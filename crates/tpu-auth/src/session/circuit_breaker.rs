//! How often this process may call a provider that is limiting or failing.
//!
//! When different users' calls fail in a row, the trouble is the provider's. Rechecks then pause,
//! but for one at growing intervals, and return gradually once a call succeeds. People who are
//! signing in never wait here, so whatever the provider can take is theirs.

use std::{ops::Range, time::Duration};

use parking_lot::Mutex;
use tpu_oauth::{Cause, Error};

use super::policy::{FIRST_BACKOFF, LONGEST_BACKOFF, LONGEST_STATED_WAIT};
use crate::{
    config::{Millis, millis},
    event::Event,
};

/// After a success, the gap between rechecks halves this often, until none is left.
const HALF_LIFE: Millis = 5_000;

/// Who is waiting for a call.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Need {
    /// Nobody: the stored profile will do.
    Routine,
    /// Someone who otherwise gets 503. They go first once the provider answers.
    Urgent,
    /// Someone who has asked for this very call. Only a stated wait holds them back.
    Asked,
}

#[derive(Default)]
pub(super) struct Pace(Mutex<State>);

#[derive(Default)]
struct State {
    /// Whose calls have failed since the last success. Strangers together are `None`.
    failing: Vec<Option<i64>>,
    episode: Option<Episode>,
}

/// Times are ranges, so that a clock which is set back ends a wait and does not lengthen it.
struct Episode {
    stated_wait: Range<Millis>,
    gap: Range<Millis>,
    answering_since: Option<Millis>,
}

impl Pace {
    /// Whether a call may start now. If so, it has taken its turn.
    pub fn admits(&self, need: Need, now: Millis) -> bool {
        let mut state = self.0.lock();
        let Some(episode) = &mut state.episode else {
            return true;
        };
        if episode.stated_wait.contains(&now) {
            return false;
        }
        let gap = match episode.answering_since {
            Some(since) => FIRST_BACKOFF >> ((now - since).abs() / HALF_LIFE).min(60),
            None => (2 * (episode.gap.end - episode.gap.start)).min(LONGEST_BACKOFF),
        };
        if gap == 0 {
            tracing::info!("the provider has recovered");
            state.episode = None;
            return true;
        }
        if need == Need::Asked || need == Need::Urgent && episode.answering_since.is_some() {
            return true;
        }
        let is_our_turn = !episode.gap.contains(&now);
        if is_our_turn {
            episode.gap = now..now + gap;
        }
        is_our_turn
    }

    pub fn note_answer(&self, now: Millis) {
        let mut state = self.0.lock();
        state.failing.clear();
        if let Some(episode) = state
            .episode
            .as_mut()
            .filter(|it| it.answering_since.is_none())
        {
            let waited_until = episode
                .stated_wait
                .contains(&now)
                .then_some(episode.stated_wait.end);
            episode.answering_since = waited_until.or(Some(now));
            episode.gap = now..now + FIRST_BACKOFF;
        }
    }

    /// Counts a failure, and logs it unless it belongs to an episode that has its line already.
    pub fn note_failure(&self, user_id: Option<i64>, error: Error, wait: Millis, now: Millis) {
        Event::ProviderFailure.count();
        let mut state = self.0.lock();
        let is_limit = is_limit(error);
        // A stranger can make a call fail with a garbled code, so only a limit counts.
        let is_evidence = user_id.is_some() || is_limit;
        let enough = match (is_limit, &state.episode) {
            (true, Some(_)) => 1,
            (true, None) => 2,
            (false, _) => 3,
        };
        if is_evidence && state.failing.len() < enough && !state.failing.contains(&user_id) {
            state.failing.push(user_id);
        }
        let is_general = is_evidence && state.failing.len() >= enough;
        match &mut state.episode {
            None if is_general => {
                tracing::warn!(%error, wait_seconds = wait / 1000, "the provider is failing; backing off");
                state.episode = Some(Episode::new(wait, now));
            }
            None => tracing::warn!(user_id, %error, "a call to the provider failed"),
            Some(episode) if is_general => episode.extend(wait, now),
            Some(_) => tracing::debug!(user_id, %error, "a call to the provider failed"),
        }
    }
}

impl Episode {
    fn new(wait: Millis, now: Millis) -> Self {
        Self {
            stated_wait: now..now + wait,
            gap: now..now + FIRST_BACKOFF,
            answering_since: None,
        }
    }

    fn extend(&mut self, wait: Millis, now: Millis) {
        if self.answering_since.take().is_some() {
            self.gap = now..now + FIRST_BACKOFF;
        }
        if !self.stated_wait.contains(&(now + wait)) {
            self.stated_wait = now..now + wait;
        }
    }
}

pub(super) fn is_limit(error: Error) -> bool {
    error.cause() == Cause::ServerError(429)
}

/// How long the reply behind `error` asked us to wait; 0 if it did not.
pub(super) fn stated_wait(error: Error, retry_after: Option<Duration>) -> Millis {
    let wait = retry_after.filter(|_| matches!(error.cause(), Cause::ServerError(_)));
    wait.map_or(0, millis).min(LONGEST_STATED_WAIT)
}

#[cfg(test)]
mod tests {
    use super::*;

    const DOWN: Error = Error::Unavailable(Cause::ServerError(503));
    const LIMITED: Error = Error::Unavailable(Cause::ServerError(429));

    fn after_failures(error: Error, users: &[Option<i64>]) -> Pace {
        let pace = Pace::default();
        users
            .iter()
            .for_each(|user| pace.note_failure(*user, error, 0, 0));
        pace
    }

    fn turns(pace: &Pace, during: Range<Millis>) -> Vec<Millis> {
        during
            .filter(|now| pace.admits(Need::Routine, *now))
            .collect()
    }

    #[test]
    fn it_takes_different_users_to_start_an_episode() {
        for (error, users, is_paused) in [
            (DOWN, &[Some(1), Some(2), Some(1), None, None][..], false),
            (DOWN, &[Some(1), Some(2), Some(3)], true),
            (LIMITED, &[Some(1), Some(1)], false),
            (LIMITED, &[Some(1), None], true),
        ] {
            assert_eq!(
                after_failures(error, users).admits(Need::Urgent, 1),
                !is_paused,
                "{users:?}"
            );
        }
    }

    #[test]
    fn the_gap_doubles_up_to_a_minute_and_then_halves_to_nothing() {
        let pace = after_failures(DOWN, &[Some(1), Some(2), Some(3)]);
        let seconds = [1, 3, 7, 15, 31, 63, 123, 183];
        assert_eq!(turns(&pace, 0..200_000), seconds.map(|it| it * 1000));
        pace.note_answer(200_000);
        let counts = [200_000, 205_000, 210_000].map(|from| turns(&pace, from..from + 5_000).len());
        assert_eq!(counts, [4, 10, 20]);
        assert!(pace.admits(Need::Routine, 250_000) && pace.0.lock().episode.is_none());
    }

    #[test]
    fn a_clock_that_is_set_back_ends_the_wait() {
        let pace = Pace::default();
        [1, 2]
            .into_iter()
            .for_each(|user| pace.note_failure(Some(user), LIMITED, 60_000, 9_000));
        assert!(!pace.admits(Need::Asked, 68_999) && pace.admits(Need::Routine, 8_999));
    }
}
