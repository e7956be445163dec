//! The cookie of the single-sign-on (SSO) session, which lets a browser skip the login form.

use axum::http::{HeaderMap, header};

const ATTRIBUTES: &str = "Path=/; HttpOnly; SameSite=Lax";
const REMEMBER_SECONDS: u32 = 30 * 24 * 3600;

/// Returns the cookie's name for the emulator on `port`.
///
/// A browser shares cookies between all ports of a host ([RFC 6265 §8.5]). With the port in the
/// name, two emulators do not overwrite each other's cookie.
///
/// [RFC 6265 §8.5]: https://www.rfc-editor.org/rfc/rfc6265#section-8.5
pub(crate) fn name(port: u16) -> String {
    format!("emulator_sso_{port}")
}

/// Returns a `Set-Cookie` value that stores the session id. Without `Max-Age`, the cookie lasts
/// until the browser closes ([RFC 6265 §4.1.2.2]).
///
/// [RFC 6265 §4.1.2.2]: https://www.rfc-editor.org/rfc/rfc6265#section-4.1.2.2
pub(crate) fn set(name: &str, session_id: &str, is_remembered: bool) -> String {
    if is_remembered {
        format!("{name}={session_id}; {ATTRIBUTES}; Max-Age={REMEMBER_SECONDS}")
    } else {
        format!("{name}={session_id}; {ATTRIBUTES}")
    }
}

/// Returns a `Set-Cookie` value that makes the cookie expire at once ([RFC 6265 §5.2.2]).
///
/// [RFC 6265 §5.2.2]: https://www.rfc-editor.org/rfc/rfc6265#section-5.2.2
pub(crate) fn remove(name: &str) -> String {
    format!("{name}=; {ATTRIBUTES}; Max-Age=0")
}

/// Returns the session id from a request's `Cookie` header.
pub(crate) fn read<'a>(name: &str, headers: &'a HeaderMap) -> Option<&'a str> {
    let cookies = headers.get(header::COOKIE)?.to_str().ok()?;
    let prefix = format!("{name}=");
    cookies
        .split(';')
        .find_map(|cookie| cookie.trim().strip_prefix(&prefix))
}
