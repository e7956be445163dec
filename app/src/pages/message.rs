//! The pages that only tell the user something.

use leptos::prelude::*;
use leptos_router::hooks::use_location;
use tpu_leptos::AuthError;

use crate::{components::Heading, site::use_text, text::Description};

/// Shows a title and an explanation. The children are what the user can do next.
#[component]
pub fn Message(description: Description, children: Children) -> impl IntoView {
    view! {
        <div class="card message">
            <Heading title=description.title />
            <p>{description.explanation}</p>
            <div class="actions">{children()}</div>
        </div>
    }
}

#[component]
pub fn NotFound() -> impl IntoView {
    let text = use_text();
    view! {
        <Message description=text.describe(AuthError::NotFound)>
            <a class="primary" href="/">{text.go_home}</a>
        </Message>
    }
}

/// Is shown when the session ends, in place of a page that needs a signed-in user. Its link loads
/// that page from the server again, which starts a sign-in.
#[component]
pub fn SignedOut() -> impl IntoView {
    let text = use_text();
    let location = use_location();

    let this_page = move || {
        let path = location.pathname.get();
        match location.search.read().trim_start_matches('?') {
            "" => path,
            query => [&path, query].join("?"),
        }
    };

    view! {
        <Message description=text.describe(AuthError::SignedOut)>
            <a class="primary" href=this_page rel="external">{text.sign_in_again}</a>
        </Message>
    }
}
