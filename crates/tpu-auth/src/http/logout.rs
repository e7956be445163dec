//! Logging out. It has three steps:
//!
//! 1. `POST /auth/logout` deletes our session, and redirects to TPU's logout page.
//! 2. TPU ends its own session. Otherwise the next person at this computer could sign in as this
//!    user without a password. TPU then redirects to `/auth/logged-out`.
//! 3. `/auth/logged-out` redirects to the home page.

use tpu_oauth::Url;

use super::{
    Visitor,
    cookies::SessionCookie,
    links::{LOGGED_OUT_PATH, SWITCH_TO_PARAMETER},
    login_path,
};
use crate::Error;

/// Step 1: ends the session, and returns the URL of TPU's logout page.
///
/// With `switch_to`, the user wants to sign in with another account, and then see the page whose
/// path is in `switch_to`.
pub(super) async fn log_out(visitor: &Visitor, switch_to: Option<&str>) -> Result<Url, Error> {
    // If the database fails here, we return before the cookie is removed, so that the user can try
    // again.
    if let Some(cookie) = visitor.session_cookie() {
        let has_ended = visitor.sessions().log_out(cookie.id.row_id()).await?;
        if has_ended {
            remove_portless_cookie(visitor, cookie);
        }
    }
    let cookies = visitor.cookies();
    visitor.send_cookie(cookies.removal(&cookies.session_name));

    let mut back_from_tpu = visitor.auth().url(LOGGED_OUT_PATH);
    if let Some(page) = switch_to {
        let page = visitor.auth().local_path(page);
        back_from_tpu
            .query_pairs_mut()
            .append_pair(SWITCH_TO_PARAMETER, &page);
    }
    Ok(visitor.sessions().client().logout_url(&back_from_tpu))
}

/// Step 3: returns the page to go to, once the browser is back from TPU.
pub(super) async fn finish_logout(visitor: &Visitor, switch_to: Option<&str>) -> String {
    // This step ends no session, or any site could log our users out with a link to this GET route.
    // It only removes a cookie whose session has ended already.
    if let Some(cookie) = visitor.session_cookie()
        && cookie.name == visitor.cookies().session_name
    {
        let session = visitor.sessions().find(cookie.id.row_id()).await;
        if matches!(session, Ok(None)) {
            visitor.send_cookie(visitor.cookies().removal(cookie.name));
        }
    }

    match switch_to {
        Some(page) => login_path(&visitor.auth().local_path(page)),
        None => "/".into(),
    }
}

/// Ends the session that a browser had before it signed in again.
pub(super) async fn end_replaced_session(visitor: &Visitor) -> Result<(), Error> {
    let Some(cookie) = visitor.session_cookie() else {
        return Ok(());
    };
    let has_ended = visitor.sessions().end_replaced(cookie.id.row_id()).await?;
    if has_ended {
        remove_portless_cookie(visitor, cookie);
    }
    Ok(())
}

/// Removes the cookie of an ended session, if it has the name without a port, which an older
/// version of this crate used.
///
/// Another project on `localhost` may use that name too. So call this only if the cookie's session
/// was in our database, which proves that the cookie is ours.
fn remove_portless_cookie(visitor: &Visitor, cookie: SessionCookie<'_>) {
    if cookie.name != visitor.cookies().session_name {
        visitor.send_cookie(visitor.cookies().removal(cookie.name));
    }
}
