//! The lease: a lock that lets only one process at a time talk to TPU about a session.
//!
//! It is a counter in the session's row, and 0 means that it is free. The holder raises the counter
//! every second, as a heartbeat. If the counter stops changing, the holder has probably crashed,
//! and another process takes the lease. So a slow holder keeps its lease, and no two machines'
//! clocks are compared.

use std::{convert::Infallible, time::Duration};

use tokio::time::{Instant, sleep};

use super::repository::Repository;
use crate::{
    Error,
    store::{RowId, Session},
};

const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(1);
/// A holder that sends no heartbeat for this long counts as dead.
const HOLDER_TIMEOUT: Duration = Duration::from_secs(5);
const MIN_POLL_INTERVAL: Duration = Duration::from_millis(50);
const MAX_POLL_INTERVAL: Duration = Duration::from_millis(500);

/// Waits for the session's lease, takes it, and returns the session.
///
/// Returns `None`, without the lease, as soon as the session has ended or `is_needed` returns
/// `false`.
pub(super) async fn acquire(
    repository: &Repository,
    id: RowId,
    is_needed: impl Fn(&Session) -> bool,
) -> Result<Option<Session>, Error> {
    let started_at = Instant::now();
    let mut previous: Option<Session> = None;
    let mut unchanged_since = started_at;

    loop {
        let Some(mut session) = repository.get_uncached(id).await? else {
            return Ok(None);
        };
        if !is_needed(&session) {
            return Ok(None);
        }

        // If the count of failures has grown since our last read, the lease holder's call to TPU
        // has just failed, and ours would fail too.
        let has_holder_failed = previous
            .as_ref()
            .is_some_and(|previous| session.data.failures > previous.data.failures);
        if has_holder_failed {
            return Err(Error::ProviderUnavailable);
        }
        if !previous.is_some_and(|previous| is_unchanged(&previous, &session)) {
            unchanged_since = Instant::now();
        }

        let is_ours = if !session.is_leased() {
            repository.store().take_lease(id, &mut session).await?
        } else if unchanged_since.elapsed() >= HOLDER_TIMEOUT {
            take_over(repository, id, &mut session).await?
        } else {
            false
        };
        if is_ours {
            return Ok(Some(session));
        }

        if repository.is_closing() {
            return Err(Error::StoreUnavailable);
        }
        previous = Some(session);
        // The longer we have waited, the less often we look.
        sleep((started_at.elapsed() / 10).clamp(MIN_POLL_INTERVAL, MAX_POLL_INTERVAL)).await;
    }
}

/// Keeps the lease by raising its counter every second, until this future is dropped.
pub(super) async fn send_heartbeats(repository: &Repository, id: RowId) -> Infallible {
    loop {
        sleep(HEARTBEAT_INTERVAL).await;
        // The store logs a failure, and the next heartbeat tries again.
        let _ = repository.store().extend_lease(id).await;
    }
}

/// Takes the lease from a holder that seems dead. Returns whether it is now ours.
async fn take_over(
    repository: &Repository,
    id: RowId,
    session: &mut Session,
) -> Result<bool, Error> {
    let is_taken = repository.store().take_lease(id, session).await?;
    if !is_taken {
        return Ok(false);
    }

    // The old holder's heartbeats also stop if it cannot reach the database. It may then be alive,
    // with new tokens that it has not saved yet. So we wait for one more heartbeat interval: if the
    // row changes in that time, the old holder is alive. We find that out with a write, because a
    // read would not wait for the old holder's commit on a slow disk.
    sleep(HEARTBEAT_INTERVAL).await;
    repository.store().take_lease(id, session).await
}

/// Whether there has been no save and no heartbeat between two reads of a session.
fn is_unchanged(earlier: &Session, later: &Session) -> bool {
    earlier.version == later.version && earlier.lease == later.lease
}
