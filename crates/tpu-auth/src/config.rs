use std::{
    fmt,
    sync::Arc,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use ipnet::IpNet;
use tpu_oauth::{Secret, Url, User};

use crate::Keys;

/// The settings of an [`Auth`](crate::Auth). Start with [`Config::new`] and change what you need.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The app's origin as browsers see it. No request header ever overrides it.
    pub origin: Url,
    /// `sqlite:PATH` or `postgres://…`. Default: `sqlite:data/portal.db`.
    pub database_url: Secret,
    /// Encrypt what is stored. Required with PostgreSQL; with SQLite the default is a key file
    /// beside the database.
    pub keys: Option<Keys>,
    /// A sign-in ends after this long without activity. Default: 12 hours.
    pub idle_timeout: Duration,
    /// A sign-in ends at this age, however active. Default: 7 days.
    pub max_session_age: Duration,
    /// How often a sign-in in use is confirmed with the provider. Default: 5 minutes.
    pub recheck_interval: Duration,
    /// A sign-in that the provider has not confirmed for this long gets 503 until it does.
    /// Default: 24 hours.
    pub max_unconfirmed: Duration,
    /// Whether the cookie outlives the browser. Default: [`Remember::Ask`].
    pub remember: Remember,
    /// Whether handlers can extract a `tower_sessions::Session` for the app's own data, which
    /// lives and ends with the sign-in. Default: no.
    pub app_sessions: bool,
    /// The logins and user ids that may enter. Default: empty, which means everyone.
    pub allow: Vec<String>,
    /// The clients whose personal tokens count as a sign-in. Default: none.
    pub bearer_clients: Vec<String>,
    /// The proxies whose `X-Forwarded-For` is believed. Default: none.
    pub trusted_proxies: Vec<IpNet>,
    /// The REST methods that `GET /tpu-api/…` passes on. Default: `auth/user`, `student/info`.
    pub api_paths: Vec<String>,
    /// Where a sign-in lands if it names no page. Default: `/`.
    pub landing_path: String,
    /// Default: the system's.
    pub clock: Clock,
}

impl Config {
    /// The default settings for an app at `origin`.
    pub fn new(origin: Url) -> Self {
        Self {
            origin,
            database_url: "sqlite:data/portal.db".into(),
            keys: None,
            idle_timeout: Duration::from_secs(12 * 3600),
            max_session_age: Duration::from_secs(7 * 24 * 3600),
            recheck_interval: Duration::from_secs(5 * 60),
            max_unconfirmed: Duration::from_secs(24 * 3600),
            remember: Remember::Ask,
            app_sessions: false,
            allow: Vec::new(),
            bearer_clients: Vec::new(),
            trusted_proxies: Vec::new(),
            api_paths: vec!["auth/user".into(), "student/info".into()],
            landing_path: "/".into(),
            clock: Clock::new(SystemTime::now),
        }
    }

    pub(crate) fn allows(&self, user: &User) -> bool {
        self.allow.is_empty() || self.allow.iter().any(|entry| names_user(entry, user))
    }

    pub(crate) fn keeps(&self, created_at: Millis, seen_at: Millis, now: Millis) -> bool {
        let (idle_cutoff, age_cutoff) = self.cutoffs(now);
        seen_at > idle_cutoff && created_at > age_cutoff
    }

    /// A sign-in is over if it was last seen at or before the first time, or made at or before
    /// the second.
    pub(crate) fn cutoffs(&self, now: Millis) -> (Millis, Millis) {
        (
            now - millis(self.idle_timeout),
            now - millis(self.max_session_age),
        )
    }
}

/// Whether the session cookie outlives the browser. TPU does not tell us what the user answered
/// to its own "remember me".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Remember {
    /// Only if the user chooses so, which is the safe way on a shared computer.
    Ask,
    /// For everyone.
    Always,
    /// For nobody.
    Never,
}

impl Remember {
    pub(crate) fn decide(self, is_wanted: bool) -> bool {
        self == Self::Always || self == Self::Ask && is_wanted
    }
}

/// A number names a user id only, so that nobody gets in by a login that looks like one.
pub(crate) fn names_user(entry: &str, user: &User) -> bool {
    match entry.parse::<i64>() {
        Ok(id) => id == user.user_id,
        Err(_) => user
            .login
            .as_ref()
            .is_some_and(|login| login.eq_ignore_ascii_case(entry)),
    }
}

/// The source of the time, so that tests of expiry need not sleep.
#[derive(Clone)]
pub struct Clock(Arc<dyn Fn() -> SystemTime + Send + Sync>);

impl Clock {
    /// A clock that asks `now`.
    pub fn new(now: impl Fn() -> SystemTime + Send + Sync + 'static) -> Self {
        Self(Arc::new(now))
    }

    pub(crate) fn now(&self) -> Millis {
        millis(self.0().duration_since(UNIX_EPOCH).unwrap_or_default())
    }
}

impl fmt::Debug for Clock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Clock")
    }
}

/// A duration, or a time since the Unix epoch.
pub(crate) type Millis = i64;

/// Capped far enough below the limit that sums cannot overflow.
pub(crate) fn millis(duration: Duration) -> Millis {
    duration.as_millis().min(1 << 60) as Millis
}
