//! A pool of connections that heals by itself.
//!
//! When one connection turns out dead, silent or read-only, all of them are given up, and the
//! statement runs once more on a new one. sqlx's own pool cannot do this: it pings each returned
//! connection with no time limit, so silent ones fill it for good.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use deadpool::managed::{self, Metrics, Object, PoolError, RecycleError, RecycleResult};
use tokio::time::{Instant, timeout_at};

use super::{
    Location,
    connection::{Connection, Output, TIMEOUT, Value, code_of, is_deadlock},
};
use crate::{Error, event::Event};

/// A standby can serve reads for now, but the address may soon lead to a primary again.
const READ_ONLY_LIFETIME: Duration = Duration::from_secs(5);
const LIFETIME: Duration = Duration::from_secs(30 * 60);

#[derive(Clone)]
pub(super) struct Pool(managed::Pool<Manager>);

struct Manager {
    location: Arc<Location>,
    /// Raising it gives up every connection that is open.
    generation: AtomicU64,
}

struct Pooled {
    connection: Connection,
    generation: u64,
    lifetime: Duration,
}

/// Closes its connection when dropped. A statement that fails or is cut off may leave a
/// transaction open, and with it a lock.
struct InUse(Option<Object<Manager>>);

impl Drop for InUse {
    fn drop(&mut self) {
        drop(self.0.take().map(Object::take));
    }
}

impl Pool {
    pub fn new(location: &Arc<Location>, size: usize) -> Self {
        let manager = Manager { location: location.clone(), generation: AtomicU64::new(0) };
        let pool = managed::Pool::builder(manager).max_size(size).build();
        Self(pool.expect("a pool with no time-outs of its own needs no runtime"))
    }

    /// The statement must be safe to run twice. A failure is logged.
    pub async fn run<T: Output>(
        &self,
        sql: &'static str,
        values: &[Value<'_>],
    ) -> Result<Vec<T>, Error> {
        self.try_run(sql, values).await.map_err(|error| {
            tracing::error!(%error, "the store failed");
            Event::StoreFailure.count();
            Error::StoreUnavailable
        })
    }

    pub async fn try_run<T: Output>(
        &self,
        sql: &'static str,
        values: &[Value<'_>],
    ) -> sqlx::Result<Vec<T>> {
        let (mut is_retry, mut deadline) = (false, Instant::now() + TIMEOUT);
        loop {
            match self.run_once(sql, values, is_retry, deadline).await {
                Err(error) if is_deadlock(&error) => {}
                Err(error) if !is_retry && blames_the_connection(&error) => {
                    (is_retry, deadline) = (true, Instant::now() + TIMEOUT);
                }
                result => return result,
            }
        }
    }

    async fn run_once<T: Output>(
        &self,
        sql: &'static str,
        values: &[Value<'_>],
        is_retry: bool,
        deadline: Instant,
    ) -> sqlx::Result<Vec<T>> {
        let pooled = match timeout_at(deadline, self.0.get()).await {
            Ok(Ok(pooled)) => pooled,
            Ok(Err(PoolError::Backend(error))) => return Err(error),
            Ok(Err(_)) => return Err(sqlx::Error::PoolClosed),
            Err(_) => return Err(sqlx::Error::PoolTimedOut),
        };
        let mut in_use = InUse(None);
        let pooled = in_use.0.insert(pooled);
        let result = timeout_at(deadline, pooled.connection.run(sql, values, is_retry)).await;
        let result = result.unwrap_or_else(|elapsed| Err(sqlx::Error::Io(elapsed.into())));
        match &result {
            Ok(_) => drop(in_use.0.take()),
            Err(error) if blames_the_connection(error) => {
                self.0.manager().generation.fetch_max(pooled.generation + 1, Relaxed);
            }
            Err(_) => {}
        }
        result
    }

    pub async fn close(&self) {
        let idle = self.0.retain(|_, _| false).removed;
        self.0.close();
        for pooled in idle {
            pooled.connection.close().await;
        }
    }
}

impl managed::Manager for Manager {
    type Type = Pooled;
    type Error = sqlx::Error;

    async fn create(&self) -> sqlx::Result<Pooled> {
        let generation = self.generation.load(Relaxed);
        let mut connection = Connection::open(&self.location).await?;
        let is_read_only = matches!(connection, Connection::Postgres(_))
            && connection.run::<(String,)>("SHOW transaction_read_only", &[], false).await?
                != [("off".into(),)];
        let lifetime = if is_read_only { READ_ONLY_LIFETIME } else { LIFETIME };
        Ok(Pooled { connection, generation, lifetime })
    }

    async fn recycle(&self, pooled: &mut Pooled, metrics: &Metrics) -> RecycleResult<sqlx::Error> {
        let is_good =
            pooled.generation == self.generation.load(Relaxed) && metrics.age() < pooled.lifetime;
        is_good.then_some(()).ok_or(RecycleError::message("given up"))
    }
}

/// Whether a new connection might fare better.
fn blames_the_connection(error: &sqlx::Error) -> bool {
    use sqlx::Error::{Io, PoolTimedOut, Protocol, Tls};
    // Connection exceptions, a server that shuts down or ends the session, and a read-only one.
    let states = ["08", "57P", "25006"];
    matches!(error, Io(_) | Tls(_) | Protocol(_) | PoolTimedOut)
        || states.iter().any(|state| code_of(error).starts_with(state))
}
