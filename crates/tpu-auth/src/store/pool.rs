//! A pool of connections that heals by itself.
//!
//! When one connection turns out dead, silent or read-only, all of them are given up, and the
//! statement runs once more on a new one. sqlx's own pool cannot do this: it pings each returned
//! connection with no time limit, so silent ones fill it for good.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use deadpool::{
    Runtime,
    managed::{self, Metrics, Object, PoolError, RecycleError, RecycleResult},
};
use tokio::{
    runtime::Handle,
    time::{Instant, timeout},
};

use super::{
    Location,
    connection::{
        CONNECT_TIMEOUT, Connection, Output, TIMEOUT, Value, code_of, is_busy, is_deadlock,
    },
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

/// A statement that is cut off may leave a transaction open, so its connection is closed. Until the
/// statement has ended it keeps its place, or impatient clients would each add a backend.
struct InUse(Option<Object<Manager>>);

impl Drop for InUse {
    fn drop(&mut self) {
        if let (Some(mut pooled), Ok(runtime)) = (self.0.take(), Handle::try_current()) {
            runtime.spawn(async move {
                pooled.connection.finish().await;
                drop(Object::take(pooled));
            });
        }
    }
}

impl Pool {
    pub fn new(location: &Arc<Location>, size: usize) -> Self {
        let manager = Manager {
            location: location.clone(),
            generation: AtomicU64::new(0),
        };
        // Every place may be taken by a connection that is slow to open.
        let pool = managed::Pool::builder(manager)
            .max_size(size)
            .runtime(Runtime::Tokio1);
        Self(
            pool.wait_timeout(Some(CONNECT_TIMEOUT))
                .build()
                .expect("it has a runtime"),
        )
    }

    /// The statement must be safe to run twice. A failure is logged.
    pub async fn run<T: Output>(
        &self,
        sql: &'static str,
        values: &[Value<'_>],
    ) -> Result<Vec<T>, Error> {
        self.try_run(sql, values).await.map_err(|error| {
            if is_busy(&error) || matches!(error, sqlx::Error::PoolTimedOut) {
                tracing::error!(%error, "the store failed: the database is locked or overloaded");
            } else {
                tracing::error!(%error, "the store failed");
            }
            Event::StoreFailure.count();
            Error::StoreUnavailable
        })
    }

    pub async fn try_run<T: Output>(
        &self,
        sql: &'static str,
        values: &[Value<'_>],
    ) -> sqlx::Result<Vec<T>> {
        let (mut is_retry, started) = (false, Instant::now());
        loop {
            match self.run_once(sql, values, is_retry).await {
                Err(error) if is_deadlock(&error) && started.elapsed() < TIMEOUT => {}
                Err(error) if !is_retry && (is_busy(&error) || blames_the_connection(&error)) => {
                    is_retry = true;
                }
                result => return result,
            }
        }
    }

    /// The wait for a place, the connecting and the statement each have a time limit of their own.
    async fn run_once<T: Output>(
        &self,
        sql: &'static str,
        values: &[Value<'_>],
        is_retry: bool,
    ) -> sqlx::Result<Vec<T>> {
        let pooled = self.0.get().await.map_err(|error| match error {
            PoolError::Backend(error) => error,
            PoolError::Timeout(_) => sqlx::Error::PoolTimedOut,
            _ => sqlx::Error::PoolClosed,
        })?;
        let mut in_use = InUse(None);
        let pooled = in_use.0.insert(pooled);
        let result = timeout(TIMEOUT, pooled.connection.run(sql, values, is_retry)).await;
        let result = result.unwrap_or_else(|elapsed| Err(sqlx::Error::Io(elapsed.into())));
        if result.as_ref().is_err_and(blames_the_connection) {
            self.0
                .manager()
                .generation
                .fetch_max(pooled.generation + 1, Relaxed);
        }
        match &result {
            // PostgreSQL has rolled back, and SQLite has not got its lock.
            Err(error) if is_busy(error) => drop(in_use.0.take()),
            Err(_) => drop(in_use.0.take().map(Object::take)),
            Ok(_) => drop(in_use.0.take()),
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
        let limiting = timeout(TIMEOUT, connection.limit_statements());
        let is_read_only = limiting.await.map_err(io::Error::from)??;
        let lifetime = if is_read_only {
            READ_ONLY_LIFETIME
        } else {
            LIFETIME
        };
        Ok(Pooled {
            connection,
            generation,
            lifetime,
        })
    }

    async fn recycle(&self, pooled: &mut Pooled, metrics: &Metrics) -> RecycleResult<sqlx::Error> {
        let is_good =
            pooled.generation == self.generation.load(Relaxed) && metrics.age() < pooled.lifetime;
        is_good
            .then_some(())
            .ok_or(RecycleError::message("given up"))
    }
}

/// Whether a new connection might fare better.
fn blames_the_connection(error: &sqlx::Error) -> bool {
    use sqlx::Error::{Io, Protocol, Tls};
    // Connection exceptions, a server that shuts down or ends the session, and a read-only one.
    let states = ["08", "57P", "25006"];
    matches!(error, Io(_) | Tls(_) | Protocol(_))
        || states.iter().any(|state| code_of(error).starts_with(state))
}
