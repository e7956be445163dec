//! Without the wasm a form leads to a new page, so its notice waits in the session until then.

use axum::http::HeaderMap;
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
        session.insert(NOTICE, notice).await.map_err(|_| AuthError::Unavailable)?;
        leptos_axum::redirect(page);
    }
    outcome
}

pub async fn take_notice() -> Result<Option<Notice>, AuthError> {
    let session: Session = extract().await?;
    // `remove` alone would count as a change, and make every page view a write.
    let notice = match session.get_value(NOTICE).await {
        Ok(None) => Ok(None),
        _ => session.remove(NOTICE).await,
    };
    notice.map_err(|_| AuthError::Unavailable)
}
