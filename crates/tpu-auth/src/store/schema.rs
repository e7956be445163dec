//! The migrations, which create the tables and bring them up to date.

use std::time::Duration;

use sqlx::{
    Connection as _, SqlSafeStr, SqliteConnection,
    migrate::{MigrateError, Migration, MigrationType, Migrator},
};

use super::connection::{Connection, error_code};
use crate::OpenError;

/// One migration, written for each database. A migration that has been released never changes.
struct Scripts {
    sqlite: &'static str,
    postgres: &'static str,
}

/// The migrations that an earlier release cannot work with. A release refuses to open a database
/// that has more of these migrations than the release knows.
const FORMATS: &[Scripts] = &[Scripts {
    sqlite: include_str!("../../migrations/1_sqlite.sql"),
    postgres: include_str!("../../migrations/1_postgres.sql"),
}];

/// The migrations that an earlier release can ignore. They are recorded in a table of their own,
/// which that release does not read, so it still starts.
const ADDITIONS: &[Scripts] = &[
    Scripts {
        sqlite: include_str!("../../migrations/addition_1_sqlite.sql"),
        postgres: include_str!("../../migrations/addition_1_postgres.sql"),
    },
    Scripts {
        sqlite: include_str!("../../migrations/addition_2_sqlite.sql"),
        postgres: include_str!("../../migrations/addition_2_postgres.sql"),
    },
];

/// PostgreSQL's error code for a table that does not exist.
const UNDEFINED_TABLE: &str = "42P01";

/// Fails if a newer release has migrated the database. Returns whether it has been set up at all.
pub(super) async fn check_version(connection: &mut Connection) -> Result<bool, OpenError> {
    let sql = "SELECT MAX(version) FROM _sqlx_migrations";
    let rows: Vec<(Option<i64>,)> = match connection.run(sql, &[]).await {
        Ok(rows) => rows,
        Err(error) if is_missing_table(&error) => return Ok(false),
        Err(error) => return Err(OpenError::database(error.to_string())),
    };

    match rows.first().and_then(|(version,)| *version) {
        Some(version) if version > FORMATS.len() as i64 => Err(OpenError::NewerSchema(version)),
        Some(_) => Ok(true),
        None => Ok(false),
    }
}

pub(super) async fn migrate(connection: &mut Connection) -> Result<(), MigrateError> {
    match connection {
        Connection::Postgres(connection) => {
            for migrator in migrators(|scripts| scripts.postgres) {
                migrator.run_direct(None, connection, false).await?;
            }
        }
        Connection::Sqlite(connection) => {
            enable_write_ahead_log(connection).await?;
            // Two processes must not migrate at once. sqlx takes a lock for that in PostgreSQL, but
            // not in SQLite, so `BEGIN IMMEDIATE` takes SQLite's write lock.
            let mut transaction = connection.begin_with("BEGIN IMMEDIATE").await?;
            for migrator in migrators(|scripts| scripts.sqlite) {
                migrator.run_direct(None, &mut *transaction, false).await?;
            }
            transaction.commit().await?;
        }
    }
    Ok(())
}

/// Runs the migrations and undoes them, which shows whether this database user may run them.
pub(super) async fn migrate_and_roll_back(connection: &mut Connection) -> Result<(), MigrateError> {
    match connection {
        Connection::Postgres(connection) => {
            let mut transaction = connection.begin().await?;
            for migrator in migrators(|scripts| scripts.postgres) {
                migrator.run_direct(None, &mut *transaction, false).await?;
            }
            transaction.rollback().await?;
        }
        Connection::Sqlite(connection) => {
            let mut transaction = connection.begin_with("BEGIN IMMEDIATE").await?;
            for migrator in migrators(|scripts| scripts.sqlite) {
                migrator.run_direct(None, &mut *transaction, false).await?;
            }
            transaction.rollback().await?;
        }
    }
    Ok(())
}

/// Switches SQLite to the mode in which reads do not wait for writes.
///
/// The switch needs a lock on the database, and SQLite fails at once if that lock is taken. So
/// processes that start together have to retry.
async fn enable_write_ahead_log(connection: &mut SqliteConnection) -> sqlx::Result<()> {
    let mut retries_left = 50;
    loop {
        match sqlx::query("PRAGMA journal_mode = WAL")
            .execute(&mut *connection)
            .await
        {
            Ok(_) => return Ok(()),
            Err(error) if retries_left == 0 => return Err(error),
            Err(_) => retries_left -= 1,
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}

/// Returns a migrator for each list of migrations, in the order to run them: first [`FORMATS`],
/// which every release must know, and then [`ADDITIONS`], which an older one can ignore.
fn migrators(choose_script: fn(&Scripts) -> &'static str) -> [Migrator; 2] {
    let migrator_for = |series: &[Scripts]| {
        let migrations = (1..).zip(series).map(|(version, scripts)| {
            let sql = choose_script(scripts).into_sql_str();
            Migration::new(
                version,
                "tpu-auth".into(),
                MigrationType::Simple,
                sql,
                false,
            )
        });
        Migrator::with_migrations(migrations.collect())
    };

    let mut additions = migrator_for(ADDITIONS);
    additions.dangerous_set_table_name("_sqlx_additions");
    // A later release may have run migrations that are not in our `ADDITIONS`. By default, sqlx
    // would treat that as an error.
    additions.set_ignore_missing(true);
    [migrator_for(FORMATS), additions]
}

pub(super) fn is_missing_table(error: &sqlx::Error) -> bool {
    // SQLite has no error code of its own for this.
    error_code(error) == UNDEFINED_TABLE || error.to_string().contains("no such table")
}
