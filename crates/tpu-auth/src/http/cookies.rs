//! The names and attributes of our cookies ([RFC 6265 §4.1]), and the session id in one of them.
//!
//! `SameSite` and the `__Host-` prefix are defined in that RFC's successor, [RFC 6265bis].
//!
//! [RFC 6265 §4.1]: https://www.rfc-editor.org/rfc/rfc6265#section-4.1
//! [RFC 6265bis]: https://datatracker.ietf.org/doc/html/draft-ietf-httpbis-rfc6265bis

use axum::http::{HeaderMap, header};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use cookie::{Cookie, SameSite, time::Duration};

use super::old_formats;
use crate::{
    Config, Keys,
    clock::{Millis, SECOND, millis},
    crypto::{hash, random},
    session::RowId,
};

/// The random value in a session cookie. Whoever has it is signed in, so it has no `Debug` and
/// cannot be printed by accident.
#[derive(Clone, Copy)]
pub(super) struct SessionId([u8; 16]);

impl SessionId {
    pub fn random() -> Self {
        Self(random())
    }

    /// The database stores only this hash of the id, so nobody can sign in with a stolen copy of
    /// the database.
    pub fn row_id(self) -> RowId {
        hash(&self.0)
    }

    /// Derives an encryption key that only a request with this cookie can have.
    pub fn key(self) -> Keys {
        Keys::derived_from(&self.0)
    }
}

/// The session cookie that a request has brought.
#[derive(Clone, Copy)]
pub(super) struct SessionCookie<'a> {
    pub name: &'a str,
    pub id: SessionId,
}

/// Builds the `Set-Cookie` headers of one app.
pub(super) struct Cookies {
    /// The name of the session cookie.
    pub session_name: String,
    /// The name of the cookie that marks an unfinished logout.
    pub logout_name: String,
    /// The name of each state cookie begins with this.
    pub state_name_prefix: String,
    is_https: bool,
    max_session_age: Millis,
}

impl Cookies {
    pub fn new(config: &Config) -> Self {
        let is_https = config.origin.scheme() == "https";
        // A browser accepts a cookie with this prefix only from our own host. Without it, any other
        // host under tpu.ru could set a cookie that the browser then sends to us:
        // https://www.rfc-editor.org/rfc/rfc6265#section-8.6
        let prefix = if is_https { "__Host-" } else { "" };

        // Plain http means a developer's machine, where several apps run on different ports.
        // Browsers share cookies between ports, so the port goes into the name:
        // https://www.rfc-editor.org/rfc/rfc6265#section-8.5
        let suffix = match config.origin.port() {
            Some(port) if !is_https => format!("_{port}"),
            _ => String::new(),
        };

        Self {
            session_name: format!("{prefix}tpu_session{suffix}"),
            logout_name: format!("{prefix}tpu_logout{suffix}"),
            state_name_prefix: format!("{prefix}tpu_login_"),
            is_https,
            max_session_age: millis(config.max_session_age),
        }
    }

    pub fn find_session(&self, headers: &HeaderMap) -> Option<SessionCookie<'_>> {
        let (name, value) = match find(headers, &self.session_name) {
            Some(value) => (self.session_name.as_str(), value),
            None => old_formats::find_portless_cookie(self, headers)?,
        };
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(value).ok()?;
        let id = SessionId(bytes.try_into().ok()?);
        Some(SessionCookie { name, id })
    }

    /// Builds the session cookie. Unless the user is remembered, it ends when the browser closes.
    pub fn session_cookie(&self, name: &str, id: SessionId, is_remembered: bool) -> String {
        let value = BASE64_URL_SAFE_NO_PAD.encode(id.0);
        let lifetime = is_remembered.then_some(self.max_session_age);
        // When Chromium has too many cookies for a site, it drops those of lower priority first.
        format!("{}; Priority=High", self.cookie(name, &value, lifetime))
    }

    /// Builds a cookie with our attributes. Without a lifetime, it ends when the browser closes.
    pub fn cookie(&self, name: &str, value: &str, lifetime: Option<Millis>) -> String {
        let mut cookie = Cookie::build((name, value))
            // Scripts cannot read it: https://www.rfc-editor.org/rfc/rfc6265#section-4.1.2.6
            .http_only(true)
            // It never travels unencrypted: https://www.rfc-editor.org/rfc/rfc6265#section-4.1.2.5
            .secure(self.is_https)
            // With `Strict`, the browser would omit the cookie when TPU's site redirects to us.
            .same_site(SameSite::Lax)
            .path("/")
            .build();
        if let Some(lifetime) = lifetime {
            let seconds_rounded_up = (lifetime + SECOND - 1) / SECOND;
            cookie.set_max_age(Duration::seconds(seconds_rounded_up));
        }
        cookie.to_string()
    }

    /// Builds the header that deletes a cookie ([RFC 6265 §5.2.2]). It repeats the attributes,
    /// because a browser ignores this header if the name begins with `__Host-` and `Secure` or
    /// `Path=/` is missing.
    ///
    /// [RFC 6265 §5.2.2]: https://www.rfc-editor.org/rfc/rfc6265#section-5.2.2
    pub fn removal(&self, name: &str) -> String {
        self.cookie(name, "", Some(0))
    }
}

/// Returns the value of the request's first cookie with this name.
pub(super) fn find<'a>(headers: &'a HeaderMap, wanted: &str) -> Option<&'a str> {
    let (_, value) = all(headers).find(|(name, _)| *name == wanted)?;
    Some(value)
}

/// Returns the name and value of each cookie in the request.
///
/// The header is split as bytes and not as text. Another app on our host may have set a cookie that
/// is not valid UTF-8, and reading the whole header as text would then fail, and lose our cookies
/// too.
pub(super) fn all(headers: &HeaderMap) -> impl Iterator<Item = (&str, &str)> {
    headers
        .get_all(header::COOKIE)
        .into_iter()
        .flat_map(|line| line.as_bytes().split(|byte| *byte == b';'))
        .filter_map(|pair| str::from_utf8(pair).ok())
        .filter_map(|pair| pair.trim().split_once('='))
}
