//! One connection to either SQLite or PostgreSQL, and a way to run the same statement on both.

use std::{convert::identity, io, time::Duration};

use sqlx::{
    AssertSqlSafe, ConnectOptions, Connection as _, FromRow, PgConnection, Row, SqliteConnection,
    postgres::PgRow,
    sqlite::{SqliteConnectOptions, SqliteRow, SqliteSynchronous},
};
use tokio::time::timeout;

use super::Location;

/// After this long, the database itself cancels a statement, or stops waiting for a lock.
pub(super) const DATABASE_TIMEOUT: Duration = Duration::from_secs(3);
/// How long we wait for a reply of PostgreSQL. A working database answers or cancels within
/// `DATABASE_TIMEOUT`, so a connection that is silent for this long must be dead.
pub(super) const STATEMENT_TIMEOUT: Duration = Duration::from_secs(4);
pub(super) const CONNECT_TIMEOUT: Duration = Duration::from_secs(9);
/// The size that SQLite's write-ahead log shrinks back to, after a long read has made it grow.
const MAX_IDLE_WAL_BYTES: &str = "4194304";
/// The size of SQLite's page cache for each connection. The minus sign means that it is in KiB. It
/// is a quarter of the default, because the operating system caches the database file too.
const PAGE_CACHE_SIZE: &str = "-512";

// Error codes of PostgreSQL and SQLite.
const DEADLOCK_DETECTED: &str = "40P01";
const QUERY_CANCELED: &str = "57014";
/// `SQLITE_BUSY`, and its extended codes for a recovery and for an outdated snapshot.
const SQLITE_BUSY: [&str; 3] = ["5", "261", "517"];

pub(super) enum Connection {
    Sqlite(SqliteConnection),
    Postgres(PgConnection),
}

/// A parameter of a statement.
#[derive(Clone)]
pub(super) enum Param {
    Text(String),
    Number(i64),
    Bytes(Vec<u8>),
    Flag(bool),
    /// A boolean that the pool fills in: `false` on the first try, and `true` if it repeats the
    /// statement on a new connection. The first try may have committed, with only its reply lost.
    IsRetry,
}

/// A type that a row of either database can be read into.
pub(super) trait FromAnyRow:
    for<'r> FromRow<'r, SqliteRow> + for<'r> FromRow<'r, PgRow> + Send + Unpin
{
}

impl<T> FromAnyRow for T where
    T: for<'r> FromRow<'r, SqliteRow> + for<'r> FromRow<'r, PgRow> + Send + Unpin
{
}

impl Connection {
    pub async fn open(location: &Location) -> sqlx::Result<Self> {
        match location {
            Location::Sqlite(path) => {
                let options = SqliteConnectOptions::new()
                    .filename(path)
                    .synchronous(SqliteSynchronous::Full)
                    .busy_timeout(DATABASE_TIMEOUT)
                    .pragma("journal_size_limit", MAX_IDLE_WAL_BYTES)
                    .pragma("cache_size", PAGE_CACHE_SIZE)
                    .disable_statement_logging();
                Ok(Self::Sqlite(options.connect().await?))
            }
            Location::Postgres { options, .. } => {
                let connected = timeout(CONNECT_TIMEOUT, options.connect()).await;
                let connection = connected.map_err(io::Error::from)??;
                Ok(Self::Postgres(connection))
            }
        }
    }

    pub fn is_sqlite(&self) -> bool {
        matches!(self, Self::Sqlite(_))
    }

    /// Runs one or more statements that have no parameters.
    pub async fn execute(&mut self, sql: &'static str) -> sqlx::Result<()> {
        self.run::<()>(sql, &[]).await?;
        Ok(())
    }

    /// Runs a statement, and returns its rows. Without parameters, `sql` may hold several
    /// statements.
    pub async fn run<T: FromAnyRow>(
        &mut self,
        sql: &'static str,
        params: &[Param],
    ) -> sqlx::Result<Vec<T>> {
        let is_retry = false;
        self.run_and_map(sql, params, is_retry, identity).await
    }

    /// Like [`Connection::run`], but passes each row to `on_row`, and returns the results of
    /// `on_row`. A statement with parameters passes each row on as soon as the row arrives.
    ///
    /// `is_retry` is the value of any [`Param::IsRetry`].
    pub async fn run_and_map<T: FromAnyRow, Output: Send + Unpin>(
        &mut self,
        sql: &'static str,
        params: &[Param],
        is_retry: bool,
        mut on_row: impl FnMut(T) -> Output + Send,
    ) -> sqlx::Result<Vec<Output>> {
        // The two connections have different types, so a macro writes the same code for each.
        macro_rules! run_on {
            ($connection:expr) => {{
                if params.is_empty() {
                    let rows = sqlx::raw_sql(sql).fetch_all($connection).await?;
                    return rows
                        .iter()
                        .map(|row| T::from_row(row).map(&mut on_row))
                        .collect();
                }

                let mut query = sqlx::query(sql);
                for param in params {
                    query = match param {
                        Param::Text(text) => query.bind(text),
                        Param::Number(number) => query.bind(number),
                        Param::Bytes(bytes) => query.bind(bytes),
                        Param::Flag(flag) => query.bind(flag),
                        Param::IsRetry => query.bind(is_retry),
                    };
                }
                let query = query.try_map(|row| T::from_row(&row).map(&mut on_row));
                query.fetch_all($connection).await
            }};
        }
        match self {
            Self::Sqlite(connection) => run_on!(connection),
            Self::Postgres(connection) => run_on!(connection),
        }
    }

