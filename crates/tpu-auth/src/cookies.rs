//! The names and attributes of our cookies.

use axum::http::{HeaderMap, header};
use tower_sessions::{
    cookie::{Cookie, SameSite, time::Duration},
    session::Id,
};
use tpu_oauth::Url;

use crate::config::Millis;

pub(crate) struct Cookies {
    pub session: String,
    /// Each pending sign-in has a cookie of its own, whose name starts with this.
    pub pending: String,
    is_secure: bool,
}

impl Cookies {
    pub fn new(origin: &Url) -> Self {
        let is_secure = origin.scheme() == "https";
        // Without the prefix, any sibling host could plant a cookie on us.
        let prefix = if is_secure { "__Host-" } else { "" };
        Self {
            session: format!("{prefix}tpu_session"),
            pending: format!("{prefix}tpu_login_"),
            is_secure,
        }
    }

    pub fn session_id(&self, headers: &HeaderMap) -> Option<Id> {
        read(headers).find(|(name, _)| *name == self.session)?.1.parse().ok()
    }

    /// Lax, because the callback is a navigation from another site.
    pub fn set(&self, name: &str, value: &str, lifetime: Millis) -> String {
        Cookie::build((name, value))
            .path("/")
            .http_only(true)
            .secure(self.is_secure)
            .same_site(SameSite::Lax)
            .max_age(Duration::milliseconds(lifetime + 999))
            .to_string()
    }

    /// With every attribute, or the browser would keep a `__Host-` cookie.
    pub fn remove(&self, name: &str) -> String {
        self.set(name, "", 0)
    }
}

/// Splits bytes, not text, so that another app's odd cookie cannot hide ours.
pub(crate) fn read(headers: &HeaderMap) -> impl Iterator<Item = (&str, &str)> {
    let lines = headers.get_all(header::COOKIE).into_iter();
    let pairs = lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    pairs.filter_map(|pair| str::from_utf8(pair).ok()?.trim().split_once('='))
}
