use leptos::{ev::MouseEvent, prelude::*};
use tpu_leptos::{LogoutForm, use_auth};

use crate::{
    Site,
    notice::{Notice, recover, use_notice},
};

/// A button that sends its form, and ignores presses while the form is `pending`.
///
/// It uses `aria-disabled`, because a button that becomes `disabled` loses the keyboard focus.
#[component]
pub fn SubmitButton(
    label: &'static str,
    class: &'static str,
    #[prop(into)] pending: Signal<bool>,
    /// Tells screen readers which of several such buttons this is.
    #[prop(optional)]
    subject: Option<String>,
) -> impl IntoView {
    let ignore_while_pending = move |event: MouseEvent| {
        if pending.get_untracked() {
            event.prevent_default();
        }
    };

    view! {
        <button
            class=class
            aria-label=subject.map(|subject| [label, &subject].join(": "))
            aria-disabled=move || pending.get().then_some("true")
            on:click=ignore_while_pending
        >
            {label}
        </button>
    }
}

#[component]
pub fn LogoutButton(label: &'static str, class: &'static str) -> impl IntoView {
    let auth = use_auth();
    let notice = use_notice();
    let site = Site::current();

    let pending = Signal::derive(move || auth.is_logging_out());
    let on_error = move |error| {
        notice.set(Some(Notice::Failed(error)));
        recover(error, &site);
    };

    view! {
        <LogoutForm on_error>
            <SubmitButton label class pending />
        </LogoutForm>
    }
}
