//! Runs a job once for all the callers who are waiting for it at the same time.

use tokio::{sync::Mutex, time::Instant};

/// Runs one job at a time. The callers who arrive during a run share the result of the next run.
///
/// So a job that writes to the database puts only one write in its queue, however many ask for it.
#[derive(Default)]
pub(super) struct Coalescer {
    last_run: Mutex<Option<Run>>,
}

#[derive(Clone, Copy)]
struct Run {
    started_at: Instant,
    has_succeeded: bool,
}

impl Coalescer {
    /// Returns whether the job has succeeded, in a run that started after this call.
    pub async fn run(&self, job: impl Future<Output = bool>) -> bool {
        let asked_at = Instant::now();
        let mut last_run = self.last_run.lock().await;
        // A run that started while we waited for the lock is new enough.
        if let Some(run) = *last_run
            && run.started_at > asked_at
        {
            return run.has_succeeded;
        }

        let started_at = Instant::now();
        let has_succeeded = job.await;
        *last_run = Some(Run {
            started_at,
            has_succeeded,
        });
        has_succeeded
    }
}
