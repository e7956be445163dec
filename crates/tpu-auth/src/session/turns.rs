//! Makes refreshes and rechecks take turns to start.
//!
//! Each of them writes to the database two or three times, and a disk may commit only a few hundred
//! writes a second. If a crowd's refreshes all started at once, their writes would fill the
//! database's queue. Sign-ins, logouts, heartbeats and new tokens would have to wait behind them.
//!
//! So the crowd waits here instead. A task needs a *turn* for its first write, which takes the
//! session's lease. That write joins the end of the database's queue, and the turn passes on only
//! when it is done. New work therefore starts only as fast as the database finishes the old.

use tokio::sync::{Semaphore, SemaphorePermit, watch};

use super::policy::Priority;

pub(super) struct Turns {
    turns: Semaphore,
    /// A routine task needs one of these before it may wait for a turn. So only a few routine tasks
    /// are ever ahead of an urgent one.
    routine_places: Semaphore,
}

/// Permission to take a lease. The next task gets its turn when this is dropped.
pub(super) struct Turn<'a> {
    _turn: SemaphorePermit<'a>,
    _routine_place: Option<SemaphorePermit<'a>>,
}

impl Turns {
    /// The turns can keep about half of the database's write connections busy.
    pub fn new(write_connections: usize) -> Self {
        let count = write_connections.div_ceil(2);
        Self {
            turns: Semaphore::new(count),
            routine_places: Semaphore::new(count),
        }
    }

    /// Waits for a turn. A task whose priority rises meanwhile goes ahead of the routine ones.
    ///
    /// Returns `None` for a routine task after [`Turns::drop_routine_tasks`].
    pub async fn wait(&self, priority: &mut watch::Receiver<Priority>) -> Option<Turn<'_>> {
        let routine_place = tokio::select! {
            biased;
            Ok(_) = priority.wait_for(|priority| *priority > Priority::Routine) => None,
            place = self.routine_places.acquire() => Some(place.ok()?),
        };
        Some(Turn {
            _turn: self.turns.acquire().await.ok()?,
            _routine_place: routine_place,
        })
    }

    /// Ends the wait of the routine tasks, for a shutdown. They have not called TPU, so nothing is
    /// lost.
    pub fn drop_routine_tasks(&self) {
        self.routine_places.close();
    }
}
