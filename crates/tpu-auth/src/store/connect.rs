//! Opening the database: its URL, its key file and its schema.

use std::{fs, io, path::PathBuf, time::Duration};

use sqlx::{
    ConnectOptions, Connection, SqlSafeStr,
    migrate::{MigrateError, Migration, MigrationType, Migrator},
    postgres::{PgConnectOptions, PgPoolOptions},
    sqlite::{SqliteConnectOptions, SqlitePoolOptions, SqliteSynchronous},
};
use tpu_oauth::Secret;

use super::{
    Pools, Store,
    statement::{TIMEOUT, with_pool},
};
use crate::{Config, Keys, OpenError};

/// Append only: a released migration never changes.
const SQLITE_MIGRATIONS: &[&str] = &[include_str!("../../migrations/1_sqlite.sql")];
const POSTGRES_MIGRATIONS: &[&str] = &[include_str!("../../migrations/1_postgres.sql")];
const POSTGRES_UNDEFINED_TABLE: &str = "42P01";

pub(crate) enum Location {
    Sqlite(PathBuf),
    Postgres(Box<PgConnectOptions>),
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Access {
    /// Creates and migrates as needed, and needs keys.
    Serve,
    /// Creates nothing, and does without keys.
    Inspect,
}

impl Location {
    pub fn parse(url: &Secret) -> Result<Self, OpenError> {
        let url = url.expose();
        let wrong = |why: &str| OpenError::Setting(format!("the database URL {why}"));
        match url.split_once(':') {
            Some(("sqlite", path)) => {
                let path = path.strip_prefix("//").unwrap_or(path);
                let path = path.strip_suffix("?mode=rwc").unwrap_or(path);
                if path.is_empty() || path.starts_with(':') || path.contains('?') {
                    return Err(wrong(
                        "must name a file and no options, like sqlite:data/portal.db",
                    ));
                }
                std::path::absolute(path).map(Self::Sqlite).map_err(database)
            }
            // The parser's message may quote the password.
            Some(("postgres" | "postgresql", _)) => match url.parse::<PgConnectOptions>() {
                Ok(options) => Ok(Self::Postgres(Box::new(options))),
                Err(_) => Err(wrong("is malformed; percent-encode any symbols in the password")),
            },
            _ => Err(wrong("must start with sqlite: or postgres://")),
        }
    }

    fn keys(&self, access: Access) -> Result<Option<Keys>, OpenError> {
        match (self, access) {
            (Self::Sqlite(path), _) => {
                let path = path.with_extension("key");
                if access == Access::Serve {
                    Keys::create_if_missing(&path)?;
                }
                path.exists().then(|| Keys::read(&path)).transpose()
            }
            (Self::Postgres(_), Access::Inspect) => Ok(None),
            (Self::Postgres(_), Access::Serve) => {
                Err(OpenError::Setting("with PostgreSQL, the keys must be given".into()))
            }
        }
    }
}

impl Store {
    pub async fn open(config: &Config, access: Access) -> Result<Self, OpenError> {
        let location = Location::parse(&config.database_url)?;
        if let (Location::Sqlite(path), Access::Serve) = (&location, access) {
            create_private(path)
                .map_err(|error| database(format!("{}: {error}", path.display())))?;
        }
        let keys = match &config.keys {
            Some(keys) => Some(keys.clone()),
            None => location.keys(access)?,
        };
        let store = Self { pools: connect(location).await.map_err(database)?, keys };
        store.refuse_newer_schema().await?;
        if access == Access::Serve {
            store.migrate().await.map_err(database)?;
        }
        Ok(store)
    }

    pub async fn has_schema(&self) -> Result<bool, OpenError> {
        Ok(self.schema_version().await?.is_some())
    }

    /// `None` for a database that has never been migrated.
    async fn schema_version(&self) -> Result<Option<i64>, OpenError> {
        let sql = "SELECT MAX(version) FROM _sqlx_migrations";
        match with_pool!(self, read, sqlx::query_scalar(sql).fetch_one(read).await) {
            Err(sqlx::Error::Database(error))
                if error.message().starts_with("no such table")
                    || error.code().is_some_and(|code| code == POSTGRES_UNDEFINED_TABLE) =>
            {
                Ok(None)
            }
            result => result.map_err(database),
        }
    }

    async fn refuse_newer_schema(&self) -> Result<(), OpenError> {
        match self.schema_version().await? {
            Some(found) if found > SQLITE_MIGRATIONS.len() as i64 => {
                Err(OpenError::NewerSchema(found))
            }
            _ => Ok(()),
        }
    }

    async fn migrate(&self) -> Result<(), MigrateError> {
        match &self.pools {
            Pools::Postgres(pool) => migrator(POSTGRES_MIGRATIONS).run(pool).await,
            Pools::Sqlite { write, .. } => {
                // This switch does not wait for locks, so processes that start together retry.
                let mut tries = 0..50;
                while let Err(error) = sqlx::query("PRAGMA journal_mode = WAL").execute(write).await
                {
                    tries.next().ok_or(error)?;
                    tokio::time::sleep(Duration::from_millis(50)).await;
                }
                // sqlx locks PostgreSQL for migrations, but not SQLite.
                let mut transaction = write.begin_with("BEGIN IMMEDIATE").await?;
                migrator(SQLITE_MIGRATIONS).run_direct(None, &mut *transaction, false).await?;
                Ok(transaction.commit().await?)
            }
        }
    }

    pub async fn close(&self) {
        with_pool!(self, read, read.close().await);
        with_pool!(self, write, write.close().await);
    }
}

async fn connect(location: Location) -> sqlx::Result<Pools> {
    match location {
        Location::Sqlite(path) => {
            let options = SqliteConnectOptions::new()
                .filename(path)
                .synchronous(SqliteSynchronous::Full)
                .busy_timeout(TIMEOUT)
                .disable_statement_logging();
            let pool = |size: u32| {
                let pool = SqlitePoolOptions::new().max_connections(size);
                pool.test_before_acquire(false).connect_with(options.clone())
            };
            Ok(Pools::Sqlite { write: pool(1).await?, read: pool(2).await? })
        }
        Location::Postgres(options) => {
            let options = options.disable_statement_logging();
            // A pool would retry a refused connection, and then report only a time-out.
            let first = tokio::time::timeout(TIMEOUT * 3, options.connect()).await;
            first.map_err(io::Error::from)??.close().await?;
            let pool = PgPoolOptions::new().max_connections(10).test_before_acquire(false);
            let pool = pool.before_acquire(|connection, age| {
                Box::pin(
                    async move { Ok(age.idle_for < TIMEOUT || connection.ping().await.is_ok()) },
                )
            });
            Ok(Pools::Postgres(pool.connect_lazy_with(options)))
        }
    }
}

fn migrator(scripts: &[&'static str]) -> Migrator {
    let migration = |(version, sql): (i64, &&'static str)| {
        Migration::new(version, "tpu-auth".into(), MigrationType::Simple, sql.into_sql_str(), false)
    };
    Migrator::with_migrations((1..).zip(scripts).map(migration).collect())
}

fn create_private(path: &std::path::Path) -> io::Result<()> {
    fs::create_dir_all(path.parent().unwrap_or(path))?;
    let mut options = fs::OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    // Closing a handle to a file that is in use would drop this process's SQLite locks on it.
    match options.write(true).create_new(true).open(path) {
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => Err(error),
        _ => Ok(()),
    }
}

pub(super) fn database(error: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> OpenError {
    OpenError::Database(error.into())
}
