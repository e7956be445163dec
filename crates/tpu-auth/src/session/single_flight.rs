//! Runs at most one task for each session in this process. This pattern is called *single flight*.
//!
//! Fifty requests may find the same token expired. The first starts a refresh, and the others wait
//! for that same refresh. The task is spawned, so a client that disconnects cannot cancel it: TPU
//! probably revokes the old tokens during a refresh, so an interrupted one would leave the session
//! with no valid tokens.
//!
//! A task first waits for a permit, so that a crowd's tasks do not overload TPU.

use std::{collections::HashMap, sync::Arc};

use parking_lot::Mutex;
use tokio::{sync::watch, time::Instant};
use tokio_util::task::TaskTracker;

use super::{
    policy::{Priority, Reason},
    provider::Provider,
    refresh::Refresher,
};
use crate::{Error, store::RowId};

/// With this many tasks running, another starts only if a request waits for it. So the queue for
/// permits takes little memory when many sessions need a recheck at once.
const MAX_BACKGROUND_TASKS: usize = 1_024;

pub(super) struct SingleFlight {
    refresher: Refresher,
    provider: Arc<Provider>,
    running: Mutex<HashMap<RowId, Task>>,
    tracker: TaskTracker,
}

/// A handle to a running refresh or recheck.
#[derive(Clone)]
pub(super) struct Task {
    pub reason: Reason,
    pub started_at: Instant,
    /// Whether it was started with no request waiting for it.
    pub is_in_background: bool,
    /// The highest priority among the callers that have started or joined the task.
    priority: watch::Sender<Priority>,
    /// Holds `None` until the task has ended.
    outcome: watch::Receiver<Option<Result<(), Error>>>,
}

impl SingleFlight {
    pub fn new(refresher: Refresher, provider: Arc<Provider>) -> Self {
        Self {
            refresher,
            provider,
            running: Mutex::default(),
            tracker: TaskTracker::new(),
        }
    }

    /// Returns the session's running task, or starts one.
    ///
    /// Returns `None` if there is no task, and the circuit breaker allows no call to TPU now or
    /// the app is shutting down.
    pub fn start_or_join(
        self: &Arc<Self>,
        id: RowId,
        reason: Reason,
        priority: Priority,
    ) -> Option<Task> {
        let is_in_background = false;
        self.find_or_spawn(id, reason, priority, is_in_background)
    }

    /// Starts a task that nobody waits for. If too many tasks are running, it does nothing, and a
    /// later request tries again.
    pub fn start_in_background(self: &Arc<Self>, id: RowId, reason: Reason) {
        let has_room = self.tracker.len() < MAX_BACKGROUND_TASKS;
        if has_room {
            let is_in_background = true;
            self.find_or_spawn(id, reason, Priority::Routine, is_in_background);
        }
    }

    pub fn is_running(&self, id: RowId) -> bool {
        self.running.lock().contains_key(&id)
    }

    pub fn is_idle(&self) -> bool {
        self.running.lock().is_empty()
    }

    /// Waits for the running tasks, and starts no new ones.
    pub async fn finish(&self) {
        self.tracker.close();
        self.tracker.wait().await;
    }

    fn find_or_spawn(
        self: &Arc<Self>,
        id: RowId,
        reason: Reason,
        priority: Priority,
        is_in_background: bool,
    ) -> Option<Task> {
        // The map stays locked until the new task is in it, so two callers cannot both start one.
        let mut running = self.running.lock();
        if let Some(task) = running.get(&id)
            && !task.has_panicked()
        {
            task.raise_priority(priority);
            return Some(task.clone());
        }

        if self.tracker.is_closed() {
            return None;
        }
        let was_tpu_healthy = self.provider.is_healthy();
        let may_call = self.provider.try_start_call(priority);
        if !may_call {
            return None;
        }

        let (sender, outcome) = watch::channel(None);
        let (priority, latest_priority) = watch::channel(priority);
        let task = Task {
            reason,
            started_at: Instant::now(),
            is_in_background,
            priority,
            outcome,
        };
        running.insert(id, task.clone());

        let single_flight = self.clone();
        self.tracker.spawn(async move {
            let outcome = single_flight
                .run_with_permit(id, reason, latest_priority, was_tpu_healthy)
                .await;
            single_flight.running.lock().remove(&id);
            sender.send_replace(Some(outcome));
        });
        Some(task)
    }

    async fn run_with_permit(
        &self,
        id: RowId,
        reason: Reason,
        mut priority: watch::Receiver<Priority>,
        was_tpu_healthy: bool,
    ) -> Result<(), Error> {
        let permit = self.provider.permits().for_session(&mut priority).await?;

        // TPU may have begun to fail during the wait, so we ask the circuit breaker again. If TPU
        // was failing before, the breaker has already chosen this task as one of its few calls.
        let priority = *priority.borrow();
        let may_call = !was_tpu_healthy || self.provider.try_start_call(priority);
        if !may_call {
            return Err(Error::ProviderUnavailable);
        }

        // `Box::pin` allocates this large future only now, so a waiting task takes little memory.
        Box::pin(self.refresher.run(id, reason, permit)).await
    }
}

impl Task {
    /// Waits for the task to end. Dropping this future does not stop the task.
    pub async fn outcome(mut self) -> Result<(), Error> {
        match self.outcome.wait_for(Option::is_some).await.as_deref() {
            Ok(Some(outcome)) => *outcome,
            // The task has panicked.
            _ => Err(Error::StoreUnavailable),
        }
    }

    fn raise_priority(&self, priority: Priority) {
        self.priority
            .send_modify(|current| *current = priority.max(*current));
    }

    /// A task that panics never removes itself from `running`. But the panic drops its sender,
    /// which closes the `outcome` channel, and `has_changed` then fails.
    fn has_panicked(&self) -> bool {
        self.outcome.has_changed().is_err()
    }
}
