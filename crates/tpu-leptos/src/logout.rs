//! The form that logs out. It is an ordinary HTML form. If the wasm runs, it calls a server
//! function instead.
//!
//! A logout has two steps: our server ends its session, and then the browser visits TPU's logout
//! page. If another navigation cancels the second step, `tpu-auth` repeats it before the next
//! sign-in.

use leptos::{ev::SubmitEvent, prelude::*, task::spawn_local};
use web_sys::HtmlFormElement;

use crate::{AuthContext, AuthError, LOGOUT_PATH, browser, client::TIME_LIMIT, log_out, use_auth};

/// A form that logs out here, in the other tabs and at TPU. Put a `<button>` in it.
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
        if auth.is_logging_out.get_untracked() {
            return;
        }
        auth.is_logging_out.set(true);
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
        }
        (Err(error), Some(on_error)) => {
            auth.is_logging_out.set(false);
            on_error.try_run(error);
            return;
        }
        (Err(_), None) => {
            let _ = form.submit();
        }
    }

    // The browser is leaving the page. If the user stops it, the form must work again.
    set_timeout(move || auth.is_logging_out.set(false), TIME_LIMIT);
}
