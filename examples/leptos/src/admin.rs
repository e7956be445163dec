//! A page for admins, and the data on it.

use leptos::prelude::*;
#[cfg(feature = "ssr")]
use tpu_leptos::{AuthError, require_user};
use tpu_leptos::{TimeLimitedClient, User};

/// User 1004 is the emulator's `petrova`. Compare ids and not logins, because a login can change.
pub fn is_admin(user: User) -> bool {
    user.user_id == 1004
}

#[component]
pub fn Forbidden() -> impl IntoView {
    view! { <h1>"This page is for admins"</h1> }
}

#[component]
pub fn AdminPage() -> impl IntoView {
    let code = Resource::new(|| (), |()| door_code());
    let door = move || {
        Suspend::new(async move {
            let code = code.await;
            code.map(|code| view! { <p>{format!("Door code {code}")}</p> })
        })
    };

    view! {
        <h1>"Admin"</h1>
        <Suspense>{door}</Suspense>
    }
}

/// The route's guard only hides the page. Anyone can call a server function, so the check that
/// protects the data is here.
#[server(endpoint = "door_code", client = TimeLimitedClient)]
async fn door_code() -> Result<u16, ServerFnError> {
    let signed_in = require_user().await?;
    if !is_admin(User::from(&signed_in)) {
        return Err(AuthError::NotAllowed.into());
    }
    Ok(7305)
}
