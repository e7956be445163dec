//! A connection pool that recovers from a broken network or a database failover.
//!
//! When one connection is broken, does not answer or is read-only, the pool discards all its
//! connections, and runs the statement once more on a new one. It is built on deadpool, because
//! sqlx's own pool pings each returned connection with no time limit, so connections that never
//! answer fill that pool permanently.

use std::{
    convert::identity,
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
        CONNECT_TIMEOUT, Connection, FromAnyRow, Param, STATEMENT_TIMEOUT, error_code, is_busy,
        is_deadlock, is_sqlite_locked,
    },
};
use crate::{Error, event::Event};

/// How long a statement is repeated while other writers are in its way.
const CONTENTION_TIMEOUT: Duration = Duration::from_secs(6);
const CONNECTION_LIFETIME: Duration = Duration::from_secs(30 * 60);
/// A connection to a read-only server (a standby) is replaced soon. During a failover, the same
/// address will shortly lead to a server that accepts writes, but only for new connections.
const READ_ONLY_CONNECTION_LIFETIME: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub(super) struct Pool(managed::Pool<Connector>);

/// Opens connections for deadpool, and tells it which ones may be used again.
struct Connector {
    location: Arc<Location>,
    /// A counter that grows when a connection breaks. A connection is reused only if the counter
    /// has not grown since it was opened.
    generation: AtomicU64,
}

struct PooledConnection {
    connection: Connection,
    generation: u64,
    lifetime: Duration,
}

/// Logs and counts the failure of a statement, and returns the error that a visitor may see.
pub(super) fn report_failure(error: sqlx::Error) -> Error {
    if is_busy(&error) || matches!(error, sqlx::Error::PoolTimedOut) {
        tracing::error!(%error, "the store failed: the database is locked or overloaded");
    } else {
        tracing::error!(%error, "the store failed");
    }
    Event::StoreFailure.count();
    Error::StoreUnavailable
}

impl Pool {
    pub fn new(location: &Arc<Location>, size: usize) -> Self {
        let connector = Connector {
            location: location.clone(),
            generation: AtomicU64::new(0),
        };
        let pool = managed::Pool::builder(connector)
            .max_size(size)
            .runtime(Runtime::Tokio1)
            // A caller may have to wait for connections that are still being opened.
            .wait_timeout(Some(CONNECT_TIMEOUT))
            .build()
            .expect("the pool has a runtime");
        Self(pool)
    }

