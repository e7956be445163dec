//! Running a statement on either database: within a time limit, and again after a deadlock.

use std::time::Duration;

use crate::{Error, error::count};

pub(super) const TIMEOUT: Duration = Duration::from_secs(3);
const POSTGRES_DEADLOCK: &str = "40P01";

/// Evaluates `$body` with the right pool, for whichever database is in use.
macro_rules! with_pool {
    ($store:expr, $pool:ident, $body:expr) => {
        match &$store.pools {
            Pools::Sqlite { $pool, .. } => $body,
            Pools::Postgres($pool) => $body,
        }
    };
}

/// Runs a statement that returns rows.
macro_rules! fetch {
    ($store:expr, $pool:ident, $sql:expr $(, $value:expr)*) => {
        in_time(|| async {
            with_pool!($store, $pool, sqlx::query_as($sql)$(.bind($value))*.fetch_all($pool).await)
        })
    };
}

/// Runs a statement and counts the rows that it changed.
macro_rules! execute {
    ($store:expr, $sql:expr $(, $value:expr)*) => {
        in_time(|| async {
            with_pool!($store, write, {
                Ok(sqlx::query($sql)$(.bind($value))*.execute(write).await?.rows_affected())
            })
        })
    };
}

pub(super) use {execute, fetch, with_pool};

pub(super) async fn in_time<T, F>(query: impl Fn() -> F) -> Result<T, Error>
where
    F: Future<Output = sqlx::Result<T>>,
{
    let result = tokio::time::timeout(TIMEOUT, past_deadlocks(query)).await;
    result.unwrap_or(Err(sqlx::Error::PoolTimedOut)).map_err(|error| {
        tracing::error!(%error, "the store failed");
        count("store_failure");
        Error::StoreUnavailable
    })
}

/// Two writes can lock the same rows in different orders. The loser has changed nothing.
pub(super) async fn past_deadlocks<T, F>(query: impl Fn() -> F) -> sqlx::Result<T>
where
    F: Future<Output = sqlx::Result<T>>,
{
    loop {
        match query().await {
            Err(sqlx::Error::Database(error))
                if error.code().is_some_and(|code| code == POSTGRES_DEADLOCK) => {}
            result => return result,
        }
    }
}
