//! The migrations, which create the tables and bring them up to date.

use sqlx::{
    Connection as _, SqlSafeStr,
    migrate::{MigrateError, Migration, MigrationType, Migrator},
};

use super::{
    connection::{Connection, error_code},
    failure,
};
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

/// The table that records [`FORMATS`]. sqlx's default table is left to the app's own migrations.
const FORMATS_TABLE: &str = "_tpu_auth_migrations";
/// A database that 0.1.1 or earlier has created keeps this table instead, so that those releases
/// can still open it.
const OLD_FORMATS_TABLE: &str = "_sqlx_migrations";

/// PostgreSQL's error code for a table that does not exist.
const UNDEFINED_TABLE: &str = "42P01";

/// How far a database has been migrated.
pub(super) struct Schema {
    formats_table: &'static str,
    formats: i64,
    additions: i64,
}

impl Schema {
    /// Only reads, so it needs no right to create tables. Fails if a newer release has migrated
    /// the database.
    pub async fn read(connection: &mut Connection) -> Result<Self, OpenError> {
        let formats = "SELECT COALESCE(MAX(version), 0) FROM _tpu_auth_migrations";
        let additions = "SELECT COALESCE(MAX(version), 0) FROM _sqlx_additions";
        let mut schema = Self {
            formats_table: FORMATS_TABLE,
            formats: number(connection, formats).await?,
            additions: number(connection, additions).await?,
        };

        if schema.formats == 0 {
            schema.formats = old_format(connection).await?;
            if schema.is_set_up() {
                schema.formats_table = OLD_FORMATS_TABLE;
            }
        }
        if schema.formats > FORMATS.len() as i64 {
            return Err(OpenError::NewerSchema(schema.formats));
        }
        Ok(schema)
    }

    pub fn is_set_up(&self) -> bool {
        self.formats > 0
    }

    pub fn is_up_to_date(&self) -> bool {
        self.formats == FORMATS.len() as i64 && self.additions >= ADDITIONS.len() as i64
    }

    pub async fn migrate(&self, connection: &mut Connection) -> Result<(), MigrateError> {
        match connection {
            Connection::Postgres(connection) => {
                for migrator in self.migrators(|scripts| scripts.postgres) {
                    migrator.run_direct(None, connection, false).await?;
                }
            }
            Connection::Sqlite(connection) => {
                // Two processes must not migrate at once. sqlx takes a lock for that in PostgreSQL,
                // but not in SQLite, so `BEGIN IMMEDIATE` takes SQLite's write lock.
                let mut transaction = connection.begin_with("BEGIN IMMEDIATE").await?;
                for migrator in self.migrators(|scripts| scripts.sqlite) {
                    migrator.run_direct(None, &mut *transaction, false).await?;
                }
                transaction.commit().await?;
            }
        }
        Ok(())
    }

    /// Runs the migrations and undoes them, which shows whether this database user may run them.
    pub async fn migrate_and_roll_back(
        &self,
        connection: &mut Connection,
    ) -> Result<(), MigrateError> {
        match connection {
            Connection::Postgres(connection) => {
                let mut transaction = connection.begin().await?;
                for migrator in self.migrators(|scripts| scripts.postgres) {
                    migrator.run_direct(None, &mut *transaction, false).await?;
                }
                transaction.rollback().await?;
            }
            Connection::Sqlite(connection) => {
                let mut transaction = connection.begin_with("BEGIN IMMEDIATE").await?;
                for migrator in self.migrators(|scripts| scripts.sqlite) {
                    migrator.run_direct(None, &mut *transaction, false).await?;
                }
                transaction.rollback().await?;
            }
        }
        Ok(())
    }

    /// Returns a migrator for each list of migrations, in the order to run them: first [`FORMATS`],
    /// which every release must know, and then [`ADDITIONS`], which an older one can ignore.
    fn migrators(&self, choose_script: fn(&Scripts) -> &'static str) -> [Migrator; 2] {
        let migrator_for = |series: &[Scripts], table: &'static str| {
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
            let mut migrator = Migrator::with_migrations(migrations.collect());
            migrator.dangerous_set_table_name(table);
            // A later release may have run additions that we do not know. By default, sqlx would
            // treat that as an error.
            migrator.set_ignore_missing(true);
            migrator
        };
        [
            migrator_for(FORMATS, self.formats_table),
            migrator_for(ADDITIONS, "_sqlx_additions"),
        ]
    }
}

/// Returns the format that [`OLD_FORMATS_TABLE`] records, or 0.
async fn old_format(connection: &mut Connection) -> Result<i64, OpenError> {
    // Without our tables, that one can only be the app's, and we may lack the right to read it.
    let find_sessions = "SELECT COUNT(*) + 1 FROM sign_ins WHERE FALSE";
    let has_our_tables = number(connection, find_sessions).await? > 0;
    if !has_our_tables {
        return Ok(0);
    }
    let sql =
        "SELECT COALESCE(MAX(version), 0) FROM _sqlx_migrations WHERE description = 'tpu-auth'";
    number(connection, sql).await
}

/// Runs a query for one number. Returns 0 if its table does not exist.
async fn number(connection: &mut Connection, sql: &'static str) -> Result<i64, OpenError> {
    match connection.run::<(i64,)>(sql, &[]).await {
        Ok(rows) => Ok(rows.first().map_or(0, |(number,)| *number)),
        Err(error) if is_missing_table(&error) => Ok(0),
        Err(error) => Err(failure::of_statement(error)),
    }
}

pub(super) fn is_missing_table(error: &sqlx::Error) -> bool {
    // SQLite has no error code of its own for this.
    error_code(error) == UNDEFINED_TABLE || error.to_string().contains("no such table")
}
