//! The ways to open the store.

use super::{
    Location, Store,
    connection::{Connection, Param, error_code},
    files, key_file, key_rotation, schema,
};
use crate::{Config, Keys, OpenError};

/// Opens the store for an app. It creates or migrates the database, and encrypts the stored
/// sessions with the newest key.
pub(crate) async fn open_to_serve(config: &Config) -> Result<Store, OpenError> {
    let location = Location::parse(&config.database_url)?;
    for option in location.ignored_options() {
        tracing::warn!(option, "this option of the database URL is not honoured");
    }

    if let Location::Sqlite(path) = &location {
        files::create_private(path)?;
        if config.keys.is_none() {
            key_file::create_if_missing(path)?;
        }
    }
    let Some(keys) = find_keys(config, &location)? else {
        return Err(OpenError::Setting(
            "with PostgreSQL, the keys must be given".into(),
        ));
    };

    let resealed_rows = migrate_and_rotate_keys(&location, &keys)
        .await
        .map_err(|error| files::explain_failure(&location, error))?;
    // If rows were encrypted again with a new key, writing has just worked. Otherwise we test
    // writing before any user needs it.
    if resealed_rows == 0 {
        let trial = Store::new(location.clone(), None);
        trial.check_usable().await?;
        trial.close().await;
    }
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
    let has_schema = schema::check_version(&mut connection)
        .await
        .map_err(explain)?;
    connection.close().await;

    Ok(has_schema.then(|| Store::new(location, keys)))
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

/// Returns how many rows were encrypted again with the newest key.
async fn migrate_and_rotate_keys(location: &Location, keys: &Keys) -> Result<usize, OpenError> {
    let mut connection = connect(location).await?;
    schema::check_version(&mut connection).await?;
    schema::migrate(&mut connection)
        .await
        .map_err(OpenError::database)?;

    let ids_in_use = connection.run(key_rotation::SELECT_KEY_IDS, &[]).await;
    key_rotation::check_keys(&ids_in_use.map_err(OpenError::database)?, Some(keys))?;
    let resealed_rows = key_rotation::reseal_all(&mut connection, keys)
        .await
        .map_err(OpenError::database)?;

    connection.close().await;
    Ok(resealed_rows)
}

async fn dry_run_migrations(location: &Location) -> Result<(), OpenError> {
    let mut connection = connect(location).await?;
    schema::check_version(&mut connection).await?;
    connection
        .set_time_limits()
        .await
        .map_err(OpenError::database)?;
    schema::migrate_and_roll_back(&mut connection)
        .await
        .map_err(OpenError::database)?;
    connection.close().await;
    Ok(())
}

async fn connect(location: &Location) -> Result<Connection, OpenError> {
    let mut connection = Connection::open(location)
        .await
        .map_err(OpenError::database)?;
    if !location.is_sqlite() {
        refuse_transaction_pooling(&mut connection, location).await?;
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
        .map_err(OpenError::database)?;
    for connection in [first, &mut second] {
        match connection.run::<()>("SELECT $1", &[Param::Number(1)]).await {
            Ok(_) => {}
            Err(error) if CLASH_CODES.contains(&error_code(&error).as_str()) => {
                return Err(OpenError::Setting(ADVICE.into()));
            }
            Err(error) => return Err(OpenError::database(error)),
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

fn is_missing_file(location: &Location) -> bool {
    match location {
        Location::Sqlite(path) => matches!(path.try_exists(), Ok(false)),
        Location::Postgres { .. } => false,
    }
}
