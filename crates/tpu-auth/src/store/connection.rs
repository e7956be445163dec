//! One connection to either database, and a statement that runs on both.

use std::{io, time::Duration};

use sqlx::{
    AssertSqlSafe, ConnectOptions, Connection as _, FromRow, PgConnection, Row, SqliteConnection,
    postgres::PgRow,
    sqlite::{SqliteConnectOptions, SqliteRow, SqliteSynchronous},
};

use super::Location;

/// The database itself gives up on a statement, or on SQLite's lock, after this long.
const BUSY_TIMEOUT: Duration = Duration::from_secs(3);
/// So a connection that says nothing for this long is dead.
pub(super) const TIMEOUT: Duration = Duration::from_secs(4);
pub(super) const CONNECT_TIMEOUT: Duration = Duration::from_secs(9);
/// What the WAL shrinks back to, after a long reader has made it grow.
const WAL_BYTES: &str = "4194304";

pub(super) enum Connection {
    Sqlite(SqliteConnection),
    Postgres(PgConnection),
}

/// A parameter of a statement.
#[derive(Clone, Copy)]
pub(super) enum Value<'a> {
    Text(&'a str),
    Number(i64),
    Bytes(&'a [u8]),
    Flag(bool),
    /// True if the statement runs a second time, and so may have taken effect already.
    IsRetry,
}

/// What a row of either database can be read into.
pub(super) trait Output:
    for<'r> FromRow<'r, SqliteRow> + for<'r> FromRow<'r, PgRow> + Send + Unpin
{
}

impl<T> Output for T where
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
                    .busy_timeout(BUSY_TIMEOUT)
                    .pragma("journal_size_limit", WAL_BYTES)
                    .disable_statement_logging();
                options.connect().await.map(Self::Sqlite)
            }
            Location::Postgres { options, .. } => {
                let connecting = tokio::time::timeout(CONNECT_TIMEOUT, options.connect());
                connecting
                    .await
                    .map_err(io::Error::from)?
                    .map(Self::Postgres)
            }
        }
    }

    pub async fn run<T: Output>(
        &mut self,
        sql: &'static str,
        values: &[Value<'_>],
        is_retry: bool,
    ) -> sqlx::Result<Vec<T>> {
        macro_rules! run_on {
            ($connection:expr) => {{
                if values.is_empty() {
                    // Unprepared, so that it may hold several statements.
                    let rows = sqlx::raw_sql(sql).fetch_all($connection).await?;
                    return rows.iter().map(|row| T::from_row(row)).collect();
                }
                let bound = values
                    .iter()
                    .fold(sqlx::query_as(sql), |query, value| match *value {
                        Value::Text(text) => query.bind(text),
                        Value::Number(number) => query.bind(number),
                        Value::Bytes(bytes) => query.bind(bytes),
                        Value::Flag(flag) => query.bind(flag),
                        Value::IsRetry => query.bind(is_retry),
                    });
                bound.fetch_all($connection).await
            }};
        }
        match self {
            Self::Sqlite(connection) => run_on!(connection),
            Self::Postgres(connection) => run_on!(connection),
        }
    }

    /// Makes PostgreSQL end statements that we would stop waiting for: a backend that waits for a
    /// lock does not notice a closed socket. Returns whether the server is read-only.
    pub async fn limit_statements(&mut self) -> sqlx::Result<bool> {
        let Self::Postgres(connection) = self else {
            return Ok(false);
        };
        // Not a start-up parameter, which PgBouncer would refuse.
        let limit = BUSY_TIMEOUT.as_millis();
        let sql = format!("SET statement_timeout = {limit}; SHOW transaction_read_only");
        let rows = sqlx::raw_sql(AssertSqlSafe(sql))
            .fetch_all(connection)
            .await?;
        Ok(!rows
            .iter()
            .any(|row| row.try_get(0).is_ok_and(|it: &str| it == "off")))
    }

    /// Waits for the statement under way, if there is one.
    pub async fn finish(&mut self) {
        let _ = match self {
            Self::Sqlite(connection) => tokio::time::timeout(TIMEOUT, connection.ping()).await,
            Self::Postgres(connection) => tokio::time::timeout(TIMEOUT, connection.ping()).await,
        };
    }

    /// A connection that cannot say goodbye is dropped all the same.
    pub async fn close(self) {
        let _ = match self {
            Self::Sqlite(connection) => tokio::time::timeout(TIMEOUT, connection.close()).await,
            Self::Postgres(connection) => tokio::time::timeout(TIMEOUT, connection.close()).await,
        };
    }
}

/// The SQLSTATE of a PostgreSQL error, or SQLite's result code. Empty for other errors.
pub(super) fn code_of(error: &sqlx::Error) -> String {
    error
        .as_database_error()
        .and_then(|error| error.code())
        .unwrap_or_default()
        .into()
}

/// Two writes can lock the same rows in different orders. The loser has changed nothing.
pub(super) fn is_deadlock(error: &sqlx::Error) -> bool {
    code_of(error) == "40P01"
}

/// SQLite's `SQLITE_BUSY`, or PostgreSQL's `query_canceled`.
pub(super) fn is_busy(error: &sqlx::Error) -> bool {
    matches!(&*code_of(error), "5" | "57014")
}
