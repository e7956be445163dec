//! Logging out. It has three steps:
//!
//! 1. `POST /auth/logout` deletes our session, and redirects to TPU's logout page.
//! 2. TPU ends its own session. Otherwise the next person at this computer could sign in as this
//!    user without a password. TPU then redirects to `/auth/logged-out`.
//! 3. `/auth/logged-out` redirects to the home page.
//!
//! If the browser never gets to step 3, its next sign-in repeats step 2: see `unfinished_logout.rs`.

use tpu_oauth::Url;

use super::{
    Visitor,
    cookies::SessionCookie,
    links::{LOGGED_OUT_PATH, REMEMBER_PARAMETER, SWITCH_TO_PARAMETER},
    login_path, old_formats,
    unfinished_logout::{self, Stage},
};
use crate::Error;

/// A sign-in that starts when the browser is back from TPU's logout page, as after "Switch account".
pub(super) struct NextSignIn {
    /// The page to show after that sign-in.
    pub return_to: String,
    /// Whether the user wants to stay signed in after closing the browser.
    pub remember: bool,
}

/// Step 1: ends the session, and returns the URL of TPU's logout page.
pub(super) async fn log_out(visitor: &Visitor, next: Option<NextSignIn>) -> Result<Url, Error> {
    // If the database fails here, we return before the cookie is removed, so that the user can try
    // again.
    if let Some(cookie) = visitor.session_cookie() {
        let has_ended = visitor.sessions().log_out(cookie.id.row_id()).await?;
        if has_ended {
            old_formats::remove_portless_cookie(visitor, cookie);
        }
    }
    let cookies = visitor.cookies();
    visitor.send_cookie(cookies.removal(&cookies.session_name));
    unfinished_logout::begin(visitor);

    Ok(tpu_logout_url(visitor, next.as_ref()))
}

/// Step 3: returns the page to go to, once the browser is back from TPU.
pub(super) async fn finish_logout(visitor: &Visitor, next: Option<NextSignIn>) -> String {
    unfinished_logout::end(visitor);

    // This step ends no session, or any site could log our users out with a link to this GET route.
    // It only removes a cookie whose session has ended already.
    if let Some(cookie) = visitor.session_cookie()
        && is_our_ended_session(visitor, cookie).await == Ok(true)
    {
        visitor.send_cookie(visitor.cookies().removal(cookie.name));
    }

    let Some(next) = next else {
        return "/".into();
    };
    let login = login_path(&visitor.auth().local_path(&next.return_to));
    if next.remember {
        format!("{login}&{REMEMBER_PARAMETER}=1")
    } else {
        login
    }
}

/// Repeats step 2 of an unfinished logout, which then reaches `stage`. Returns the URL of TPU's
/// logout page.
pub(super) fn retry_at_tpu(visitor: &Visitor, next: &NextSignIn, stage: Stage) -> Url {
    tracing::info!("an unfinished logout; going to TPU's logout before the sign-in");
    unfinished_logout::set_stage(visitor, stage);
    tpu_logout_url(visitor, Some(next))
}

fn tpu_logout_url(visitor: &Visitor, next: Option<&NextSignIn>) -> Url {
    let mut back_from_tpu = visitor.auth().url(LOGGED_OUT_PATH);
    if let Some(next) = next {
        let page = visitor.auth().local_path(&next.return_to);
        let mut query = back_from_tpu.query_pairs_mut();
        query.append_pair(SWITCH_TO_PARAMETER, &page);
        if next.remember {
            query.append_pair(REMEMBER_PARAMETER, "1");
        }
    }
    visitor.sessions().client().logout_url(&back_from_tpu)
}

async fn is_our_ended_session(visitor: &Visitor, cookie: SessionCookie<'_>) -> Result<bool, Error> {
    let id = cookie.id.row_id();
    // The record comes first, because this process may still have the session in its cache.
    if visitor.sessions().was_ended_on_purpose(id).await? {
        return Ok(true);
    }
    let has_our_name = !old_formats::is_portless(visitor, cookie);
    Ok(has_our_name && visitor.sessions().find(id).await?.is_none())
}
