//! The readiness check: could a new session be stored right now?

use tokio::{sync::Mutex, time::Instant};

use crate::store::Store;

/// Runs one check at a time. A check writes to the database, and anyone can ask for one, so callers
/// who are waiting together share the result of the next check.
#[derive(Default)]
pub(super) struct Readiness {
    last_check: Mutex<Option<Check>>,
}

#[derive(Clone, Copy)]
struct Check {
    started_at: Instant,
    is_ready: bool,
}

impl Readiness {
    pub async fn check(&self, store: &Store) -> bool {
        let asked_at = Instant::now();
        let mut last_check = self.last_check.lock().await;
        // A check that started while we waited for the lock is new enough.
        if let Some(check) = *last_check
            && check.started_at > asked_at
        {
            return check.is_ready;
        }

        let started_at = Instant::now();
        let result = store.check_writable().await;
        if let Err(error) = &result {
            tracing::error!(%error, "not ready: a sign-in could not be stored");
        }
        let is_ready = result.is_ok();
        *last_check = Some(Check {
            started_at,
            is_ready,
        });
        is_ready
    }
}
