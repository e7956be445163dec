//! Buffers the times at which users were active, and writes them to the database in batches.
//!
//! Activity restarts a session's idle timeout. A write for every request would be far too slow.

use std::collections::BTreeMap;

use parking_lot::Mutex;

use super::policy;
use crate::{
    Config, Error,
    clock::{MINUTE, Millis, millis},
    store::{RowId, Store},
};

/// How many sessions one SQL statement updates. The statement locks their rows, and a logout must
/// wait for that lock, so the number is small.
const BATCH_SIZE: usize = 500;
const MAX_RECORDING_INTERVAL: Millis = MINUTE;

/// The latest activity of each session that is not in the database yet.
#[derive(Default)]
pub(super) struct ActivityBuffer(Mutex<BTreeMap<RowId, Millis>>);

impl ActivityBuffer {
    pub fn record(&self, id: RowId, now: Millis) {
        self.0.lock().insert(id, now);
    }

    pub fn get(&self, id: RowId) -> Option<Millis> {
        self.0.lock().get(&id).copied()
    }

    /// Writes the buffer to the database. What cannot be written stays for the next flush.
    pub async fn flush(&self, store: &Store) -> Result<(), Error> {
        let entries = Vec::from_iter(self.0.lock().clone());
        for batch in entries.chunks(BATCH_SIZE) {
            store.write_activity(batch).await?;

            let mut buffer = self.0.lock();
            for (id, written) in batch {
                // If the user was active again during the write, the newer time stays in the buffer
                // for the next flush.
                if buffer.get(id) == Some(written) {
                    buffer.remove(id);
                }
            }
        }
        Ok(())
    }
}

/// Whether enough time has passed since the last recorded activity to record it again.
///
/// The recorded time may lag behind, but only by a small part of the two periods that it is
/// compared with: the idle timeout, and the recheck interval, by which [`policy::for_identity`]
/// distinguishes a user who is still active from one who was away.
pub(super) fn is_worth_recording(idle_time: Millis, config: &Config) -> bool {
    let for_idle_timeout = millis(config.idle_timeout) / 20;
    let for_rechecks = policy::recheck_interval(config) / 5;
    idle_time
        >= for_idle_timeout
            .min(for_rechecks)
            .min(MAX_RECORDING_INTERVAL)
}

/// Whether the activity cannot wait for the next regular write of the buffer. Another process does
/// not see our buffer, and might end a session whose idle timeout is near.
pub(super) fn must_be_written_now(idle_time: Millis, config: &Config) -> bool {
    idle_time >= millis(config.idle_timeout) / 4
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::{
        clock::{HOUR, SECOND},
        session::samples::config,
    };

    #[test]
    fn activity_is_recorded_often_enough_for_the_idle_timeout_and_the_recheck() {
        for (idle_seconds, recheck_seconds, interval) in [
            (40_000, 3_600, MINUTE),
            (200, 3_600, 10 * SECOND),
            (40_000, 100, 20 * SECOND),
        ] {
            let mut config = config();
            config.idle_timeout = Duration::from_secs(idle_seconds);
            config.recheck_interval = Duration::from_secs(recheck_seconds);
            assert!(!is_worth_recording(interval - 1, &config));
            assert!(is_worth_recording(interval, &config));
        }
    }

    #[test]
    fn activity_is_written_at_once_after_a_quarter_of_the_idle_timeout() {
        assert!(!must_be_written_now(3 * HOUR - 1, &config()));
        assert!(must_be_written_now(3 * HOUR, &config()));
    }
}