    /// Runs a statement, which must be safe to run twice. A failure is logged and counted.
    pub async fn run<T: FromAnyRow>(
        &self,
        sql: &'static str,
        params: &[Param<'_>],
    ) -> Result<Vec<T>, Error> {
        self.run_and_map(sql, params, identity).await
    }

    /// Like [`Pool::run`], but passes each row to `on_row`, as [`Connection::run_and_map`] does. If
    /// the statement is repeated, `on_row` may get the same row again.
    pub async fn run_and_map<T: FromAnyRow, Output: Send + Unpin>(
        &self,
        sql: &'static str,
        params: &[Param<'_>],
        on_row: impl FnMut(T) -> Output + Send,
    ) -> Result<Vec<Output>, Error> {
        let result = self.run_with_retry(sql, params, on_row).await;
        result.map_err(report_failure)
    }

    /// Like [`Pool::run`], but returns the database's own error, and logs nothing.
    pub async fn try_run<T: FromAnyRow>(
        &self,
        sql: &'static str,
        params: &[Param<'_>],
    ) -> sqlx::Result<Vec<T>> {
        self.run_with_retry(sql, params, identity).await
    }

    pub fn max_size(&self) -> usize {
        self.0.status().max_size
    }

    pub async fn close(&self) {
        let idle_connections = self.0.retain(|_, _| false).removed;
        self.0.close();
        for pooled in idle_connections {
            pooled.connection.close().await;
        }
    }

    /// Runs a statement, and repeats it after a clash of locks, a timeout or a broken connection.
    async fn run_with_retry<T: FromAnyRow, Output: Send + Unpin>(
        &self,
        sql: &'static str,
        params: &[Param<'_>],
        mut on_row: impl FnMut(T) -> Output + Send,
    ) -> sqlx::Result<Vec<Output>> {
        let started_at = Instant::now();
        let mut is_retry = false;
        loop {
            let error = match self.run_once(sql, params, is_retry, &mut on_row).await {
                Ok(rows) => return Ok(rows),
                Err(error) => error,
            };
            // A statement that lost a lock to another writer had no effect, so running it again does
            // not use up the single retry that `is_retry` tracks.
            let has_lost_a_lock = is_deadlock(&error) || is_sqlite_locked(&error);
            if has_lost_a_lock && started_at.elapsed() < CONTENTION_TIMEOUT {
                continue;
            }
            let may_succeed_again = is_busy(&error) || is_connection_error(&error);
            if is_retry || !may_succeed_again {
                return Err(error);
            }
            is_retry = true;
        }
    }

    async fn run_once<T: FromAnyRow, Output: Send + Unpin>(
        &self,
        sql: &'static str,
        params: &[Param<'_>],
        is_retry: bool,
        on_row: impl FnMut(T) -> Output + Send,
    ) -> sqlx::Result<Vec<Output>> {
        let pooled = self.0.get().await.map_err(|error| match error {
            PoolError::Backend(error) => error,
            PoolError::Timeout(_) => sqlx::Error::PoolTimedOut,
            _ => sqlx::Error::PoolClosed,
        })?;
        let generation = pooled.generation;

        let mut guard = CancelGuard(None);
        let connection = &mut guard.0.insert(pooled).connection;
        let result = timeout(
            STATEMENT_TIMEOUT,
            connection.run_and_map(sql, params, is_retry, on_row),
        )
        .await;
        let result = result.unwrap_or_else(|elapsed| Err(sqlx::Error::Io(elapsed.into())));
        let pooled = guard.0.take().expect("the connection was inserted above");

        // Dropping `pooled` returns the connection to the pool. That is safe after a success, and
        // after the database's own timeout. After any other error it is taken out and closed.
        if let Err(error) = &result
            && !is_busy(error)
        {
            if is_connection_error(error) {
                self.0
                    .manager()
                    .generation
                    .fetch_max(generation + 1, Relaxed);
            }
            drop(Object::take(pooled));
        }
        result
    }
}

/// Closes a connection whose caller was cancelled in the middle of a statement, since it may be
/// left inside a transaction.
///
/// The connection counts against the pool's size until the statement has ended. Otherwise each
/// client that disconnects early would add one more connection to a database that is already slow.
struct CancelGuard(Option<Object<Connector>>);

impl Drop for CancelGuard {
    fn drop(&mut self) {
        let Some(mut pooled) = self.0.take() else {
            return;
        };
        if let Ok(runtime) = Handle::try_current() {
            runtime.spawn(async move {
                pooled.connection.wait_until_idle().await;
                drop(Object::take(pooled));
            });
        }
    }
}

impl managed::Manager for Connector {
    type Type = PooledConnection;
    type Error = sqlx::Error;

    async fn create(&self) -> sqlx::Result<PooledConnection> {
        let generation = self.generation.load(Relaxed);
        let mut connection = Connection::open(&self.location).await?;

        let set_up = timeout(STATEMENT_TIMEOUT, connection.set_time_limits()).await;
        let is_read_only = set_up.map_err(io::Error::from)??;
        let lifetime = if is_read_only {
            READ_ONLY_CONNECTION_LIFETIME
        } else {
            CONNECTION_LIFETIME
        };
        Ok(PooledConnection {
            connection,
            generation,
            lifetime,
        })
    }

    async fn recycle(
        &self,
        pooled: &mut PooledConnection,
        metrics: &Metrics,
    ) -> RecycleResult<sqlx::Error> {
        let is_current = pooled.generation == self.generation.load(Relaxed);
        if is_current && metrics.age() < pooled.lifetime {
            Ok(())
        } else {
            Err(RecycleError::message("the connection is too old"))
        }
    }
}

/// Whether the statement might succeed on a new connection.
fn is_connection_error(error: &sqlx::Error) -> bool {
    use sqlx::Error::{Io, Protocol, Tls};
    // PostgreSQL's codes for a broken connection, a server that is ending it, and a read-only
    // server.
    let code_prefixes = ["08", "57P", "25006"];

    let code = error_code(error);
    matches!(error, Io(_) | Tls(_) | Protocol(_))
        || code_prefixes.iter().any(|prefix| code.starts_with(prefix))
}
