//! The two ways to open the store.

use super::{Keys, Location, Store, connection::Connection, database_error, rotate, schema};
use crate::{Config, OpenError};

/// Creates and migrates as needed, and moves the rows to the newest key.
pub(crate) async fn open_to_serve(config: &Config) -> Result<Store, OpenError> {
    let location = Location::parse(&config.database_url)?;
    for option in location.ignored_options() {
        tracing::warn!(option, "this option of the database URL is not honoured");
    }
    if let Location::Sqlite(path) = &location {
        let failed = |error| database_error(format!("{}: {error}", path.display()));
        schema::create_private_file(path).map_err(failed)?;
        if config.keys.is_none() {
            Keys::create_if_missing(&path.with_extension("key"))?;
        }
    }
    let no_keys = || OpenError::Setting("with PostgreSQL, the keys must be given".into());
    let keys = keys(config, &location)?.ok_or_else(no_keys)?;

    let (mut connection, _) = connect(&location).await?;
    schema::migrate(&mut connection).await.map_err(database_error)?;
    rotate::check_keys(connection.run(rotate::KEYS_IN_USE, &[], false).await, Some(&keys))?;
    rotate::reseal_all(&mut connection, &keys).await.map_err(database_error)?;
    connection.close().await;
    Ok(Store::new(location, Some(keys)))
}

/// Creates nothing and does without keys. `None` if no app has set the database up.
pub(crate) async fn open_to_inspect(config: &Config) -> Result<Option<Store>, OpenError> {
    let location = Location::parse(&config.database_url)?;
    if matches!(&location, Location::Sqlite(path) if path.try_exists().is_ok_and(|it| !it)) {
        return Ok(None);
    }
    let keys = keys(config, &location)?;
    let (connection, has_schema) = connect(&location).await?;
    connection.close().await;
    Ok(has_schema.then(|| Store::new(location, keys)))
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
