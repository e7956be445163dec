//! The form that logs out. It is an ordinary HTML form. If the wasm runs, it calls a server
//! function instead.
//!
//! A logout has two steps: our server ends its session, and then the browser visits TPU's logout
//! page. Any other navigation would cancel the second step. TPU's session would then remain, and
//! the next page that needs a user would sign them in again without a password.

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
    /// The browser is loading TPU's logout page, and still shows our page.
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
    /// then sends the form as ordinary HTML, which logs out or leads to the server's error page.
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
            // We keep the note that `unfinished_logout` has put into `sessionStorage`. The call may
            // have failed because the user pressed Reload, and the reloaded page needs the note to
            // finish the logout.
            auth.logout_stage.set(LogoutStage::NotStarted);
            on_error.try_run(error);
        }
        (Err(_), None) => {
            let _ = form.submit();
            start_leaving(auth);
        }
    }
}

/// Enters the stage `LeavingPage`. If the page is still open after the time limit, the request has
/// got no answer or the user has pressed Stop, so the logout is sent again.
fn start_leaving(auth: AuthContext) {
    auth.logout_stage.set(LogoutStage::LeavingPage);
    set_timeout(move || repeat_if_leaving(auth), TIME_LIMIT);
}

/// Makes sure that a click, Back or Reload cannot cancel a logout. Call it once for each page.
pub(crate) fn protect_from_interruption(auth: AuthContext) {
    // Links and forms are blocked during a logout. The second click of a double click may land on
    // any of them, because the page changes when the user is signed out.
    browser::intercept_links_and_forms(move |event| {
        if auth.logout_stage.get_untracked() != LogoutStage::NotStarted {
            event.prevent_default();
            event.stop_immediate_propagation();
            repeat_if_leaving(auth);
        }
    });

    // The Back button cancels the navigation to TPU, even if it loads no new document.
    browser::listen_first("popstate", move |_| repeat_if_leaving(auth));

    // The browser may restore this page later from its back/forward cache. The stage is reset.
    // Otherwise the restored page would send the logout again, and could end a newer session.
    browser::listen_first("pagehide", move |_| {
        auth.logout_stage.set(LogoutStage::NotStarted);
    });

    // We cannot block Reload, or Back to another document. So the page that loads next finds a note
    // in `sessionStorage`, and finishes the logout.
    let was_interrupted = unfinished_logout::was_interrupted();
    unfinished_logout::forget();
    if was_interrupted {
        browser::post_to(LOGOUT_PATH);
        start_leaving(auth);
    }
}

/// Sends the logout form again if the browser has not left the page yet. The form leads to TPU's
/// logout page even if our session has ended.
fn repeat_if_leaving(auth: AuthContext) {
    if auth.logout_stage.get_untracked() == LogoutStage::LeavingPage {
        browser::post_to(LOGOUT_PATH);
    }
}
