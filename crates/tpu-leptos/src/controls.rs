//! A plain link and a plain form, which the wasm turns into server function calls once it is there.

use leptos::{ev, prelude::*, task::spawn_local};
use leptos_router::hooks::use_location;
use web_sys::HtmlFormElement;

use crate::{
    AuthError, LOGOUT_PATH, browser,
    context::{address_of, login_path},
    log_out, start_sign_in, use_auth,
};

/// A link that signs in. Style it with `attr:class`; it is `aria-disabled` while it waits.
#[component]
pub fn SignInLink(
    /// The page to come back to. Default: the `landing_path` of the configuration.
    #[prop(optional, into)]
    return_to: Option<String>,
    /// Come back to the address that is open, whatever `return_to` says.
    #[prop(optional)]
    return_here: bool,
    /// Whether the user stays signed in after closing the browser.
    #[prop(optional)]
    remember: bool,
    /// Its text.
    children: Children,
) -> impl IntoView {
    let (location, is_pending) = (return_here.then(use_location), RwSignal::new(false));
    let return_to = Signal::derive(move || location.as_ref().map(address_of).or(return_to.clone()));
    let href = move || login_path(return_to.get().as_deref(), remember);
    let click = move |event: ev::MouseEvent| {
        // In a frame, only the plain link lets the server see whether a sign-in can work there.
        if event.ctrl_key() || event.meta_key() || event.shift_key() || browser::is_in_a_frame() {
            return;
        }
        event.prevent_default();
        if !is_pending.get_untracked() {
            is_pending.set(true);
            let (return_to, plain_link) = (return_to.get_untracked(), untrack(href));
            spawn_local(async move {
                // If the call fails, the plain link leads on, or to a page that says why not.
                browser::go_to(
                    start_sign_in(return_to, remember)
                        .await
                        .unwrap_or(plain_link),
                );
                is_pending.try_set(false);
            });
        }
    };
    let aria_disabled = move || is_pending.get().then_some("true");
    view! { <a href=href rel="external" aria-disabled=aria_disabled on:click=click>{children()}</a> }
}

/// A form that logs out here, in the other tabs and at TPU. Put a `<button>` in it.
#[component]
pub fn LogoutForm(
    /// Hears of a logout that has failed. Without it, the server's error page is shown.
    #[prop(optional, into)]
    on_error: Option<Callback<AuthError>>,
    /// Its button.
    children: Children,
) -> impl IntoView {
    let auth = use_auth();
    let submit = move |event: ev::SubmitEvent| {
        event.prevent_default();
        if auth.is_logging_out.get_untracked() {
            return;
        }
        auth.is_logging_out.set(true);
        let form: HtmlFormElement = event_target(&event);
        spawn_local(async move {
            match (log_out().await, on_error) {
                (Ok(logout_at_tpu), _) => {
                    auth.set_user(None);
                    browser::announce_logout();
                    browser::go_to(logout_at_tpu);
                }
                (Err(error), Some(on_error)) => drop(on_error.try_run(error)),
                (Err(_), None) => drop(form.submit()),
            }
            auth.is_logging_out.set(false);
        });
    };
    view! { <form method="post" action=LOGOUT_PATH on:submit=submit>{children()}</form> }
}
