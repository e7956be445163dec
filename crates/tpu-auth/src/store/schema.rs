//! The migrations, which create the tables and bring them up to date.

use sqlx::{
    Connection as _, SqlSafeStr,
    migrate::{Migrate, MigrateError, Migration, MigrationType, Migrator},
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
            formats: select_number(connection, formats).await?.unwrap_or(0),
            additions: select_number(connection, additions).await?.unwrap_or(0),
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
                self.apply(connection, |scripts| scripts.postgres).await?;
            }
            Connection::Sqlite(connection) => {
                // Two processes must not migrate at once. sqlx takes a lock for that in PostgreSQL,
                // but not in SQLite, so `BEGIN IMMEDIATE` takes SQLite's write lock.
                let mut transaction = connection.begin_with("BEGIN IMMEDIATE").await?;
                self.apply(&mut *transaction, |scripts| scripts.sqlite)
                    .await?;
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
                self.apply(&mut *transaction, |scripts| scripts.postgres)
                    .await?;
                transaction.rollback().await?;
            }
            Connection::Sqlite(connection) => {
                let mut transaction = connection.begin_with("BEGIN IMMEDIATE").await?;
                self.apply(&mut *transaction, |scripts| scripts.sqlite)
                    .await?;
                transaction.rollback().await?;
            }
        }
        Ok(())
    }

    /// Runs the missing migrations: first [`FORMATS`], which every release must know, and then
    /// [`ADDITIONS`], which an older one can ignore.
    async fn apply(
        &self,
        connection: &mut impl Migrate,
        choose_script: fn(&Scripts) -> &'static str,
    ) -> Result<(), MigrateError> {
        for (series, table) in [
            (FORMATS, self.formats_table),
            (ADDITIONS, "_sqlx_additions"),
        ] {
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
            migrator.run_direct(None, connection, false).await?;
        }
        Ok(())
    }
}

/// Returns the format that [`OLD_FORMATS_TABLE`] records, or 0.
async fn old_format(connection: &mut Connection) -> Result<i64, OpenError> {
    // Without our tables, `_sqlx_migrations` can only be the app's, and we may lack the right to
    // read it.
    let probe = "SELECT COUNT(*) FROM sign_ins WHERE FALSE";
    let has_our_tables = select_number(connection, probe).await?.is_some();
    if !has_our_tables {
        return Ok(0);
    }
    let sql =
        "SELECT COALESCE(MAX(version), 0) FROM _sqlx_migrations WHERE description = 'tpu-auth'";
    Ok(select_number(connection, sql).await?.unwrap_or(0))
}

/// Runs a query for one number. Returns `None` if its table does not exist.
async fn select_number(
    connection: &mut Connection,
    sql: &'static str,
) -> Result<Option<i64>, OpenError> {
    match connection.run::<(i64,)>(sql, &[]).await {
        Ok(rows) => Ok(rows.first().map(|(number,)| *number)),
        Err(error) if is_missing_table(&error) => Ok(None),
        Err(error) => Err(failure::of_statement(error)),
    }
}

pub(super) fn is_missing_table(error: &sqlx::Error) -> bool {
    // SQLite has no error code of its own for this.
    error_code(error) == UNDEFINED_TABLE || error.to_string().contains("no such table")
}
