//! The link that signs in. It is an ordinary link. If the wasm runs, a click calls a server
//! function instead.

use leptos::{ev::MouseEvent, prelude::*, task::spawn_local};
use leptos_router::hooks::use_location;

use crate::{
    browser,
    links::{address_of, login_path},
    start_sign_in,
};

/// A link that signs in. Style it with `attr:class`. It is `aria-disabled` while it waits.
///
/// If the server gives no answer in 8 seconds, the browser follows the link's `href` instead.
///
/// ```
/// use leptos::prelude::*;
/// use tpu_leptos::SignInLink;
///
/// #[component]
/// fn Welcome() -> impl IntoView {
///     view! { <SignInLink return_to="/rooms" attr:class="button">"Sign in"</SignInLink> }
/// }
/// ```
#[component]
pub fn SignInLink(
    /// The page to come back to. The default is the `landing_path` of the configuration.
    #[prop(optional, into)]
    return_to: Option<String>,
    /// Makes the user come back to the current page. It overrides `return_to`.
    #[prop(optional)]
    return_here: bool,
    /// Keeps the user signed in after they close the browser.
    #[prop(optional)]
    remember: bool,
    /// The text of the link.
    children: Children,
) -> impl IntoView {
    let location = return_here.then(use_location);
    let return_to = Signal::derive(move || match &location {
        Some(location) => Some(address_of(location)),
        None => return_to.clone(),
    });
    let href = move || login_path(return_to.get().as_deref(), remember);
    let is_pending = RwSignal::new(false);

    let on_click = move |event: MouseEvent| {
        if needs_plain_link(&event) {
            return;
        }
        event.prevent_default();
        if is_pending.get_untracked() {
            return;
        }

        is_pending.set(true);
        let return_to = return_to.get_untracked();
        let plain_link = untrack(href);
        spawn_local(async move {
            // If the call fails, the browser opens the link's `href`. That leads to TPU, or to an
            // error page.
            let tpu_login_page = start_sign_in(return_to, remember).await;
            browser::go_to(tpu_login_page.unwrap_or(plain_link));
            is_pending.try_set(false);
        });
    };

    let aria_disabled = move || is_pending.get().then_some("true");
    view! {
        <a href=href rel="external" aria-disabled=aria_disabled on:click=on_click>
            {children()}
        </a>
    }
}

/// Whether the browser must follow the link itself, with no call from the wasm. In a frame this is
/// needed because the server recognises a frame by the `Sec-Fetch-Dest` header of a page request. A
/// call from the wasm does not show it.
fn needs_plain_link(click: &MouseEvent) -> bool {
    let opens_another_tab = click.ctrl_key() || click.meta_key() || click.shift_key();
    opens_another_tab || browser::is_in_a_frame()
}
