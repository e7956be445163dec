//! The work that runs on timers: writing activity, deleting what has expired, and repairing times.

use std::{sync::Arc, time::Duration};

use super::{clock_skew::CLOCK_TOLERANCE, repository::Repository};
use crate::{
    Config, Error,
    clock::{HOUR, Millis, millis},
};

/// How long a used OAuth `state` and an ended session are remembered, at least. Both records must be
/// kept longer than the session could have lived. After a logout, the Back button can open the old
/// callback URL. Without the record of its `state`, that would start a new sign-in.
const MIN_RETENTION: Millis = 7 * 24 * HOUR;

/// Starts the timers. They stop when the repository is closed or dropped.
pub(super) fn start(repository: &Arc<Repository>, config: &Config) {
    let second = Duration::from_secs(1);

    let flush_interval = (config.idle_timeout / 4).clamp(second / 100, second);
    repeat(repository, flush_interval, |repository| async move {
        repository.flush_activity().await
    });

    let cleanup_interval = config.idle_timeout.clamp(second, 60 * second);
    repeat(repository, cleanup_interval, |repository| async move {
        delete_expired(&repository).await?;
        repair_future_times(&repository).await
    });
}

async fn delete_expired(repository: &Repository) -> Result<(), Error> {
    let config = repository.config();
    let store = repository.store();
    let now = config.clock.now();

    // Activity is written first, or a session whose user has just been here could look idle.
    repository.flush_activity().await?;
    store
        .delete_expired_sessions(config.expiry_cutoffs(now))
        .await?;

    let retention = millis(config.max_session_age).max(MIN_RETENTION);
    store.delete_records_before(now - retention).await?;
    store.delete_states_spent_before(now - retention).await
}

/// Saves the corrected times of sessions that were written while the clock ran ahead.
///
/// Each read moves such times back to "now", but only in memory. Until the correction is saved, the
/// session looks new at every read, and so cannot expire.
async fn repair_future_times(repository: &Repository) -> Result<(), Error> {
    let clock = &repository.config().clock;
    let store = repository.store();

    for id in store
        .sessions_later_than(clock.now() + CLOCK_TOLERANCE)
        .await?
    {
        let Ok(Some(session)) = repository.get_uncached(id).await else {
            continue;
        };
        // Another task holds the session's lease (the lock on its row), and saves the corrected
        // times by itself.
        if session.is_leased() {
            continue;
        }

        // Only the clone records the lease. `session` still has lease 0, so saving it releases the
        // lease.
        let is_ours = store.take_lease(id, &mut session.clone()).await?;
        if is_ours {
            store
                .update_session(&store.seal(id, &session), clock.now())
                .await?;
        }
    }
    Ok(())
}

fn repeat<Job>(repository: &Arc<Repository>, interval: Duration, job: fn(Arc<Repository>) -> Job)
where
    Job: Future<Output = Result<(), Error>> + Send + 'static,
{
    // The reference is weak, so that the timer does not keep the database open.
    let repository = Arc::downgrade(repository);
    tokio::spawn(async move {
        while let Some(repository) = repository.upgrade() {
            if repository.is_closing() {
                break;
            }
            // The store logs a failure, and the next run tries again.
            let _ = job(repository).await;
            tokio::time::sleep(interval).await;
        }
    });
}
