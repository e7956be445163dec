//! One process at a time talks to the provider about a sign-in.
//!
//! The lease is a counter in the row. Its holder keeps raising it, and another process takes over
//! only after watching it stand still. No two clocks are compared, and a slow holder keeps it.

use std::{convert::Infallible, time::Duration};

use tokio::time::{Instant, sleep};

use super::{SignIns, reason::Reason};
use crate::{
    Error,
    store::{Hash, Row},
};

const HEARTBEAT: Duration = Duration::from_secs(1);
const SILENCE: Duration = Duration::from_secs(5);
const POLL: Duration = Duration::from_millis(50);
const LONGEST_POLL: Duration = Duration::from_millis(500);

/// Returns the row with its lease taken, or `None` as soon as there is nothing to do.
pub(super) async fn take_if_needed(
    sign_ins: &SignIns,
    id: Hash,
    reason: Reason,
) -> Result<Option<Row>, Error> {
    let started = Instant::now();
    let mut watched: Option<(Row, Instant)> = None;
    loop {
        let row = sign_ins.read_live_row(id).await?;
        let Some(row) = row.filter(|row| reason.holds(row, &sign_ins.config, sign_ins.now()))
        else {
            return Ok(None);
        };
        let still_since = match watched {
            // The other process has just failed; so would we.
            Some((before, _)) if row.sign_in.failures > before.sign_in.failures => {
                return Err(Error::ProviderUnavailable);
            }
            Some((before, since)) if (before.version, before.lease) == (row.version, row.lease) => {
                since
            }
            _ => Instant::now(),
        };
        let is_free = row.lease == 0;
        if (is_free || still_since.elapsed() >= SILENCE)
            && sign_ins.store.take_lease(id, &row).await?
            && (is_free || stays_unchanged(sign_ins, id, &row).await?)
        {
            return Ok(Some(Row {
                lease: row.lease + 1,
                ..row
            }));
        }
        if sign_ins.tasks.is_finishing() {
            return Err(Error::StoreUnavailable);
        }
        watched = Some((row, still_since));
        sleep((started.elapsed() / 10).clamp(POLL, LONGEST_POLL)).await;
    }
}

/// A silent holder may only have been locked out of the store, with new tokens in hand.
async fn stays_unchanged(sign_ins: &SignIns, id: Hash, row: &Row) -> Result<bool, Error> {
    sleep(HEARTBEAT).await;
    let again = sign_ins.store.get(id).await?;
    Ok(again.is_some_and(|again| (again.version, again.lease) == (row.version, row.lease + 1)))
}

pub(super) async fn keep(sign_ins: &SignIns, id: Hash) -> Infallible {
    loop {
        sleep(HEARTBEAT).await;
        // The store logs a failure, and the next beat tries again.
        let _ = sign_ins.store.extend_lease(id).await;
    }
}
