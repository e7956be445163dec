//! The ways to open the store.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::{
    Location, Store,
    connection::{Connection, Param, error_code},
    failure::{self, FailureKind},
    files, health, key_file, key_rotation,
    schema::{self, Schema},
};
use crate::{Config, Keys, OpenError};

/// For how long a start tries again while the database is locked.
const LOCK_RETRY_PERIOD: Duration = Duration::from_secs(30);
const LOCK_RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// Opens the store for an app. It creates or migrates the database, and encrypts the stored
/// sessions with the newest key.
pub(crate) async fn open_to_serve(config: &Config) -> Result<Store, OpenError> {
    let location = Location::parse(&config.database_url)?;
    for option in location.ignored_options() {
        tracing::warn!(option, "this option of the database URL is not honoured");
    }

    match &location {
        Location::Sqlite(path) => files::create_private(path)?,
        Location::Postgres { .. } if config.keys.is_none() => return Err(keys_required()),
        Location::Postgres { .. } => {}
    }

    tracing::info!("opening the database");
    let keys = prepare_when_unlocked(config, &location)
        .await
        .map_err(|error| files::explain_failure(&location, error))?;
    Ok(Store::new(location, Some(keys)))
}

/// Opens the store for a command-line tool. It creates nothing, and works without keys.
///
/// Returns `None` if no app has set the database up yet.
pub(crate) async fn open_to_inspect(config: &Config) -> Result<Option<Store>, OpenError> {
    let location = Location::parse(&config.database_url)?;
    if is_missing_file(&location) {
        return Ok(None);
    }
    let keys = find_keys(config, &location)?;

    let explain = |error| files::explain_failure(&location, error);
    let mut connection = connect(&location).await.map_err(explain)?;
    let schema = Schema::read(&mut connection).await.map_err(explain)?;
    connection.close().await;

    Ok(schema.is_set_up().then(|| Store::new(location, keys)))
}

/// Checks that [`open_to_serve`] would be allowed to create or migrate the database.
pub(crate) async fn check_migrations(config: &Config) -> Result<(), OpenError> {
    let location = Location::parse(&config.database_url)?;
    if let Location::Sqlite(path) = &location {
        files::check_folder(path)?;
    }
    if is_missing_file(&location) {
        return Ok(());
    }
    dry_run_migrations(&location)
        .await
        .map_err(|error| files::explain_failure(&location, error))
}

impl Store {
    /// Migrates the database if it lacks a table, as it may after [`open_to_inspect`].
    pub async fn add_missing_tables(&self) -> Result<(), OpenError> {
        let mut connection = connect(&self.location).await?;
        if !Schema::read(&mut connection).await?.has_latest_tables() {
            schema::migrate(&mut connection).await?;
        }
        connection.close().await;
        Ok(())
    }
}

/// Repeats [`prepare`] while another program holds a lock that it needs.
async fn prepare_when_unlocked(config: &Config, location: &Location) -> Result<Keys, OpenError> {
    let mut locked_since: Option<Instant> = None;
    loop {
        let error = match prepare(config, location).await {
            Err(error) if FailureKind::of(&error) == FailureKind::Locked => error,
            outcome => return outcome,
        };

        match locked_since {
            None => {
                tracing::warn!(
                    "waiting for a lock on the database; a backup or another start may hold it"
                );
                locked_since = Some(Instant::now());
            }
            Some(since) if since.elapsed() >= LOCK_RETRY_PERIOD => return Err(error),
            Some(_) => {}
        }
        sleep(LOCK_RETRY_INTERVAL).await;
    }
}

