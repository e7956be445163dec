//! The form that logs out. It is a plain form, and the wasm turns it into a server call.
//!
//! A logout has two steps: our server ends its session, and then the browser visits TPU's logout
//! page. Any other navigation would cancel the second step. TPU's session would then stay alive,
//! and the next guarded page would sign the user in again without a password.

use leptos::{ev::SubmitEvent, prelude::*, task::spawn_local};
use web_sys::HtmlFormElement;

use crate::{
    AuthContext, AuthError, LOGOUT_PATH,
    browser::{self, unfinished_logout},
    client::TIME_LIMIT,
    log_out, use_auth,
};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum LogoutStage {
    NotStarted,
    /// The page waits for the answer of [`log_out`].
    CallingServer,
    /// The browser is on its way to TPU's logout page, and still shows ours.
    LeavingPage,
}

/// A form that logs out here, in the other tabs and at TPU. Put a `<button>` in it.
///
/// Once it is sent, a second click, another link, Back or Reload does not cancel the logout.
///
/// ```
/// use leptos::prelude::*;
/// use tpu_leptos::{AuthError, LogoutForm};
///
/// #[component]
/// fn SignOut() -> impl IntoView {
///     let message = RwSignal::new(String::new());
///     let on_error = move |error: AuthError| message.set(format!("Try again: {error}"));
///     view! {
///         <LogoutForm on_error><button>"Sign out"</button></LogoutForm>
///         <p role="status">{message}</p>
///     }
/// }
/// ```
#[component]
pub fn LogoutForm(
    /// Is called when the logout fails, or gets no answer in 8 seconds. Without it, the browser
    /// sends the plain form instead, which logs out or leads to the server's error page.
    #[prop(optional, into)]
    on_error: Option<Callback<AuthError>>,
    /// The button.
    children: Children,
) -> impl IntoView {
    let auth = use_auth();
    let on_submit = move |event: SubmitEvent| {
        event.prevent_default();
        auth.logout_stage.set(LogoutStage::CallingServer);
        unfinished_logout::remember();
        spawn_local(run_logout(auth, event_target(&event), on_error));
    };

    view! { <form method="post" action=LOGOUT_PATH on:submit=on_submit>{children()}</form> }
}

async fn run_logout(
    auth: AuthContext,
    form: HtmlFormElement,
    on_error: Option<Callback<AuthError>>,
) {
    match (log_out().await, on_error) {
        (Ok(tpu_logout_page), _) => {
            auth.set_user(None);
            browser::tabs::announce_logout();
            browser::go_to(tpu_logout_page);
            start_leaving(auth);
        }
        (Err(error), Some(on_error)) => {
            // The note in `unfinished_logout` stays, because Reload also makes the call fail.
            auth.logout_stage.set(LogoutStage::NotStarted);
            on_error.try_run(error);
        }
        (Err(_), None) => {
            let _ = form.submit();
            start_leaving(auth);
        }
    }
}

/// Enters the last stage. If the page is still here after the time limit, the request has got no
/// answer or the user has pressed Stop, so the logout gets a second try.
fn start_leaving(auth: AuthContext) {
    auth.logout_stage.set(LogoutStage::LeavingPage);
    set_timeout(move || repeat_if_leaving(auth), TIME_LIMIT);
}

/// Makes sure that what a user does by habit cannot cancel a logout. Call it once for each page.
pub(crate) fn protect_from_interruption(auth: AuthContext) {
    // Links and forms do nothing of their own during a logout. The second half of a double click
    // may hit any of them, because the page changes when the user is gone.
    browser::intercept_links_and_forms(move |event| {
        if auth.logout_stage.get_untracked() != LogoutStage::NotStarted {
            event.prevent_default();
            event.stop_immediate_propagation();
            repeat_if_leaving(auth);
        }
    });

    // Back to an earlier page of the router cancels the navigation to TPU.
    browser::listen_first("popstate", move |_| repeat_if_leaving(auth));

    // A page that returns from the back/forward cache must not log a later session out.
    browser::listen_first("pagehide", move |_| {
        auth.logout_stage.set(LogoutStage::NotStarted);
    });

    // Reload, or Back to another document, cannot be stopped. So the new page ends the logout.
    let was_interrupted = unfinished_logout::was_interrupted();
    unfinished_logout::forget();
    if was_interrupted {
        browser::post_to(LOGOUT_PATH);
        start_leaving(auth);
    }
}

/// Sends the plain logout form. It leads to TPU's logout page even if our session has ended.
fn repeat_if_leaving(auth: AuthContext) {
    if auth.logout_stage.get_untracked() == LogoutStage::LeavingPage {
        browser::post_to(LOGOUT_PATH);
    }
}
