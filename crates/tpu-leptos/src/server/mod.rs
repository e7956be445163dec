//! The server side of the crate.
//!
//! [`router`] adds the routes and the layers. [`middleware`] runs before and after Leptos. The
//! functions in this file run inside Leptos, in a page or a server function, and reach the
//! middleware through the [`RequestState`].

mod abandoned;
mod drop_guard;
mod middleware;
mod page_limit;
mod referer;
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

/// What the middleware and the code inside Leptos share about one request.
#[derive(Default)]
struct RequestState {
    /// The middleware finds the user before rendering starts, so that the server's HTML already
    /// shows who is signed in.
    user: Option<User>,
    /// Set by `<AuthProvider>`. It tells the middleware that the response is one of the app's pages.
    is_page: AtomicBool,
    /// Set if the page may still redirect to the login after Leptos has returned its headers.
    /// Leptos will then write the redirect into these options.
    late_redirect: OnceLock<ResponseOptions>,
    /// Set by [`respond_with`].
    own_response: Mutex<Option<Response>>,
}

impl RequestState {
    fn is_page(&self) -> bool {
        self.is_page.load(Relaxed)
    }
}

/// Returns the signed-in user, in any server function. The call counts as the user's activity, so
/// it delays the session's idle timeout.
///
/// ```
/// use leptos::prelude::*;
///
/// #[server]
/// async fn my_id() -> Result<i64, ServerFnError> {
///     let signed_in = tpu_leptos::require_user().await?;
///     Ok(signed_in.user().user_id)
/// }
/// ```
///
/// # Errors
/// [`AuthError::SignedOut`], [`AuthError::NotAllowed`], or an outage of the database or of TPU.
/// If you pass the error on with `?`, the response has that error's HTTP status, such as 401,
/// whatever the function's error type is.
pub async fn require_user() -> Result<SignedIn, AuthError> {
    let signed_in = visitor()?.require().await?;
    Ok(signed_in)
}

/// Like [`require_user`], for a server function that also serves signed-out visitors.
///
/// Do not write `require_user().await.ok()` for this. It also hides an outage, and then treats a
/// signed-in user as a stranger.
///
/// ```
/// use leptos::prelude::*;
///
/// #[server]
/// async fn greeting() -> Result<String, ServerFnError> {
///     Ok(match tpu_leptos::optional_user().await? {
///         Some(signed_in) => format!("Hello, user {}", signed_in.user().user_id),
///         None => "Hello, stranger".into(),
///     })
/// }
/// ```
///
/// # Errors
/// As for [`require_user`], but never [`AuthError::SignedOut`].
pub async fn optional_user() -> Result<Option<SignedIn>, AuthError> {
    let signed_in = visitor()?.signed_in().await?;
    Ok(signed_in)
}

/// Sends `response` instead of the response that Leptos makes for this request.
///
/// On a page, call it before Leptos sends the headers: outside `Suspense`, or with `SsrMode::Async`.
///
/// ```
/// use axum::response::Redirect;
///
/// fn send_to_the_new_address() {
///     tpu_leptos::respond_with(Redirect::permanent("/timetable"));
/// }
/// ```
pub fn respond_with(response: impl IntoResponse) {
    if let Some(state) = request_state() {
        *state.own_response.lock() = Some(response.into_response());
    }
}

/// Whoever has sent the current request.
pub(crate) fn visitor() -> Result<Visitor, AuthError> {
    let Some(visitor) = extension() else {
        leptos::logging::error!("tpu-leptos: the router lacks `.with_sign_in(&auth)`");
        return Err(AuthError::Internal);
    };
    Ok(visitor)
}

/// Gives `<AuthProvider>` the user, and records that this request renders a page.
pub(crate) fn user_to_show() -> Option<User> {
    let state = request_state()?;
    state.is_page.store(true, Relaxed);
    state.user.clone()
}

/// Records that a component has just learned that nobody is signed in.
///
/// Inside a `Suspense`, that component may be Leptos's `ProtectedRoute`. That route makes its
/// redirect to the login late, while the body is being streamed. A redirect needs a `Location`
/// header, so the middleware must not send the headers before then.
pub(crate) fn note_signed_out_read() {
    let is_inside_suspense = use_context::<SuspenseContext>().is_some();
    if is_inside_suspense
        && let Some(state) = request_state()
        && let Some(options) = use_context::<ResponseOptions>()
    {
        state.late_redirect.get_or_init(|| options);
    }
}

/// Gives the page that is being rendered the status 403.
pub(crate) fn forbid_page() {
    if let Some(options) = use_context::<ResponseOptions>() {
        options.set_status(StatusCode::FORBIDDEN);
    }
}

/// Sets the status of a server function that has failed, unless the function has set one itself.
pub(crate) fn set_error_status(status: StatusCode) {
    let Some(options) = use_context::<ResponseOptions>() else {
        return;
    };

    // Leptos answers a form that was sent without the wasm with a redirect. Another status would
    // break that redirect.
    let is_form = with_context(|parts: &Parts| is_plain_form(&parts.headers));
    if is_form != Some(false) {
        return;
    }

    if let Ok(mut response) = options.0.write() {
        response.status.get_or_insert(status);
    }
}

/// Whether a server function was called by an HTML form, without the wasm. Leptos uses this same
/// test, and redirects such a call back to its `Referer`.
fn is_plain_form(headers: &HeaderMap) -> bool {
    headers
        .get(header::ACCEPT)
        .and_then(|accept| accept.to_str().ok())
        .is_some_and(|accept| accept.contains("text/html"))
}

fn request_state() -> Option<Arc<RequestState>> {
    extension()
}

/// Reads an extension of the current request.
pub(crate) fn extension<T: Clone + Send + Sync + 'static>() -> Option<T> {
    with_context(|parts: &Parts| parts.extensions.get().cloned()).flatten()
}
