//! The migrations, which create the tables and bring them up to date.
//!
//! The table `_tpu_auth_migrations` has a row for each migration that has run. sqlx's own table is
//! left to an app that shares the database.

use super::{
    connection::{
        Connection,
        Param::{Number, Text},
    },
    failure,
};
use crate::OpenError;

/// One migration, written for each database. A migration that has been released never changes.
struct Migration {
    sqlite: &'static str,
    postgres: &'static str,
}

/// A database's *version* is the number of these that have run.
const MIGRATIONS: &[Migration] = &[
    Migration {
        sqlite: include_str!("../../migrations/1_sqlite.sql"),
        postgres: include_str!("../../migrations/1_postgres.sql"),
    },
    Migration {
        sqlite: include_str!("../../migrations/2_sqlite.sql"),
        postgres: include_str!("../../migrations/2_postgres.sql"),
    },
    Migration {
        sqlite: include_str!("../../migrations/3_sqlite.sql"),
        postgres: include_str!("../../migrations/3_postgres.sql"),
    },
];
const LATEST_VERSION: i64 = MIGRATIONS.len() as i64;

/// Begins a transaction with a lock that only one process can hold. The number is our name for it.
const BEGIN_IN_POSTGRES: &str = "BEGIN; SELECT pg_advisory_xact_lock(7470756175746801)";

/// How far a database has been migrated.
pub(super) struct Schema {
    version: i64,
    /// The tables in which a 0.1 release has recorded that version, if one has.
    old_records: Option<OldRecords>,
}

/// A 0.1 release records migration 1 in one of these tables, and the later ones in
/// `_sqlx_additions`.
#[derive(Clone, Copy, PartialEq)]
enum OldRecords {
    /// `_tpu_auth_migrations`, with the columns of sqlx.
    OwnTable,
    /// `_sqlx_migrations`, where an app may have rows too.
    SqlxTable,
}

impl Schema {
    /// Only reads, so it needs no right to create tables. Fails if a newer release has migrated
    /// the database.
    pub async fn read(connection: &mut Connection) -> Result<Self, OpenError> {
        // This takes several queries, and another process must not migrate between them.
        let begin = if connection.is_sqlite() {
            "BEGIN"
        } else {
            BEGIN_IN_POSTGRES
        };
        let schema = Self::begin_and_read(connection, begin).await?;
        let ended = connection.execute("COMMIT").await;
        ended.map_err(failure::of_statement)?;
        Ok(schema)
    }

    pub fn is_set_up(&self) -> bool {
        self.version > 0
    }

    /// Whether every table and column that we use exists.
    pub fn has_latest_tables(&self) -> bool {
        self.version == LATEST_VERSION
    }

    pub fn is_up_to_date(&self) -> bool {
        self.has_latest_tables() && self.old_records.is_none()
    }

    async fn begin_and_read(
        connection: &mut Connection,
        begin: &'static str,
    ) -> Result<Self, OpenError> {
        let begun = connection.execute(begin).await;
        begun.map_err(failure::of_statement)?;

        let schema = Self::read_any_version(connection).await;
        let schema = schema.map_err(failure::of_statement)?;
        if schema.version > LATEST_VERSION {
            return Err(OpenError::NewerSchema(schema.version));
        }
        Ok(schema)
    }

    async fn read_any_version(connection: &mut Connection) -> sqlx::Result<Self> {
        let ours = "SELECT COALESCE(MAX(version), 0) FROM _tpu_auth_migrations";
        let additions = "SELECT COALESCE(MAX(version), 0) FROM _sqlx_additions";

        let version = select_number(connection, "_tpu_auth_migrations", ours).await?;
        let old_records = match version {
            0 if has_row_in_sqlx_table(connection).await? => OldRecords::SqlxTable,
            // Our own migrations run in one transaction, so they never stop at version 1.
            1 => OldRecords::OwnTable,
            _ => {
                return Ok(Self {
                    version,
                    old_records: None,
                });
            }
        };
        Ok(Self {
            version: 1 + select_number(connection, "_sqlx_additions", additions).await?,
            old_records: Some(old_records),
        })
    }
}

