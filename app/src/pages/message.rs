use leptos::prelude::*;
use leptos_router::hooks::use_location;
use tpu_leptos::AuthError;

use crate::{components::Heading, site::use_text};

/// A page of a title, a sentence and what to do next.
#[component]
pub fn Message(words: [&'static str; 2], children: Children) -> impl IntoView {
    let [title, explanation] = words;
    view! {
        <div class="card message">
            <Heading title />
            <p>{explanation}</p>
            <div class="actions">{children()}</div>
        </div>
    }
}

#[component]
pub fn NotFound() -> impl IntoView {
    let text = use_text();
    view! {
        <Message words=text.describe(AuthError::NotFound)>
            <a class="primary" href="/">{text.go_home}</a>
        </Message>
    }
}

/// Takes a guarded page's place when the sign-in ends. Loading that page again leads back in.
#[component]
pub fn SignedOut() -> impl IntoView {
    let (text, location) = (use_text(), use_location());
    let here = move || match location.search.read().trim_start_matches('?') {
        "" => location.pathname.get(),
        query => [&location.pathname.read(), query].join("?"),
    };
    view! {
        <Message words=text.describe(AuthError::SignedOut)>
            <a class="primary" href=here rel="external">{text.sign_in_again}</a>
        </Message>
    }
}
