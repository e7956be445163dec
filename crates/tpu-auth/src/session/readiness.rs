use tokio::{sync::Mutex, time::Instant};

use crate::store::Store;

/// When the last check started, and what it found. A check is a write that anyone can cause, so
/// callers who wait together share the next one.
#[derive(Default)]
pub(super) struct Readiness(Mutex<Option<(Instant, bool)>>);

impl Readiness {
    pub async fn check(&self, store: &Store) -> bool {
        let asked = Instant::now();
        let mut last = self.0.lock().await;
        if let Some((_, is_ready)) = last.filter(|(started, _)| *started > asked) {
            return is_ready;
        }
        let (started, outcome) = (Instant::now(), store.check_writable().await);
        if let Err(error) = &outcome {
            tracing::error!(%error, "not ready: a sign-in could not be stored");
        }
        last.insert((started, outcome.is_ok())).1
    }
}
