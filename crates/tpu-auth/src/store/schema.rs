//! Setting the database up at start, on a connection of its own.

use std::time::Duration;

use sqlx::{
    Connection as _, SqlSafeStr,
    migrate::{MigrateError, Migration, MigrationType, Migrator},
};

use super::{
    Location,
    connection::{Connection, Value, code_of},
    database_error,
};
use crate::OpenError;

/// A migration for SQLite and for PostgreSQL. A released one never changes.
type Scripts = [&'static str; 2];

/// A release refuses a database with more of these than it knows.
const FORMATS: &[Scripts] = &[[
    include_str!("../../migrations/1_sqlite.sql"),
    include_str!("../../migrations/1_postgres.sql"),
]];
/// Migrations that an earlier release can ignore. They are recorded apart, so that it still starts.
const ADDITIONS: &[Scripts] = &[[
    include_str!("../../migrations/addition_1_sqlite.sql"),
    include_str!("../../migrations/addition_1_postgres.sql"),
]];

const UNDEFINED_TABLE: &str = "42P01";
const PREPARED_TWICE_OR_NEVER: [&str; 2] = ["42P05", "26000"];

/// Whether any release has set the database up.
pub(super) async fn exists(connection: &mut Connection) -> Result<bool, OpenError> {
    let sql = "SELECT MAX(version) FROM _sqlx_migrations";
    match connection
        .run::<(Option<i64>,)>(sql, &[], false)
        .await
        .as_deref()
    {
        Ok(&[(Some(found),)]) if found > FORMATS.len() as i64 => Err(OpenError::NewerSchema(found)),
        Ok(versions) => Ok(matches!(versions, [(Some(_),)])),
        Err(error) if code_of(error) == UNDEFINED_TABLE => Ok(false),
        Err(error) if error.to_string().contains("no such table") => Ok(false),
        Err(error) => Err(database_error(error.to_string())),
    }
}

/// Behind a pooler in transaction mode, two clients' prepared statements meet on one server
/// connection. A pooler that keeps track of them passes.
pub(super) async fn refuse_transaction_pooling(
    first: &mut Connection,
    location: &Location,
) -> Result<(), OpenError> {
    if matches!(location, Location::Sqlite(_)) {
        return Ok(());
    }
    let mut second = Connection::open(location).await.map_err(database_error)?;
    for connection in [first, &mut second] {
        match connection
            .run::<()>("SELECT $1", &[Value::Number(1)], false)
            .await
        {
            Err(error) if PREPARED_TWICE_OR_NEVER.contains(&&*code_of(&error)) => {
                let advice = "the database is behind a pooler in transaction mode, which mixes up \
                    prepared statements; use session mode (pool_mode = session)";
                return Err(OpenError::Setting(advice.into()));
            }
            result => drop(result.map_err(database_error)?),
        }
    }
    second.close().await;
    Ok(())
}

pub(super) async fn migrate(connection: &mut Connection) -> Result<(), MigrateError> {
    match connection {
        Connection::Postgres(connection) => {
            for migrator in migrators(|[_, postgres]| postgres) {
                migrator.run_direct(None, connection, false).await?;
            }
            Ok(())
        }
        Connection::Sqlite(connection) => {
            // This switch does not wait for locks, so processes that start together retry.
            let (mut tries, to_wal) = (0..50, "PRAGMA journal_mode = WAL");
            while let Err(error) = sqlx::query(to_wal).execute(&mut *connection).await {
                tries.next().ok_or(error)?;
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
            // sqlx locks PostgreSQL for migrations, but not SQLite.
            let mut transaction = connection.begin_with("BEGIN IMMEDIATE").await?;
            for migrator in migrators(|[sqlite, _]| sqlite) {
                migrator.run_direct(None, &mut *transaction, false).await?;
            }
            Ok(transaction.commit().await?)
        }
    }
}

/// Migrates and rolls back, which shows whether this user may.
pub(super) async fn rehearse(connection: &mut Connection) -> Result<(), MigrateError> {
    macro_rules! rehearse_on {
        ($begin:expr, $pick:expr) => {{
            let mut transaction = $begin.await?;
            for migrator in migrators($pick) {
                migrator.run_direct(None, &mut *transaction, false).await?;
            }
            Ok(transaction.rollback().await?)
        }};
    }
    match connection {
        Connection::Postgres(it) => rehearse_on!(it.begin(), |[_, postgres]| postgres),
        Connection::Sqlite(it) => {
            rehearse_on!(it.begin_with("BEGIN IMMEDIATE"), |[sqlite, _]| sqlite)
        }
    }
}

fn migrators(pick: fn(Scripts) -> &'static str) -> [Migrator; 2] {
    let migration = |(version, scripts): (i64, &Scripts)| {
        let sql = pick(*scripts).into_sql_str();
        Migration::new(
            version,
            "tpu-auth".into(),
            MigrationType::Simple,
            sql,
            false,
        )
    };
    let [formats, mut additions] = [FORMATS, ADDITIONS]
        .map(|series| Migrator::with_migrations((1..).zip(series).map(migration).collect()));
    additions.dangerous_set_table_name("_sqlx_additions");
    additions.set_ignore_missing(true);
    [formats, additions]
}
