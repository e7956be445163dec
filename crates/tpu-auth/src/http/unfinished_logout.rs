//! The rule for shared computers: **a browser whose session was ended on purpose goes through TPU's
//! logout before it signs in again.**
//!
//! TPU has a session of its own in that browser. While that one lives, TPU asks for no password, and
//! the next person at the computer would be signed in as the last one. Only the browser can end it,
//! by a visit to TPU's logout page. Until it has come back from there, its logout is *unfinished*.
//! We know that in one of two ways:
//!
//! - A logout sets the **logout cookie**, and `/auth/logged-out` removes it.
//! - The browser has the cookie of a session that the database records as ended on purpose. That
//!   covers "End" on another device, an administrator's command, and a logout whose reply was lost.
//!
//! Setting the logout cookie also protects the Back button. Chromium keeps even a `no-store` page
//! in its back/forward cache until a cookie is set, and a deletion does not count.
//!
//! TPU may never send the browser back from its logout page, and that must lock nobody out. So we
//! send it there twice at most, and [`Stage`] counts the visits. The second visit waits for the
//! callback, which proves that TPU is working. So sign-ins during an outage do not use it up.

use tpu_oauth::Url;

use super::{Visitor, asker, cookies};
use crate::{
    Error,
    clock::{HOUR, Millis},
};

/// The cookie must outlive TPU's session, which may survive the closing of the browser.
const COOKIE_LIFETIME: Millis = 365 * 24 * HOUR;

/// How far an unfinished logout has got.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stage {
    /// No sign-in has started since. The next one goes to TPU's logout page first.
    NotRetried,
    /// The next sign-in goes to TPU's form. If TPU does not show it, the callback retries the logout.
    RetriedOnce,
    /// TPU signs people in, but its logout page does not work. The next sign-in is an ordinary one.
    RetriedTwice,
}

impl Stage {
    const ALL: [Self; 3] = [Self::NotRetried, Self::RetriedOnce, Self::RetriedTwice];

    fn cookie_value(self) -> &'static str {
        match self {
            Self::NotRetried => "0",
            Self::RetriedOnce => "1",
            Self::RetriedTwice => "2",
        }
    }
}

/// Returns the stage of this browser's unfinished logout, if it has one.
pub(super) async fn stage(visitor: &Visitor) -> Result<Option<Stage>, Error> {
    if let Some(stage) = stage_in_cookie(visitor) {
        return Ok(Some(stage));
    }
    let Some(cookie) = visitor.session_cookie() else {
        return Ok(None);
    };

    let id = cookie.id.row_id();
    let was_ended = visitor.sessions().was_ended_on_purpose(id).await?;
    Ok(was_ended.then_some(Stage::NotRetried))
}

/// Like [`stage`], but it does not ask the database.
pub(super) fn stage_in_cookie(visitor: &Visitor) -> Option<Stage> {
    let value = cookies::find(visitor.headers(), &visitor.cookies().logout_name)?;
    Stage::ALL
        .into_iter()
        .find(|stage| stage.cookie_value() == value)
}

/// Whether a sign-in that is starting must go to TPU's logout page in place of TPU's form.
pub(super) fn must_retry_at_start(visitor: &Visitor, stage: Option<Stage>) -> bool {
    // Only a browser is sent there. Test helpers log out without following the redirect, and then
    // expect a sign-in to lead straight to the form.
    stage == Some(Stage::NotRetried) && asker::is_browser(visitor.headers())
}

/// Whether a callback must go to TPU's logout page, because its code may be the last user's.
///
/// `began_during_logout` comes from the sign-in's own state cookie. Another tab may have changed
/// the logout cookie after TPU issued this code.
pub(super) async fn must_retry_at_callback(
    visitor: &Visitor,
    began_during_logout: bool,
) -> Result<bool, Error> {
    if !asker::is_browser(visitor.headers()) || has_seen_tpu_form(visitor) {
        return Ok(false);
    }
    Ok(began_during_logout || stage(visitor).await? == Some(Stage::NotRetried))
}

/// Whether the user has come from a page of TPU. When TPU's session signs someone in, the browser
/// only follows redirects, and `Referer` still names the page on which the sign-in began.
fn has_seen_tpu_form(visitor: &Visitor) -> bool {
    let tpu_origin = visitor.sessions().client().config().oauth_url.origin();
    let referer = visitor.header("referer").unwrap_or_default();
    Url::parse(referer).is_ok_and(|page| page.origin() == tpu_origin)
}

/// Notes in the browser that a logout has begun.
pub(super) fn begin(visitor: &Visitor) {
    // The rule holds only for browsers, but any client with a `User-Agent` gets the cookie. In a
    // Playwright test, such a client shares its cookies with a browser.
    let has_user_agent = visitor.header("user-agent").is_some();
    if has_user_agent || asker::is_browser(visitor.headers()) {
        set_stage(visitor, Stage::NotRetried);
    }
}

pub(super) fn set_stage(visitor: &Visitor, stage: Stage) {
    let cookies = visitor.cookies();
    let lifetime = Some(COOKIE_LIFETIME);
    visitor.send_cookie(cookies.cookie(&cookies.logout_name, stage.cookie_value(), lifetime));
}

/// Removes the logout cookie, because the browser is back from TPU or has a new session.
pub(super) fn end(visitor: &Visitor) {
    if stage_in_cookie(visitor).is_some() {
        let cookies = visitor.cookies();
        visitor.send_cookie(cookies.removal(&cookies.logout_name));
    }
}
