//! Reads the cookies of earlier releases, so that an upgrade signs nobody out.
//!
//! - On plain http, the session cookie's name had no `_PORT` ending.
//! - The `state` had only its random part, and `return_to` was the last field of the state cookie.

use axum::http::HeaderMap;

use super::{
    Visitor,
    cookies::{self, Cookies, SessionCookie},
    pending::StateCookie,
};

/// Returns the name and value of a session cookie that has no port in its name.
pub(super) fn find_session_cookie<'names, 'request>(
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
pub(super) fn remove_session_cookie(visitor: &Visitor, cookie: SessionCookie<'_>) {
    if may_be_another_projects(visitor, cookie) {
        visitor.send_cookie(visitor.cookies().removal(cookie.name));
    }
}

pub(super) fn may_be_another_projects(visitor: &Visitor, cookie: SessionCookie<'_>) -> bool {
    cookie.name != visitor.cookies().session_name
}

/// Returns the page that the user wanted, for a `state` that does not hold it.
pub(super) fn return_to(cookie: Option<&StateCookie>) -> Option<String> {
    Some(cookie?.last_field.clone())
}
