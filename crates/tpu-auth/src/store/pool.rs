//! A connection pool that recovers from a broken network or a database failover.
//!
//! When one connection is broken, does not answer or is read-only, the pool discards all its
//! connections, and runs the statement once more on a new one. It is built on deadpool, because
//! sqlx's own pool pings each returned connection with no time limit, so connections that never
//! answer fill that pool permanently.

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
use tokio::{runtime::Handle, time::timeout};

use super::{
    Location,
    connection::{
        CONNECT_TIMEOUT, Connection, FromAnyRow, Param, STATEMENT_TIMEOUT, error_code, is_busy,
    },
};
use crate::{Error, event::Event};

const CONNECTION_LIFETIME: Duration = Duration::from_secs(30 * 60);
/// A connection to a read-only server (a standby) is replaced soon. During a failover, the same
/// address will shortly lead to a server that accepts writes, but only for new connections.
const READ_ONLY_CONNECTION_LIFETIME: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub(super) struct Pool(managed::Pool<Connector>);

/// Something to do on one connection. It must be safe to do twice.
pub(super) trait Work<T>: Send {
    /// `is_retry` is true if an earlier try may have committed: see [`Param::IsRetry`].
    fn run(
        &mut self,
        connection: &mut Connection,
        is_retry: bool,
    ) -> impl Future<Output = sqlx::Result<T>> + Send;
}

/// A statement that only reads.
pub(super) struct Query<'a> {
    pub sql: &'static str,
    pub params: &'a [Param],
}

impl<T: FromAnyRow> Work<Vec<T>> for Query<'_> {
    async fn run(&mut self, connection: &mut Connection, _: bool) -> sqlx::Result<Vec<T>> {
        connection.run(self.sql, self.params).await
    }
}

/// Opens connections for deadpool, and tells it which ones may be used again.
struct Connector {
    location: Arc<Location>,
    sqlite_lock_timeout: Duration,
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
    /// `sqlite_lock_timeout` is how long a statement waits for another connection's lock in SQLite.
    pub fn new(location: &Arc<Location>, size: usize, sqlite_lock_timeout: Duration) -> Self {
        let connector = Connector {
            location: location.clone(),
            sqlite_lock_timeout,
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

    /// Runs a query, and returns its rows. A failure is logged and counted.
    pub async fn run<T: FromAnyRow>(
        &self,
        sql: &'static str,
        params: &[Param],
    ) -> Result<Vec<T>, Error> {
        self.try_run(Query { sql, params })
            .await
            .map_err(report_failure)
    }

    /// Runs `work`, and repeats it once after a timeout or a broken connection. It returns the
    /// database's own error, and logs nothing.
    pub async fn try_run<T>(&self, mut work: impl Work<T>) -> sqlx::Result<T> {
        match self.run_once(&mut work, false).await {
            Err(error) if is_connection_error(&error) => self.run_once(&mut work, true).await,
            Err(error) if is_busy(&error) => self.run_once(&mut work, false).await,
            result => result,
        }
    }

    pub async fn close(&self) {
        let idle_connections = self.0.retain(|_, _| false).removed;
        self.0.close();
        for pooled in idle_connections {
            pooled.connection.close().await;
        }
    }

    async fn run_once<T>(&self, work: &mut impl Work<T>, is_retry: bool) -> sqlx::Result<T> {
        let pooled = self.0.get().await.map_err(|error| match error {
            PoolError::Backend(error) => error,
            PoolError::Timeout(_) => sqlx::Error::PoolTimedOut,
            _ => sqlx::Error::PoolClosed,
        })?;
        let generation = pooled.generation;

        let mut guard = CancelGuard(None);
        let connection = &mut guard.0.insert(pooled).connection;
        // SQLite has no network that could go silent, and a slow disk is no failure.
        let result = if connection.is_sqlite() {
            work.run(connection, is_retry).await
        } else {
            let result = timeout(STATEMENT_TIMEOUT, work.run(connection, is_retry)).await;
            result.unwrap_or_else(|elapsed| Err(sqlx::Error::Io(elapsed.into())))
        };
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

        let set_up = connection.set_time_limits(self.sqlite_lock_timeout);
        let set_up = timeout(STATEMENT_TIMEOUT, set_up).await;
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
    // PostgreSQL's codes for a broken connection, a server that is ending it, a transaction that
    // was silent for too long, and a read-only server.
    let code_prefixes = ["08", "57P", "25P03", "25006"];

    let code = error_code(error);
    matches!(error, Io(_) | Tls(_) | Protocol(_))
        || code_prefixes.iter().any(|prefix| code.starts_with(prefix))
}
