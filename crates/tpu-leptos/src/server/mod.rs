//! What a server function or a rendering page can ask of its request.

mod abandoned;
mod router;
mod status;

use std::sync::{
    Arc, OnceLock,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use axum::{
    http::{HeaderMap, StatusCode, header, request::Parts},
    response::{IntoResponse, Response},
};
use leptos::{
    prelude::{use_context, with_context},
    reactive::computed::suspense::SuspenseContext,
};
use leptos_axum::ResponseOptions;
use parking_lot::Mutex;
pub use router::WithSignIn;
use tpu_auth::{SignedIn, Visitor};

use crate::{AuthError, User};

/// What the router and Leptos tell each other about one request.
#[derive(Default)]
struct Handover {
    /// Resolved before rendering starts, so that the first HTML is right.
    user: Option<User>,
    is_user_shown: AtomicBool,
    /// Set if a redirect to the login may come after the head of the page.
    may_redirect_late: OnceLock<ResponseOptions>,
    response: Mutex<Option<Response>>,
}

/// The signed-in user, in any server function. It counts as activity.
///
/// # Errors
/// [`AuthError::SignedOut`], [`AuthError::NotAllowed`] or an outage. Passed on with `?`, each gets
/// its true status, whatever the function's error type.
pub async fn require_user() -> Result<SignedIn, AuthError> {
    Ok(visitor()?.require().await?)
}

/// Sends `response` in place of what Leptos makes of this request. On a page, call it before the
/// head has left: outside `Suspense`, or under `SsrMode::Async`.
pub fn respond_with(response: impl IntoResponse) {
    if let Some(handover) = extension::<Arc<Handover>>() {
        *handover.response.lock() = Some(response.into_response());
    }
}

pub(crate) fn visitor() -> Result<Visitor, AuthError> {
    extension().ok_or_else(|| {
        leptos::logging::error!("tpu-leptos: the router lacks `.with_sign_in(&auth)`");
        AuthError::Internal
    })
}

pub(crate) fn user_to_show() -> Option<User> {
    let handover = extension::<Arc<Handover>>()?;
    handover.is_user_shown.store(true, Relaxed);
    handover.user.clone()
}

/// `ProtectedRoute` asks for the user inside a `Suspense`, and redirects only once that streams.
pub(crate) fn note_signed_out_read() {
    if use_context::<SuspenseContext>().is_some()
        && let (Some(handover), Some(options)) = (extension::<Arc<Handover>>(), use_context())
    {
        handover.may_redirect_late.get_or_init(|| options);
    }
}

pub(crate) fn forbid_page() {
    if let Some(options) = use_context::<ResponseOptions>() {
        options.set_status(StatusCode::FORBIDDEN);
    }
}

/// Leaves a status that the function has set, and the redirect that a plain form gets.
pub(crate) fn set_error_status(status: StatusCode) {
    let is_form = with_context(|parts: &Parts| leptos_redirects(&parts.headers));
    if let (Some(false), Some(options)) = (is_form, use_context::<ResponseOptions>())
        && let Ok(mut response) = options.0.write()
    {
        response.status.get_or_insert(status);
    }
}

/// Leptos's own test for a plain form, which it sends back to its `Referer`.
fn leptos_redirects(headers: &HeaderMap) -> bool {
    let accept = headers
        .get(header::ACCEPT)
        .and_then(|accept| accept.to_str().ok());
    accept.is_some_and(|accept| accept.contains("text/html"))
}

pub(crate) fn extension<T: Clone + Send + Sync + 'static>() -> Option<T> {
    with_context(|parts: &Parts| parts.extensions.get().cloned())?
}
