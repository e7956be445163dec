//! The task that refreshes and rechecks a sign-in, so that no refresh is doubled or lost.
//!
//! A refresh kills the old tokens at once. So the work runs in a task of its own that no request
//! can cancel (here), in one process at a time (`lease`), and saves before all else (`recheck`).

use std::{collections::HashMap, sync::Arc};

use parking_lot::Mutex;
use tokio::{sync::watch, time::Instant};
use tokio_util::task::TaskTracker;

use super::{SignIns, circuit_breaker::Need, lease, reason::Reason, refresh};
use crate::{Error, store::Hash};

/// Beyond this many tasks none starts unless a request waits for it, so a crowd that comes due at
/// once floods neither the provider nor the database.
const MAX_IN_BACKGROUND: usize = 128;

/// The tasks under way in this process, one per sign-in at most.
#[derive(Default)]
pub(super) struct Tasks {
    running: Mutex<HashMap<Hash, Task>>,
    tracker: TaskTracker,
}

#[derive(Clone)]
pub(super) struct Task {
    pub reason: Reason,
    pub started: Instant,
    pub is_in_background: bool,
    outcome: watch::Receiver<Option<Result<(), Error>>>,
}

impl Tasks {
    pub fn has(&self, id: Hash) -> bool {
        self.running.lock().contains_key(&id)
    }

    pub fn is_finishing(&self) -> bool {
        self.tracker.is_closed()
    }

    pub async fn finish(&self) {
        self.tracker.close();
        self.tracker.wait().await;
    }
}

impl Task {
    pub async fn outcome(mut self) -> Result<(), Error> {
        let outcome = self.outcome.wait_for(Option::is_some).await;
        outcome
            .ok()
            .and_then(|outcome| *outcome)
            .unwrap_or(Err(Error::StoreUnavailable))
    }
}

/// Starts the task for a sign-in, or joins the one under way. `None` if the provider must rest.
pub(super) fn start(sign_ins: &Arc<SignIns>, id: Hash, reason: Reason, need: Need) -> Option<Task> {
    start_or_join(sign_ins, id, reason, need, false)
}

/// The same with nobody waiting, if there is room for another task.
pub(super) fn start_in_background(sign_ins: &Arc<SignIns>, id: Hash, reason: Reason) {
    let tasks = &sign_ins.tasks;
    if tasks.tracker.len() < MAX_IN_BACKGROUND && !tasks.is_finishing() {
        start_or_join(sign_ins, id, reason, Need::Routine, true);
    }
}

fn start_or_join(
    sign_ins: &Arc<SignIns>,
    id: Hash,
    reason: Reason,
    need: Need,
    is_in_background: bool,
) -> Option<Task> {
    let mut running = sign_ins.tasks.running.lock();
    // A task that panicked has left its entry behind, with the channel closed.
    if let Some(task) = running
        .get(&id)
        .filter(|task| task.outcome.has_changed().is_ok())
    {
        return Some(task.clone());
    }
    if !sign_ins.pace.admits(need, sign_ins.now()) {
        return None;
    }
    let (sender, outcome) = watch::channel(None);
    let task = Task {
        reason,
        started: Instant::now(),
        is_in_background,
        outcome,
    };
    running.insert(id, task.clone());
    let owned = sign_ins.clone();
    sign_ins.tasks.tracker.spawn(async move {
        let outcome = run(&owned, id, reason).await;
        owned.rows.forget(Some(id));
        owned.tasks.running.lock().remove(&id);
        sender.send_replace(Some(outcome));
    });
    Some(task)
}

async fn run(sign_ins: &SignIns, id: Hash, reason: Reason) -> Result<(), Error> {
    let Some(row) = lease::take_if_needed(sign_ins, id, reason).await? else {
        return Ok(());
    };
    tokio::select! {
        outcome = refresh::run(sign_ins, id, row, reason) => outcome,
        never = lease::keep(sign_ins, id) => match never {},
    }
}
