//! Limits the calls to TPU that are in flight. Every call needs a [`Permit`].
//!
//! We do not know how much TPU can serve. If a crowd's calls were all sent at once, they would wait
//! in TPU's queue until we gave them up. TPU would then still handle each refresh, revoke the old
//! tokens, and send the new ones to nobody. So the crowd waits here instead, where it has spent
//! nothing.
//!
//! Each kind of call has permits of its own, so that no kind waits behind another.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio_util::sync::CancellationToken;
use tpu_oauth::Client;

use super::policy::Priority;
use crate::Error;

pub(super) struct Permits {
    client: Client,
    sign_ins: Arc<Semaphore>,
    sessions: Arc<Semaphore>,
    rest_api: Arc<Semaphore>,
    /// A routine call needs one of these as well. There are half as many, so a request that needs a
    /// token never waits behind a crowd of routine calls.
    routine_places: Arc<Semaphore>,
    /// Cancelled when the app begins to stop. From then on, nobody waits for a permit.
    stop: CancellationToken,
}

/// Permission to have one call to TPU in flight. It passes on when it has been dropped and TPU has
/// answered that call.
pub(super) struct Permit {
    client: Client,
    permit: Arc<OwnedSemaphorePermit>,
    routine_place: Option<OwnedSemaphorePermit>,
}

/// Each method waits in a queue. It returns [`Error::ProviderUnavailable`] if the app begins to stop
/// meanwhile.
impl Permits {
    /// For a refresh or a recheck. If `priority` rises during the wait, it leaves the queue of the
    /// routine calls.
    pub async fn for_session(
        &self,
        priority: &mut watch::Receiver<Priority>,
    ) -> Result<Permit, Error> {
        let routine_place = tokio::select! {
            biased;
            Ok(_) = priority.wait_for(|priority| *priority > Priority::Routine) => None,
            place = self.wait_for(&self.routine_places) => Some(place?),
        };
        let permit = self.wait_for(&self.sessions).await?;
        Ok(Permit::new(&self.client, permit, routine_place))
    }

    /// For someone whom we do not know yet: a code exchange, or the check of a bearer token.
    pub async fn for_sign_in(&self) -> Result<Permit, Error> {
        let permit = self.wait_for(&self.sign_ins).await?;
        Ok(Permit::new(&self.client, permit, None))
    }

    pub async fn for_rest_api(&self) -> Result<Permit, Error> {
        let permit = self.wait_for(&self.rest_api).await?;
        Ok(Permit::new(&self.client, permit, None))
    }

    async fn wait_for(&self, semaphore: &Arc<Semaphore>) -> Result<OwnedSemaphorePermit, Error> {
        // A free permit is given even during a stop, so that the last requests can finish.
        if let Some(permit) = take_if_free(semaphore) {
            return Ok(permit);
        }
        tokio::select! {
            Ok(permit) = semaphore.clone().acquire_owned() => Ok(permit),
            () = self.stop.cancelled() => Err(Error::ProviderUnavailable),
        }
    }
}

impl Permits {
    pub fn new(client: Client, max_calls: usize, stop: CancellationToken) -> Self {
        let semaphore = |permits| Arc::new(Semaphore::new(permits));
        Self {
            client,
            sign_ins: semaphore(max_calls),
            sessions: semaphore(max_calls),
            // The REST API is another server, and one token serves many calls to it.
            rest_api: semaphore(2 * max_calls),
            routine_places: semaphore(max_calls.div_ceil(2)),
            stop,
        }
    }
}

impl Permit {
    /// Returns the client for one call. It does not share its `Retry-After` with other calls.
    pub fn client(&self) -> Client {
        self.client.for_one_call()
    }

    /// Takes a second permit of the same kind, but only if nobody else is waiting for one.
    pub fn spare(&self) -> Option<Self> {
        let routine_place = match &self.routine_place {
            Some(place) => Some(take_if_free(place.semaphore())?),
            None => None,
        };
        let permit = take_if_free(self.permit.semaphore())?;
        Some(Self::new(&self.client, permit, routine_place))
    }

    fn new(
        client: &Client,
        permit: OwnedSemaphorePermit,
        routine_place: Option<OwnedSemaphorePermit>,
    ) -> Self {
        let permit = Arc::new(permit);
        Self {
            client: client.with_permit(&permit),
            permit,
            routine_place,
        }
    }
}

fn take_if_free(semaphore: &Arc<Semaphore>) -> Option<OwnedSemaphorePermit> {
    semaphore.clone().try_acquire_owned().ok()
}