/// Migrates the database, encrypts its sessions with the newest key, and tests writing. It is safe
/// to interrupt and to repeat. Returns the keys.
async fn prepare(config: &Config, location: &Location) -> Result<Keys, OpenError> {
    let mut connection = connect(location).await?;
    let schema = Schema::read(&mut connection).await?;
    let existing_keys = find_keys(config, location)?;

    // This check comes before any write, so that a start with a wrong or lost key changes nothing.
    if schema.is_set_up() {
        let ids_in_use = connection.run(key_rotation::SELECT_KEY_IDS, &[]).await;
        let ids_in_use = ids_in_use.map_err(failure::of_statement)?;
        key_rotation::check_keys(&ids_in_use, existing_keys.as_ref())?;
    }
    let keys = match existing_keys {
        Some(keys) => keys,
        None => create_keys(location)?,
    };

    if location.is_sqlite() {
        // In this mode, reads do not wait for writes. A restored backup does not have it yet.
        let switched = connection.execute("PRAGMA journal_mode = WAL").await;
        switched.map_err(failure::of_statement)?;
    }
    if !schema.is_up_to_date() {
        tracing::info!("migrating the database");
        schema::migrate(&mut connection).await?;
    }

    let resealed_rows = key_rotation::reseal_all(&mut connection, &keys)
        .await
        .map_err(failure::of_statement)?;
    connection.close().await;

    // If rows were encrypted again with a new key, writing has just worked. Otherwise we test
    // writing before any user needs it.
    if resealed_rows == 0 {
        health::try_writing(location).await?;
    }
    Ok(keys)
}

async fn dry_run_migrations(location: &Location) -> Result<(), OpenError> {
    let mut connection = connect(location).await?;
    let schema = Schema::read(&mut connection).await?;
    if !schema.is_up_to_date() {
        schema::migrate_and_roll_back(&mut connection).await?;
    }
    connection.close().await;
    Ok(())
}

async fn connect(location: &Location) -> Result<Connection, OpenError> {
    let mut connection = Connection::open(location)
        .await
        .map_err(failure::of_statement)?;
    if !location.is_sqlite() {
        refuse_transaction_pooling(&mut connection, location).await?;
        // While `ALTER TABLE` waits for its lock, PostgreSQL makes every other statement on that
        // table wait too. So we give up soon, and the running replicas hardly notice.
        let limited = connection.execute("SET lock_timeout = '200ms'").await;
        limited.map_err(failure::of_statement)?;
    }
    Ok(connection)
}

/// Fails behind a pooler, such as PgBouncer, that is in transaction mode.
///
/// Such a pooler lets two clients share one server connection, where their prepared statements
/// clash. We try to cause such a clash with a second connection. A pooler that keeps track of
/// prepared statements passes this test.
async fn refuse_transaction_pooling(
    first: &mut Connection,
    location: &Location,
) -> Result<(), OpenError> {
    // PostgreSQL's codes for a prepared statement that exists already, or does not exist.
    const CLASH_CODES: [&str; 2] = ["42P05", "26000"];
    const ADVICE: &str = "the database is behind a pooler in transaction mode, which mixes up \
        prepared statements; use session mode (pool_mode = session)";

    let mut second = Connection::open(location)
        .await
        .map_err(failure::of_statement)?;
    for connection in [first, &mut second] {
        match connection.run::<()>("SELECT $1", &[Param::Number(1)]).await {
            Ok(_) => {}
            Err(error) if CLASH_CODES.contains(&error_code(&error).as_str()) => {
                return Err(OpenError::Setting(ADVICE.into()));
            }
            Err(error) => return Err(failure::of_statement(error)),
        }
    }
    second.close().await;
    Ok(())
}

/// Returns the keys from the settings, or else those from SQLite's key file.
fn find_keys(config: &Config, location: &Location) -> Result<Option<Keys>, OpenError> {
    match location {
        Location::Sqlite(path) if config.keys.is_none() => key_file::read(path),
        _ => Ok(config.keys.clone()),
    }
}

/// Creates SQLite's key file, and returns its keys. PostgreSQL has no such file.
fn create_keys(location: &Location) -> Result<Keys, OpenError> {
    let Location::Sqlite(path) = location else {
        return Err(keys_required());
    };
    key_file::create_if_missing(path)?;
    key_file::read(path)?.ok_or_else(keys_required)
}

fn keys_required() -> OpenError {
    OpenError::Setting("with PostgreSQL, the keys must be given".into())
}

fn is_missing_file(location: &Location) -> bool {
    match location {
        Location::Sqlite(path) => matches!(path.try_exists(), Ok(false)),
        Location::Postgres { .. } => false,
    }
}
