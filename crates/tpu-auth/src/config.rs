//! The settings of an app's sessions, and the simple rules that follow directly from them.

use std::{
    num::NonZeroU16,
    time::{Duration, SystemTime},
};

use ipnet::IpNet;
use tpu_oauth::{Secret, Url, User};

use crate::{
    Clock, Keys,
    clock::{Millis, millis},
};

/// The settings of an [`Auth`](crate::Auth).
///
/// [`Auth::from_env`](crate::Auth::from_env) reads them from the environment. To set them in code,
/// start with [`Config::new`], and change the fields that you need:
///
/// ```
/// use std::time::Duration;
///
/// use tpu_auth::Config;
///
/// let mut config = Config::new("https://app.example.tpu.ru".parse()?);
/// config.idle_timeout = Duration::from_secs(2 * 3600);
/// config.allow = vec!["ivanov".into(), "1002".into()];
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The app's origin (scheme, host and port) as browsers see it. No request header overrides it.
    pub origin: Url,
    /// Where sessions are stored: `sqlite:PATH` or `postgres://…`. Default:
    /// `sqlite:data/portal.db`.
    pub database_url: Secret,
    /// The keys that encrypt what is stored. PostgreSQL requires them. With SQLite, the default is
    /// a key file beside the database.
    pub keys: Option<Keys>,
    /// A session ends after this long without activity. Default: 12 hours.
    pub idle_timeout: Duration,
    /// A session ends at this age, however active its user is. Default: 7 days.
    pub max_session_age: Duration,
    /// How often we ask TPU whether a session that is in use is still valid. Default: 5 minutes.
    pub recheck_interval: Duration,
    /// If TPU has not confirmed a session for this long, its requests get 503 until TPU does.
    /// Default: 24 hours.
    pub max_unconfirmed: Duration,
    /// How many calls to TPU this process may have in flight to refresh or recheck sessions. Sign-ins
    /// get as many again, and the REST API twice as many. Further calls wait. Default: 64.
    pub max_tpu_calls: NonZeroU16,
    /// Whether the session cookie is kept after the browser closes. Default: [`Remember::Ask`].
    pub remember: Remember,
    /// Whether handlers can extract a `tower_sessions::Session` for the app's own data. That data
    /// ends when the user's session ends. Default: no.
    pub app_sessions: bool,
    /// The logins and user ids that may sign in. Default: empty, which means everyone.
    pub allow: Vec<String>,
    /// The ids of the OAuth clients whose access tokens we accept in an `Authorization: Bearer`
    /// header. The token must be a user's, and not the client's own. Default: none.
    pub bearer_clients: Vec<String>,
    /// The reverse proxies whose `X-Forwarded-For` header we trust. Default: none.
    pub trusted_proxies: Vec<IpNet>,
    /// The paths of TPU's REST API that `GET /tpu-api/…` passes on to TPU. Default: `auth/user`,
    /// `student/info`.
    pub api_paths: Vec<String>,
    /// The page that a sign-in leads to if the sign-in link names no page. Default: `/`.
    pub landing_path: String,
    /// The source of the current time. Default: the system's clock.
    pub clock: Clock,
    /// The portal turns this off, because it has error pages of its own. It is not public API.
    #[doc(hidden)]
    pub plain_error_pages: bool,
}

impl Config {
    /// Returns the default settings for an app at `origin`.
    pub fn new(origin: Url) -> Self {
        Self {
            origin,
            database_url: "sqlite:data/portal.db".into(),
            keys: None,
            idle_timeout: Duration::from_secs(12 * 3600),
            max_session_age: Duration::from_secs(7 * 24 * 3600),
            recheck_interval: Duration::from_secs(5 * 60),
            max_unconfirmed: Duration::from_secs(24 * 3600),
            max_tpu_calls: NonZeroU16::new(64).expect("a valid constant"),
            remember: Remember::Ask,
            app_sessions: false,
            allow: Vec::new(),
            bearer_clients: Vec::new(),
            trusted_proxies: Vec::new(),
            api_paths: vec!["auth/user".into(), "student/info".into()],
            landing_path: "/".into(),
            clock: Clock::new(SystemTime::now),
            plain_error_pages: true,
        }
    }

    pub(crate) fn allows(&self, user: &User) -> bool {
        self.allow.is_empty() || self.allow.iter().any(|entry| names_user(entry, user))
    }

    pub(crate) fn expiry_cutoffs(&self, now: Millis) -> ExpiryCutoffs {
        ExpiryCutoffs {
            seen_at: now - millis(self.idle_timeout),
            created_at: now - millis(self.max_session_age),
        }
    }
}

/// A session has expired if either of its times is at or before the cutoff of the same name.
#[derive(Clone, Copy)]
pub(crate) struct ExpiryCutoffs {
    pub seen_at: Millis,
    pub created_at: Millis,
}

impl ExpiryCutoffs {
    pub fn has_expired(self, created_at: Millis, seen_at: Millis) -> bool {
        seen_at <= self.seen_at || created_at <= self.created_at
    }
}

/// Whether the session cookie is kept after the browser closes.
///
/// TPU's form has a "remember me" box of its own, but TPU does not tell us what the user chose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Remember {
    /// The cookie is kept only if the user asks for that. This is the safe choice where computers
    /// are shared.
    Ask,
    /// Everyone's cookie is kept.
    Always,
    /// Nobody's cookie is kept.
    Never,
}

impl Remember {
    /// Whether to remember a user who has, or has not, asked for it.
    pub(crate) fn decide(self, is_wanted: bool) -> bool {
        match self {
            Self::Ask => is_wanted,
            Self::Always => true,
            Self::Never => false,
        }
    }
}

/// Whether an entry of an allow list is this user's id or login.
///
/// A number is compared only with the id, so that the entry `1002` does not also admit another user
/// whose login is "1002".
pub(crate) fn names_user(entry: &str, user: &User) -> bool {
    match entry.parse::<i64>() {
        Ok(id) => id == user.user_id,
        Err(_) => user
            .login
            .as_ref()
            .is_some_and(|login| login.eq_ignore_ascii_case(entry)),
    }
}