    /// Sets the time limits of a pooled connection. Returns whether the server is read-only, which
    /// the same round trip finds out.
    ///
    /// PostgreSQL must cancel a statement before we stop waiting for it. A server process that is
    /// waiting for a lock does not notice that we have disconnected, so such processes would
    /// accumulate. It must also end a transaction whose connection has gone silent, or that
    /// transaction would keep its locks.
    pub async fn set_time_limits(&mut self, sqlite_lock_timeout: Duration) -> sqlx::Result<bool> {
        let connection = match self {
            Self::Postgres(connection) => connection,
            Self::Sqlite(connection) => {
                let sql = format!("PRAGMA busy_timeout = {}", sqlite_lock_timeout.as_millis());
                sqlx::raw_sql(AssertSqlSafe(sql))
                    .execute(connection)
                    .await?;
                return Ok(false);
            }
        };

        // We use `SET`, because PgBouncer (a connection pooler for PostgreSQL) refuses
        // `statement_timeout` as an option of the connection.
        let limit = DATABASE_TIMEOUT.as_millis();
        let sql = format!(
            "SET statement_timeout = {limit};
             SET idle_in_transaction_session_timeout = {limit};
             SHOW transaction_read_only"
        );
        let rows = sqlx::raw_sql(AssertSqlSafe(sql))
            .fetch_all(connection)
            .await?;

        let is_writable = rows
            .iter()
            .any(|row| matches!(row.try_get::<&str, _>(0), Ok("off")));
        Ok(!is_writable)
    }

    /// Waits until the running statement, if there is one, has ended.
    pub async fn wait_until_idle(&mut self) {
        // The reply to a ping comes only after that of the statement.
        let _ = match self {
            Self::Sqlite(connection) => timeout(STATEMENT_TIMEOUT, connection.ping()).await,
            Self::Postgres(connection) => timeout(STATEMENT_TIMEOUT, connection.ping()).await,
        };
    }

    /// Closes the connection cleanly if possible. If that fails, the connection is just dropped.
    pub async fn close(self) {
        let _ = match self {
            Self::Sqlite(connection) => timeout(STATEMENT_TIMEOUT, connection.close()).await,
            Self::Postgres(connection) => timeout(STATEMENT_TIMEOUT, connection.close()).await,
        };
    }
}

/// Returns PostgreSQL's SQLSTATE or SQLite's result code. It is empty for any other error.
pub(super) fn error_code(error: &sqlx::Error) -> String {
    let code = error.as_database_error().and_then(|error| error.code());
    code.unwrap_or_default().into()
}

/// Whether two writes have locked the same rows in different orders. PostgreSQL has then rolled our
/// write back, so it has changed nothing.
pub(super) fn is_deadlock(error: &sqlx::Error) -> bool {
    error_code(error) == DEADLOCK_DETECTED
}

/// Whether another connection's lock has made the database refuse a write, which changed nothing.
pub(super) fn has_lost_a_lock(error: &sqlx::Error) -> bool {
    is_sqlite_locked(error) || is_deadlock(error)
}

/// Whether the database cancelled the statement because it took too long, usually waiting for a
/// lock.
pub(super) fn is_busy(error: &sqlx::Error) -> bool {
    is_sqlite_locked(error) || error_code(error) == QUERY_CANCELED
}

/// Whether another connection holds a lock that SQLite needs. The statement has changed nothing.
pub(super) fn is_sqlite_locked(error: &sqlx::Error) -> bool {
    SQLITE_BUSY.contains(&error_code(error).as_str())
}

#[tokio::test]
async fn a_row_is_passed_on_before_its_statement_has_ended() {
    let database = tempfile::NamedTempFile::new().unwrap();
    let location = Location::Sqlite(database.path().into());
    let mut connection = Connection::open(&location).await.unwrap();

    // The statement fails at its second row, because the smallest integer has no absolute value.
    let sql = "SELECT abs(value) FROM json_each($1)";
    let numbers = format!("[-7, {}]", i64::MIN);
    let mut received: Vec<(i64,)> = Vec::new();
    let on_row = |row| received.push(row);
    let is_retry = false;
    let result = connection
        .run_and_map(sql, &[Param::Text(numbers)], is_retry, on_row)
        .await;

    assert!(result.is_err());
    assert_eq!(received, [(7,)]);
}
