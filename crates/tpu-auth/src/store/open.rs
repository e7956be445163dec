//! The ways to open the store.

use super::{
    Keys, Location, Store, connection::Connection, database_error, files, key_rotation, schema,
};
use crate::{Config, OpenError};

/// Creates and migrates as needed, and moves the rows to the newest key.
pub(crate) async fn open_to_serve(config: &Config) -> Result<Store, OpenError> {
    let location = Location::parse(&config.database_url)?;
    for option in location.ignored_options() {
        tracing::warn!(option, "this option of the database URL is not honoured");
    }
    if let Location::Sqlite(path) = &location {
        files::create_private(path)?;
        if config.keys.is_none() {
            Keys::create_if_missing(&path.with_extension("key"))?;
        }
    }
    let no_keys = || OpenError::Setting("with PostgreSQL, the keys must be given".into());
    let keys = keys(config, &location)?.ok_or_else(no_keys)?;
    let moved = set_up(&location, &keys)
        .await
        .map_err(|error| files::explain(&location, error))?;
    // A database in which rows have just moved has been in service. Any other has to prove itself.
    if moved == 0 {
        let trial = Store::new(location.clone(), None);
        trial.check_usable().await?;
        trial.close().await;
    }
    Ok(Store::new(location, Some(keys)))
}

/// Returns how many rows have moved to the newest key.
async fn set_up(location: &Location, keys: &Keys) -> Result<usize, OpenError> {
    let (mut connection, _) = connect(location).await?;
    schema::migrate(&mut connection)
        .await
        .map_err(database_error)?;
    key_rotation::check_keys(
        connection.run(key_rotation::KEYS_IN_USE, &[], false).await,
        Some(keys),
    )?;
    let moved = key_rotation::reseal_all(&mut connection, keys)
        .await
        .map_err(database_error)?;
    connection.close().await;
    Ok(moved)
}

/// Creates nothing and does without keys. `None` if no app has set the database up.
pub(crate) async fn open_to_inspect(config: &Config) -> Result<Option<Store>, OpenError> {
    let location = Location::parse(&config.database_url)?;
    if is_absent(&location) {
        return Ok(None);
    }
    let keys = keys(config, &location)?;
    let connected = connect(&location).await;
    let (connection, has_schema) = connected.map_err(|error| files::explain(&location, error))?;
    connection.close().await;
    Ok(has_schema.then(|| Store::new(location, keys)))
}

/// Whether [`open_to_serve`] may create and migrate what it needs to. It leaves nothing behind.
pub(crate) async fn rehearse(config: &Config) -> Result<(), OpenError> {
    let location = Location::parse(&config.database_url)?;
    if let Location::Sqlite(path) = &location {
        files::check_folder(path)?;
    }
    if is_absent(&location) {
        return Ok(());
    }
    let migrate = async {
        let (mut connection, _) = connect(&location).await?;
        connection
            .limit_statements()
            .await
            .map_err(database_error)?;
        schema::rehearse(&mut connection)
            .await
            .map_err(database_error)?;
        connection.close().await;
        Ok(())
    };
    migrate
        .await
        .map_err(|error| files::explain(&location, error))
}

fn is_absent(location: &Location) -> bool {
    matches!(location, Location::Sqlite(path) if path.try_exists().is_ok_and(|it| !it))
}

/// Also tells whether the database has a schema.
async fn connect(location: &Location) -> Result<(Connection, bool), OpenError> {
    let mut connection = Connection::open(location).await.map_err(database_error)?;
    schema::refuse_transaction_pooling(&mut connection, location).await?;
    let has_schema = schema::exists(&mut connection).await?;
    Ok((connection, has_schema))
}

fn keys(config: &Config, location: &Location) -> Result<Option<Keys>, OpenError> {
    match (&config.keys, location) {
        (None, Location::Sqlite(path)) => {
            let path = path.with_extension("key");
            path.exists().then(|| Keys::read(&path)).transpose()
        }
        (keys, _) => Ok(keys.clone()),
    }
}
