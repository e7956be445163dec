//! Reads the cookies of earlier releases, so that an upgrade signs nobody out.
//!
//! - On plain http, the session cookie's name had no `_PORT` ending.
//! - The `state` had only its random part, and `return_to` was the last field of the state cookie.
//!
//! An earlier release must read our state cookie too. It knows no prefix for "remember me", which
//! is why that prefix is `+`: it reads the start time `+123` as the number 123.

use axum::http::HeaderMap;

use super::{
    Visitor,
    cookies::{self, Cookies, SessionCookie},
    pending::StateCookie,
};

/// Returns the name and value of a session cookie that has no port in its name.
pub(super) fn find_portless_cookie<'names, 'request>(
    names: &'names Cookies,
    headers: &'request HeaderMap,
) -> Option<(&'names str, &'request str)> {
    let is_part_of_port = |letter: char| letter == '_' || letter.is_ascii_digit();
    let name = names.session_name.trim_end_matches(is_part_of_port);
    Some((name, cookies::find(headers, name)?))
}

/// Removes the cookie of an ended session, if it has no port in its name.
///
/// Another project on `localhost` may use that name too. So call this only if the cookie's session
/// was in our database, which proves that the cookie is ours.
pub(super) fn remove_portless_cookie(visitor: &Visitor, cookie: SessionCookie<'_>) {
    if is_portless(visitor, cookie) {
        visitor.send_cookie(visitor.cookies().removal(cookie.name));
    }
}

/// Whether the cookie has the earlier name, which another project on `localhost` may use too.
pub(super) fn is_portless(visitor: &Visitor, cookie: SessionCookie<'_>) -> bool {
    cookie.name != visitor.cookies().session_name
}

/// Returns the page that the user wanted, for a `state` that does not hold it.
pub(super) fn return_to(cookie: &StateCookie) -> String {
    cookie.last_field.clone()
}
