//! Sessions as their owner or an administrator sees them.

use std::{cmp::Reverse, net::IpAddr, time::SystemTime};

use crate::{
    Config, Error, OpenError,
    clock::system_time,
    store::{self, Issuer, ListedSession, Location, RowId, Selection, Store},
};

/// One session in a list, such as a page of "your devices". It holds nothing secret.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Device {
    /// Identifies the session. It is only a hash of the session cookie's value, so nobody can sign
    /// in with it, and it is safe to show.
    pub id: String,
    /// The id of the session's user.
    pub user_id: i64,
    /// The user's login. This field and the next two are empty if the session cannot be decrypted.
    pub login: Option<String>,
    /// The `User-Agent` of the browser that signed in.
    pub user_agent: String,
    /// The IP address that signed in.
    pub address: Option<IpAddr>,
    /// When the user signed in.
    pub first_seen: SystemTime,
    /// When the user was last active, to the minute.
    pub last_seen: SystemTime,
    /// Whether this is the session that has asked for the list.
    pub is_current: bool,
}

/// Lists and ends everyone's sessions, for a command-line tool.
///
/// It works on the database directly. Running apps see its changes within a second.
///
/// ```no_run
/// use tpu_auth::{Admin, Config};
///
/// # async fn example(config: Config) -> Result<(), Box<dyn std::error::Error>> {
/// if let Some(admin) = Admin::open(config).await? {
///     let count = admin.revoke(1001).await?;
///     println!("Ended {count} sessions of user 1001");
/// }
/// # Ok(())
/// # }
/// ```
pub struct Admin {
    store: Store,
    config: Config,
}

impl Admin {
    /// Opens the database, or returns `None` if no app has set it up yet.
    ///
    /// It creates and migrates nothing, and needs neither TPU nor the right keys. Only ending
    /// sessions adds a table that is missing.
    ///
    /// # Errors
    /// If the database cannot be reached or is from a newer release, or the key file is broken.
    pub async fn open(config: Config) -> Result<Option<Self>, OpenError> {
        let store = store::open_to_inspect(&config).await?;
        Ok(store.map(|store| Self { store, config }))
    }

    /// Lists the sessions of one user, or of all users with `None`.
    ///
    /// # Errors
    /// [`Error::StoreUnavailable`] if the database fails.
    pub async fn list(&self, user_id: Option<i64>) -> Result<Vec<Device>, Error> {
        list_devices(&self.store, &self.config, user_id, None).await
    }

    /// Ends one user's sessions, and returns how many there were.
    ///
    /// # Errors
    /// [`Error::StoreUnavailable`] if the database fails.
    pub async fn revoke(&self, user_id: i64) -> Result<u64, Error> {
        self.prepare_to_revoke().await?;
        let kept = None;
        let selection = Selection::OfUser { user_id, kept };
        self.store.end_sessions(selection, |_| {}).await
    }

    /// Ends everyone's sessions, and returns how many there were.
    ///
    /// # Errors
    /// [`Error::StoreUnavailable`] if the database fails.
    pub async fn revoke_all(&self) -> Result<u64, Error> {
        self.prepare_to_revoke().await?;
        self.store.end_all_sessions().await
    }

    /// An ended session needs its record, and a database that no app of this release has opened may
    /// lack the table for it.
    async fn prepare_to_revoke(&self) -> Result<(), Error> {
        self.store.add_missing_tables().await.map_err(|error| {
            tracing::error!(?error, "the store failed: it could not be migrated");
            Error::StoreUnavailable
        })
    }

    /// Returns the names of the options in the database URL that have no effect.
    ///
    /// # Errors
    /// If the URL cannot work at all.
    pub fn ignored_options(config: &Config) -> Result<Vec<String>, OpenError> {
        let location = Location::parse(&config.database_url)?;
        Ok(location.ignored_options().to_vec())
    }

    /// Checks that an app could create or migrate the database. It changes nothing.
    ///
    /// # Errors
    /// [`OpenError::Database`] if the user that connects to the database lacks the permission.
    pub async fn check_migrations(config: &Config) -> Result<(), OpenError> {
        store::check_migrations(config).await
    }

    /// Checks that a session could be stored. It changes nothing.
    ///
    /// # Errors
    /// [`OpenError::Database`] if the server is read-only or the disk is full.
    pub async fn check_writable(&self) -> Result<(), OpenError> {
        self.store.check_usable().await
    }

    /// Checks that we have the key of every stored session.
    ///
    /// # Errors
    /// [`OpenError::WrongKey`] if a key is missing.
    pub async fn check_keys(&self) -> Result<(), OpenError> {
        self.store.check_keys().await
    }
}

/// The signed-in user who asks for a list. An administrator is not one, and sees every session.
pub(super) struct Viewer {
    pub session: RowId,
    pub issuer: Issuer,
}

impl Viewer {
    /// The same user id at another provider is another person.
    fn may_see(&self, session: &ListedSession) -> bool {
        let data = session.data.as_ref();
        data.is_none_or(|data| !data.is_foreign(&self.issuer))
    }
}

/// Lists the unexpired sessions of one user, or of all users with `None`.
///
/// They are sorted by user. For each user, the viewer's own comes first, and then the most recently
/// active.
pub(super) async fn list_devices(
    store: &Store,
    config: &Config,
    user_id: Option<i64>,
    viewer: Option<Viewer>,
) -> Result<Vec<Device>, Error> {
    let cutoffs = config.expiry_cutoffs(config.clock.now());
    let current = viewer.as_ref().map(|viewer| hex::encode(viewer.session));
    let mut first_user = user_id.unwrap_or(0);
    let last_user = user_id.unwrap_or(i64::MAX);

    let mut devices = Vec::new();
    loop {
        let page = store.list_sessions(first_user..=last_user).await?;
        let last_listed_user = page.last().map(|session| session.user_id);
        for session in page {
            let is_visible = viewer
                .as_ref()
                .is_none_or(|viewer| viewer.may_see(&session));
            if is_visible && !cutoffs.has_expired(session.created_at, session.seen_at) {
                devices.push(describe(session, current.as_deref()));
            }
        }
        match last_listed_user {
            Some(listed) if listed < last_user => first_user = listed + 1,
            _ => break,
        }
    }

    devices.sort_by_key(|device| {
        (
            device.user_id,
            !device.is_current,
            Reverse(device.last_seen),
        )
    });
    Ok(devices)
}

fn describe(session: ListedSession, current_id: Option<&str>) -> Device {
    let data = session.data.as_ref();
    Device {
        is_current: current_id == Some(&session.id),
        id: session.id,
        user_id: session.user_id,
        login: data.and_then(|data| data.user.login.clone()),
        user_agent: data.map(|data| data.user_agent.clone()).unwrap_or_default(),
        address: data.and_then(|data| data.address),
        first_seen: system_time(session.created_at),
        last_seen: system_time(session.seen_at),
    }
}
