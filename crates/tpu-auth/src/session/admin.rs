//! Sign-ins as their owner or an administrator sees them.

use std::{
    cmp::Reverse,
    net::IpAddr,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use crate::{
    Config, Error, OpenError,
    config::Millis,
    store::{self, Listed, Location, Store},
};

/// One sign-in, with nothing secret in it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Device {
    /// Names the sign-in, but cannot stand in for its cookie.
    pub id: String,
    /// Whose it is.
    pub user_id: i64,
    /// Their login. This and the next two are unknown without the right key.
    pub login: Option<String>,
    /// The `User-Agent` that signed in.
    pub user_agent: String,
    /// The address that signed in.
    pub address: Option<IpAddr>,
    /// When it signed in.
    pub first_seen: SystemTime,
    /// Its last activity, to the minute.
    pub last_seen: SystemTime,
    /// Whether it is the one that asks.
    pub is_current: bool,
}

impl Device {
    pub(crate) async fn list(
        store: &Store,
        config: &Config,
        user_id: Option<i64>,
        current: &str,
    ) -> Result<Vec<Self>, Error> {
        let time = |at: Millis| UNIX_EPOCH + Duration::from_millis(at.unsigned_abs());
        let describe = |Listed {
                            id,
                            user_id,
                            created_at,
                            seen_at,
                            sign_in,
                        }| {
            let (login, user_agent, address) = sign_in
                .map(|it| (it.user.login, it.user_agent, it.address))
                .unwrap_or_default();
            let (first_seen, last_seen, is_current) =
                (time(created_at), time(seen_at), id == current);
            Self {
                id,
                user_id,
                login,
                user_agent,
                address,
                first_seen,
                last_seen,
                is_current,
            }
        };
        let (now, mut devices) = (config.clock.now(), Vec::new());
        let (mut next, last) = (Some(user_id.unwrap_or(0)), user_id.unwrap_or(i64::MAX));
        while let Some(first) = next.filter(|first| *first <= last) {
            let mut rows = store.page(first..=last).await?;
            next = rows.last().and_then(|row| row.user_id.checked_add(1));
            rows.retain(|row| config.keeps(row.created_at, row.seen_at, now));
            devices.extend(rows.into_iter().map(describe));
        }
        devices.sort_by_key(|it| (it.user_id, !it.is_current, Reverse(it.last_seen)));
        Ok(devices)
    }
}

/// Everyone's sign-ins, for a command line. Running apps see its changes within a second.
pub struct Admin {
    store: Store,
    config: Config,
}

impl Admin {
    /// Opens the database, or returns `None` if no app has set it up yet. It creates and migrates
    /// nothing, and needs neither the provider nor the right keys.
    ///
    /// # Errors
    /// If the database cannot be reached or is from a newer release, or the key file is broken.
    pub async fn open(config: Config) -> Result<Option<Self>, OpenError> {
        Ok(store::open_to_inspect(&config)
            .await?
            .map(|store| Self { store, config }))
    }

    /// The options of the database URL that have no effect, by name.
    ///
    /// # Errors
    /// If the URL cannot work at all.
    pub fn ignored_options(config: &Config) -> Result<Vec<String>, OpenError> {
        Ok(Location::parse(&config.database_url)?
            .ignored_options()
            .to_vec())
    }

    /// Checks that an app could create or migrate the database, and leaves nothing behind.
    ///
    /// # Errors
    /// [`OpenError::Database`] if this user may not.
    pub async fn check_migrations(config: &Config) -> Result<(), OpenError> {
        store::rehearse(config).await
    }

    /// Checks that a sign-in could be stored, and leaves nothing behind.
    ///
    /// # Errors
    /// [`OpenError::Database`] if the server is read-only or the disk is full.
    pub async fn check_writable(&self) -> Result<(), OpenError> {
        self.store.check_usable().await
    }

    /// Checks that the keys open every sign-in.
    ///
    /// # Errors
    /// [`OpenError::WrongKey`] if they do not.
    pub async fn check_keys(&self) -> Result<(), OpenError> {
        self.store.check_keys().await
    }

    /// The live sign-ins of one user, or of all.
    ///
    /// # Errors
    /// [`Error::StoreUnavailable`].
    pub async fn list(&self, user_id: Option<i64>) -> Result<Vec<Device>, Error> {
        Device::list(&self.store, &self.config, user_id, "").await
    }

    /// Ends one user's sign-ins, and counts them.
    ///
    /// # Errors
    /// [`Error::StoreUnavailable`].
    pub async fn revoke(&self, user_id: i64) -> Result<u64, Error> {
        self.store.remove_user(user_id, None).await
    }

    /// Ends everyone's sign-ins, and counts them.
    ///
    /// # Errors
    /// [`Error::StoreUnavailable`].
    pub async fn revoke_all(&self) -> Result<u64, Error> {
        self.store.sweep((Millis::MAX, Millis::MAX)).await
    }
}
