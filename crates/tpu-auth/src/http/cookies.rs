//! The names and attributes of our cookies, and the session id in one of them.

use axum::http::{HeaderMap, header};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};

use crate::{
    Config,
    config::{Millis, millis},
    store::{Hash, Keys, hash, random},
};

/// The secret in a session cookie. It has no `Debug`, so that it cannot be printed.
#[derive(Clone, Copy)]
pub(super) struct SessionId([u8; 16]);

impl SessionId {
    pub fn random() -> Self {
        Self(random())
    }

    /// A row is filed under a hash, so the database holds no usable cookie.
    pub fn row_id(self) -> Hash {
        hash(&self.0)
    }

    /// A key that only a request with this cookie has.
    pub fn key(self) -> Keys {
        Keys::derived_from(&self.0)
    }
}

pub(super) struct Cookies {
    /// Browsers share cookies between the ports of a host, so on plain http, which means a
    /// developer's machine, this name ends in the port.
    pub session: String,
    /// The name without the port. It is still read, but may be another project's cookie.
    pub portless_session: String,
    /// Each pending sign-in has a cookie of its own, whose name starts with this.
    pub pending: String,
    is_secure: bool,
    session_lifetime: Millis,
}

impl Cookies {
    pub fn new(config: &Config) -> Self {
        let is_secure = config.origin.scheme() == "https";
        // Without the prefix, any sibling host could plant a cookie on us.
        let prefix = if is_secure { "__Host-" } else { "" };
        let port = config
            .origin
            .port()
            .filter(|_| !is_secure)
            .map(|port| format!("_{port}"));
        Self {
            session: format!("{prefix}tpu_session{}", port.unwrap_or_default()),
            portless_session: format!("{prefix}tpu_session"),
            pending: format!("{prefix}tpu_login_"),
            is_secure,
            session_lifetime: millis(config.max_session_age),
        }
    }

    /// The session id that a request brings, and the name of its cookie.
    pub fn find_session<'a>(&self, headers: &'a HeaderMap) -> Option<(&'a str, SessionId)> {
        let find = |wanted: &str| read(headers).find(|(name, _)| *name == wanted);
        let (name, value) = find(&self.session).or_else(|| find(&self.portless_session))?;
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(value).ok()?;
        Some((name, SessionId(bytes.try_into().ok()?)))
    }

    /// Unless it is remembered, the cookie ends with the browser. A browser that has too many
    /// cookies drops those of lower priority first.
    pub fn set_session(&self, name: &str, id: SessionId, is_remembered: bool) -> String {
        let lifetime = is_remembered.then_some(self.session_lifetime);
        self.set(name, &BASE64_URL_SAFE_NO_PAD.encode(id.0), lifetime) + "; Priority=High"
    }

    /// Lax, because the callback is a navigation from another site.
    pub fn set(&self, name: &str, value: &str, lifetime: Option<Millis>) -> String {
        let secure = if self.is_secure { "; Secure" } else { "" };
        let max_age = lifetime.map(|lifetime| format!("; Max-Age={}", (lifetime + 999) / 1000));
        format!(
            "{name}={value}; HttpOnly; SameSite=Lax{secure}; Path=/{}",
            max_age.unwrap_or_default()
        )
    }

    /// With every attribute, or the browser would keep a `__Host-` cookie.
    pub fn remove(&self, name: &str) -> String {
        self.set(name, "", Some(0))
    }
}

/// Splits bytes, not text, so that another app's odd cookie cannot hide ours.
pub(super) fn read(headers: &HeaderMap) -> impl Iterator<Item = (&str, &str)> {
    let lines = headers.get_all(header::COOKIE).into_iter();
    let pairs = lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    pairs.filter_map(|pair| str::from_utf8(pair).ok()?.trim().split_once('='))
}
