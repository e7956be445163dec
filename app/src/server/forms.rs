//! Without the wasm a form leads to a new page, so its notice waits in the session until then.

use axum::{extract::Request, http::HeaderMap, middleware::Next, response::Response};
use leptos_axum::extract;
use tower_sessions::Session;
use tpu_leptos::{AuthError, auth::Asker};

use crate::notice::Notice;

const NOTICE: &str = "notice";

/// Passes an action's outcome on. A plain form also goes to `page`, which announces it.
pub async fn report<T>(
    outcome: Result<T, impl Into<AuthError>>,
    success: Notice,
    page: &str,
) -> Result<T, AuthError> {
    let outcome = outcome.map_err(Into::into);
    if Asker::of(&extract::<HeaderMap>().await?) == Asker::Person {
        let (session, notice) = (extract::<Session>().await?, Notice::of(&outcome, success));
        session
            .insert(NOTICE, notice)
            .await
            .map_err(|_| AuthError::Unavailable)?;
        leptos_axum::redirect(page);
    }
    outcome
}

/// A layer for the pages: it moves a waiting notice from the session to the request.
pub async fn deliver_notice(session: Session, mut request: Request, next: Next) -> Response {
    // `remove` alone would count as a change, and make every page view a write.
    if request.method().is_safe()
        && let Ok(Some(_)) = session.get_value(NOTICE).await
        && let Ok(Some(notice)) = session.remove::<Notice>(NOTICE).await
    {
        request.extensions_mut().insert(notice);
    }
    next.run(request).await
}
