//! Shows a notice after a form that was sent without the wasm.
//!
//! Such a form leads to a new page (Post/Redirect/Get), so its notice is stored in the session
//! until that page is rendered. Other frameworks call this a flash message.

use axum::{extract::Request, http::HeaderMap, middleware::Next, response::Response};
use leptos_axum::extract;
use tower_sessions::Session;
use tpu_leptos::{AuthError, auth::Asker};

use crate::notice::Notice;

const NOTICE_KEY: &str = "notice";

/// Returns the `result` of a server function. For a form that was sent without the wasm, it also
/// saves the notice, and redirects the browser to `page`.
pub async fn finish_action<T>(
    result: Result<T, impl Into<AuthError>>,
    success: Notice,
    page: &str,
) -> Result<T, AuthError> {
    let result = result.map_err(Into::into);

    let headers: HeaderMap = extract().await?;
    let is_plain_form = Asker::of(&headers) == Asker::Person;
    if is_plain_form {
        save_notice(Notice::for_result(&result, success)).await?;
        leptos_axum::redirect(page);
    }

    result
}

/// A middleware for the pages. It moves a saved notice from the session to the request.
pub async fn deliver_notice(session: Session, mut request: Request, next: Next) -> Response {
    if request.method().is_safe() {
        let notice = take_notice(&session).await;
        if let Some(notice) = notice {
            request.extensions_mut().insert(notice);
        }
    }
    next.run(request).await
}

async fn save_notice(notice: Notice) -> Result<(), AuthError> {
    let session: Session = extract().await?;
    let saved = session.insert(NOTICE_KEY, notice).await;
    saved.map_err(|_| AuthError::Unavailable)
}

async fn take_notice(session: &Session) -> Option<Notice> {
    // `remove` always marks the session as changed, which would make every page view a database
    // write. So this first looks whether there is anything to remove.
    let waiting = session.get_value(NOTICE_KEY).await;
    if !matches!(waiting, Ok(Some(_))) {
        return None;
    }
    session.remove(NOTICE_KEY).await.ok().flatten()
}
