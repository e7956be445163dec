//! Plain links and forms that the wasm, once loaded, turns into server function calls.

use std::pin::Pin;

use leptos::{prelude::*, task::spawn_local};

use crate::{browser, functions, portal::Portal, problem::Problem};

/// What a button does once hydrated, given its `id`.
pub type Action = fn(Portal, String) -> Pin<Box<dyn Future<Output = Result<(), Problem>>>>;

/// Marks a button as pending rather than disabled, which would drop the keyboard focus.
fn run(portal: Portal, action: Action, id: String, is_pending: RwSignal<bool>) {
    if is_pending.get_untracked() {
        return;
    }
    is_pending.set(true);
    portal.notice.set(None);
    spawn_local(async move {
        if let Err(problem) = action(portal, id).await {
            portal.report(problem);
        }
        is_pending.try_set(false);
    });
}

/// A form that posts to `path`, or once hydrated runs `action`.
#[component]
pub fn ActionButton(
    path: &'static str,
    action: Action,
    label: &'static str,
    class: &'static str,
    /// What to act on.
    #[prop(optional)]
    id: Option<String>,
    /// Tells screen readers which of several such buttons this is.
    #[prop(optional)]
    subject: Option<String>,
) -> impl IntoView {
    let (portal, is_pending) = (Portal::current(), RwSignal::new(false));
    let field = id.clone().map(|id| view! { <input type="hidden" name="id" value=id /> });
    let submit = move |event: leptos::ev::SubmitEvent| {
        event.prevent_default();
        run(portal, action, id.clone().unwrap_or_default(), is_pending);
    };
    view! {
        <form method="post" action=path on:submit=submit>
            {field}
            <button
                class=class
                aria-label=subject.map(|subject| [label, &subject].join(": "))
                aria-disabled=move || is_pending.get().then_some("true")
            >
                {label}
            </button>
        </form>
    }
    .into_any()
}

pub fn log_out_button(label: &'static str, class: &'static str) -> impl IntoView {
    let action: Action = |portal, _| {
        Box::pin(async move {
            let provider_logout = functions::log_out().await?;
            portal.set_account(None);
            browser::announce_logout();
            browser::go_to(&provider_logout);
            Ok(())
        })
    };
    view! { <ActionButton path="/auth/logout" action label class /> }
}

pub fn sign_in_link() -> AnyView {
    let (portal, is_pending) = (Portal::current(), RwSignal::new(false));
    let action: Action = |_, _| {
        Box::pin(async {
            browser::go_to(&functions::start_sign_in(None).await?);
            Ok(())
        })
    };
    let click = move |event: leptos::ev::MouseEvent| {
        if !(event.ctrl_key() || event.meta_key() || event.shift_key()) {
            event.prevent_default();
            run(portal, action, String::new(), is_pending);
        }
    };
    view! {
        <a
            class="primary"
            href="/auth/login"
            rel="external"
            aria-disabled=move || is_pending.get().then_some("true")
            on:click=click
        >
            {portal.text.sign_in}
        </a>
    }
    .into_any()
}
