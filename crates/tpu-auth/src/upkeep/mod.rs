//! Renewing and confirming a sign-in, so that no refresh is doubled or lost.
//!
//! A refresh kills the old tokens at once. So the work runs in a task of its own that no request
//! can cancel (here), one process at a time (`lease`), and saves before all else (`round`).

mod lease;
mod round;

use std::{collections::HashMap, sync::Arc};

use parking_lot::Mutex;
use tokio::{sync::watch, time::Instant};
use tower_sessions::session::Id;

use crate::{Error, auth::Core, keys::Hash, sign_in::Row, store::id_of};

/// The tasks under way in this process, one per sign-in at most.
#[derive(Default)]
pub(crate) struct Flights(Mutex<HashMap<Hash, Flight>>);

#[derive(Clone)]
pub(crate) struct Flight {
    pub started: Instant,
    outcome: watch::Receiver<Option<Result<(), Error>>>,
}

impl Flight {
    pub async fn outcome(mut self) -> Result<(), Error> {
        let outcome = self.outcome.wait_for(Option::is_some).await;
        outcome.ok().and_then(|outcome| *outcome).unwrap_or(Err(Error::StoreUnavailable))
    }
}

impl Core {
    /// Starts the task for a sign-in, or joins the one under way. With `unwanted`, the token of
    /// that renewal count is replaced even if it is not due.
    pub fn start_upkeep(self: &Arc<Self>, id: Hash, unwanted: Option<u64>) -> Flight {
        let mut flights = self.flights.0.lock();
        // A task that panicked has left its entry behind, with the channel closed.
        if let Some(flight) = flights.get(&id).filter(|it| it.outcome.has_changed().is_ok()) {
            return flight.clone();
        }
        let (sender, outcome) = watch::channel(None);
        let flight = Flight { started: Instant::now(), outcome };
        flights.insert(id, flight.clone());
        let core = self.clone();
        self.tasks.spawn(async move {
            let outcome = core.keep_up(id, unwanted).await;
            core.rows.forget(Some(id));
            core.flights.0.lock().remove(&id);
            sender.send_replace(Some(outcome));
        });
        flight
    }

    /// Returns the row once its token is newer than the one with renewal count `unwanted`.
    pub async fn renew(self: &Arc<Self>, session: Id, unwanted: u64) -> Result<Row, Error> {
        let deadline = Instant::now() + self.client.config().timeout;
        loop {
            let flight = self.start_upkeep(id_of(session), Some(unwanted));
            let outcome = tokio::time::timeout_at(deadline, flight.outcome()).await;
            let row = self.live_row(session).await?.ok_or(Error::SignedOut)?;
            if row.sign_in.renewals > unwanted {
                return Ok(row);
            }
            // If this passes, we joined a task that only had to confirm the token.
            outcome.unwrap_or(Err(Error::ProviderUnavailable))?;
        }
    }

    async fn keep_up(&self, id: Hash, unwanted: Option<u64>) -> Result<(), Error> {
        let Some(row) = self.lease_if_needed(id, unwanted).await? else { return Ok(()) };
        let must_refresh =
            Some(row.sign_in.renewals) == unwanted || row.sign_in.grant.needs_renewal(self.now());
        tokio::select! {
            outcome = round::run(self, id, row, must_refresh) => outcome,
            never = self.hold_lease(id) => match never {},
        }
    }
}
