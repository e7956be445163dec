//! What runs on a timer: writing activity, deleting what has expired, and correcting times.

use std::{sync::Arc, time::Duration};

use super::{SignIns, policy::CLOCK_TOLERANCE};
use crate::{
    Error,
    config::{Millis, millis},
};

/// A `state` that is known to be used starts no new sign-in, so it must outlast its own.
const LEAST_STATE_MEMORY: Millis = 7 * 24 * 3_600_000;
const SECOND: Duration = Duration::from_secs(1);

pub(super) fn start(sign_ins: &Arc<SignIns>) {
    let idle_timeout = sign_ins.config.idle_timeout;
    let write_pause = (idle_timeout / 4).clamp(SECOND / 100, SECOND);
    repeat(sign_ins, write_pause, |it| async move {
        it.activity.write(&it.store).await
    });
    repeat(sign_ins, idle_timeout.clamp(SECOND, 60 * SECOND), sweep);
}

async fn sweep(sign_ins: Arc<SignIns>) -> Result<(), Error> {
    let (store, now) = (&sign_ins.store, sign_ins.now());
    // Or a row could be deleted as idle although its user has just been here.
    sign_ins.activity.write(store).await?;
    store.sweep(sign_ins.config.cutoffs(now)).await?;
    store
        .sweep_states(now - millis(sign_ins.config.max_session_age).max(LEAST_STATE_MEMORY))
        .await?;
    // A row is corrected whenever it is read, but its limits run only once that is stored.
    for id in store.later_than(now + CLOCK_TOLERANCE).await? {
        if let Ok(Some(row)) = sign_ins.read_live_row(id).await
            && row.lease == 0
            && store.take_lease(id, &row).await?
        {
            store
                .swap(id, &row, &store.seal(id, &row), sign_ins.now())
                .await?;
        }
    }
    Ok(())
}

/// Runs until the sign-ins are closed or dropped.
fn repeat<F>(sign_ins: &Arc<SignIns>, pause: Duration, chore: fn(Arc<SignIns>) -> F)
where
    F: Future<Output = Result<(), Error>> + Send + 'static,
{
    let weak = Arc::downgrade(sign_ins);
    tokio::spawn(async move {
        while let Some(sign_ins) = weak.upgrade().filter(|it| !it.tasks.is_finishing()) {
            // The store logs a failure, and the next run makes up for it.
            let _ = chore(sign_ins).await;
            tokio::time::sleep(pause).await;
        }
    });
}