/// Runs the missing migrations, in one transaction.
pub(super) async fn migrate(connection: &mut Connection) -> Result<(), OpenError> {
    migrate_and_then(connection, "COMMIT").await
}

/// Runs the migrations and undoes them, which shows whether this database user may run them.
pub(super) async fn migrate_and_roll_back(connection: &mut Connection) -> Result<(), OpenError> {
    migrate_and_then(connection, "ROLLBACK").await
}

/// After an error the transaction is still open, so the caller must drop the connection.
async fn migrate_and_then(
    connection: &mut Connection,
    last_statement: &'static str,
) -> Result<(), OpenError> {
    // Two processes must not migrate at once, so each takes a lock first. It then reads the version
    // again, because the other one may have done the work meanwhile.
    let begin = if connection.is_sqlite() {
        "BEGIN IMMEDIATE"
    } else {
        BEGIN_IN_POSTGRES
    };
    let schema = Schema::begin_and_read(connection, begin).await?;
    let steps = async {
        if let Some(old_records) = schema.old_records {
            drop_old_records(connection, old_records).await?;
        }
        run_migrations_after(connection, schema.version).await?;
        connection.execute(last_statement).await
    };
    steps.await.map_err(failure::of_statement)
}

async fn run_migrations_after(connection: &mut Connection, current: i64) -> sqlx::Result<()> {
    let create = "CREATE TABLE IF NOT EXISTS _tpu_auth_migrations (version BIGINT PRIMARY KEY)";
    let record = "INSERT INTO _tpu_auth_migrations VALUES ($1) ON CONFLICT DO NOTHING";

    connection.execute(create).await?;
    for (version, migration) in (1..).zip(MIGRATIONS) {
        if version > current {
            let sql = if connection.is_sqlite() {
                migration.sqlite
            } else {
                migration.postgres
            };
            connection.execute(sql).await?;
        }
        connection.run::<()>(record, &[Number(version)]).await?;
    }
    Ok(())
}

/// Removes what a 0.1 release has recorded. An app's own rows in sqlx's table stay.
async fn drop_old_records(connection: &mut Connection, old: OldRecords) -> sqlx::Result<()> {
    let drop_ours =
        "DROP TABLE IF EXISTS _tpu_auth_migrations; DROP TABLE IF EXISTS _sqlx_additions";
    connection.execute(drop_ours).await?;

    if old == OldRecords::SqlxTable {
        let delete_our_row = "DELETE FROM _sqlx_migrations WHERE description = 'tpu-auth'";
        connection.execute(delete_our_row).await?;

        let rows_of_the_app: Vec<()> = connection
            .run("SELECT 1 FROM _sqlx_migrations", &[])
            .await?;
        if rows_of_the_app.is_empty() {
            connection.execute("DROP TABLE _sqlx_migrations").await?;
        }
    }
    Ok(())
}

async fn has_row_in_sqlx_table(connection: &mut Connection) -> sqlx::Result<bool> {
    // Without our tables, `_sqlx_migrations` can only be the app's, and we may lack the right to
    // read it.
    if !has_table(connection, "sign_ins").await? {
        return Ok(false);
    }
    let sql = "SELECT COUNT(*) FROM _sqlx_migrations WHERE description = 'tpu-auth'";
    Ok(select_number(connection, "_sqlx_migrations", sql).await? > 0)
}

/// Runs a query for one number from `table`. Returns 0 if that table does not exist.
async fn select_number(
    connection: &mut Connection,
    table: &str,
    sql: &'static str,
) -> sqlx::Result<i64> {
    if !has_table(connection, table).await? {
        return Ok(0);
    }
    let rows: Vec<(i64,)> = connection.run(sql, &[]).await?;
    Ok(rows.first().map_or(0, |(number,)| *number))
}

async fn has_table(connection: &mut Connection, name: &str) -> sqlx::Result<bool> {
    let sql = if connection.is_sqlite() {
        "SELECT 1 FROM sqlite_schema WHERE type = 'table' AND name = $1"
    } else {
        "SELECT 1 FROM pg_class WHERE relname = $1 AND pg_table_is_visible(oid)"
    };
    let rows: Vec<()> = connection.run(sql, &[Text(name.into())]).await?;
    Ok(!rows.is_empty())
}
