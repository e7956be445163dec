//! From a session cookie to a live sign-in.

use std::{sync::Arc, time::Duration};

use tower_sessions::session::Id;

use crate::{
    Error,
    auth::Core,
    config::{Millis, millis},
    sign_in::Row,
    store::id_of,
};

/// How long requests wait for a renewal before they are served from the stored profile.
const PATIENCE: Duration = Duration::from_secs(1);
/// Activity is written down at most this often.
const LONGEST_TOUCH_INTERVAL: Millis = 60_000;

impl Core {
    /// The sign-in behind a cookie, renewed and confirmed if that is due.
    pub async fn resolve(self: &Arc<Self>, session: Id) -> Result<Option<Row>, Error> {
        let Some(row) = self.live_row(session).await? else { return Ok(None) };
        if !row.sign_in.is_due(&self.config, self.now()) {
            return Ok(Some(row));
        }
        // The rare paths are boxed, here and below, to keep every request's future small.
        Box::pin(self.after_upkeep(session)).await
    }

    async fn after_upkeep(self: &Arc<Self>, session: Id) -> Result<Option<Row>, Error> {
        let flight = self.start_upkeep(id_of(session), None);
        let deadline = flight.started + PATIENCE;
        // Whatever the outcome, the row tells what holds now.
        let _ = tokio::time::timeout_at(deadline, flight.outcome()).await;
        self.live_row(session).await
    }

    pub async fn live_row(&self, session: Id) -> Result<Option<Row>, Error> {
        let (id, now) = (id_of(session), self.now());
        let row = match self.rows.get(id, now) {
            Ok(row) => Some(row),
            Err(ticket) => {
                let row = Box::pin(self.reread(session)).await?;
                row.inspect(|row| self.rows.put(id, row.clone(), ticket))
            }
        };
        Ok(row.filter(|row| row.is_live(&self.config, now)))
    }

    /// Skips the decryption if the row has the version that we know.
    async fn reread(&self, session: Id) -> Result<Option<Row>, Error> {
        let id = id_of(session);
        if let Some(known) = self.rows.stale(id)
            && let Some(seen_at) = self.store.seen_at_if_unchanged(id, known.version).await?
        {
            return Ok(Some(Row { seen_at, ..known }));
        }
        self.store.read_session(session).await
    }

    /// Puts off the idle limit.
    pub async fn note_activity(&self, session: Id, row: &Row) {
        let now = self.now();
        let interval = (millis(self.config.idle_timeout) / 20).min(LONGEST_TOUCH_INTERVAL);
        if now - row.seen_at >= interval {
            let id = id_of(session);
            // The store logs a failure, and the next request tries again.
            let _ = Box::pin(self.store.touch(id, now)).await;
            self.rows.forget(Some(id));
        }
    }
}
