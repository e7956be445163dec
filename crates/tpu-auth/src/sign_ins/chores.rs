//! What runs on a timer: writing activity, and deleting what has expired.

use std::{sync::Arc, time::Duration};

use super::SignIns;
use crate::{Error, config::Millis};

/// How long a sign-in may take from its start to its callback.
pub(crate) const STATE_LIFETIME: Millis = 10 * 60_000;

const SECOND: Duration = Duration::from_secs(1);

pub(super) fn start(sign_ins: &Arc<SignIns>) {
    let idle_timeout = sign_ins.config.idle_timeout;
    let write_pause = (idle_timeout / 4).clamp(SECOND / 100, SECOND);
    repeat(sign_ins, write_pause, |it| async move { it.activity.write(&it.store).await });
    repeat(sign_ins, idle_timeout.clamp(SECOND, 60 * SECOND), sweep);
}

async fn sweep(sign_ins: Arc<SignIns>) -> Result<(), Error> {
    let (store, now) = (&sign_ins.store, sign_ins.now());
    // Or a row could be deleted as idle although its user has just been here.
    sign_ins.activity.write(store).await?;
    store.sweep(sign_ins.config.cutoffs(now)).await?;
    // Twice the lifetime leaves room for clocks that differ between replicas.
    store.sweep_states(now - 2 * STATE_LIFETIME).await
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
