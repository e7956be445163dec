//! Room booking: a guarded layout with a form, and with the page for admins inside it.

use leptos::prelude::*;
use leptos_router::{
    MatchNestedRoutes,
    any_nested_route::IntoAnyNestedRoute,
    components::{Outlet, Route},
    hooks::use_params_map,
    path,
};
use tpu_leptos::{GuardedParentRoute, GuardedRoute, SignInLink, TimeLimitedClient};
#[cfg(feature = "ssr")]
use tpu_leptos::{User, require_user};

use crate::admin::{AdminPage, Forbidden, is_admin};

#[component(transparent)]
pub fn RoomRoutes() -> impl MatchNestedRoutes + Clone {
    view! {
        <GuardedParentRoute path=path!("rooms") view=Layout signed_out=SignedOut>
            <Route path=path!("") view=|| view! { <h1>"Choose a room"</h1> } />
            <GuardedRoute
                path=path!("admin")
                view=AdminPage
                allow=is_admin
                forbidden=Forbidden
                signed_out=SignedOut
            />
            <Route path=path!(":room") view=Room />
        </GuardedParentRoute>
    }
    .into_inner()
    .into_any_nested_route()
}

#[component]
fn Layout() -> impl IntoView {
    view! {
        <nav>
            <a href="/">"Home"</a> " · "
            <a href="/rooms/101">"Room 101"</a> " · "
            <a href="/rooms/102">"Room 102"</a> " · "
            <a href="/rooms/admin">"Admin"</a>
        </nav>
        <Outlet />
    }
}

#[component]
fn SignedOut() -> impl IntoView {
    view! {
        <h1>"Your sign-in has ended"</h1>
        <SignInLink return_here=true>"Sign in again"</SignInLink>
    }
}

#[component]
fn Room() -> impl IntoView {
    let params = use_params_map();
    let room = move || params.read().get("room");

    let book = ServerAction::<Book>::new();
    let outcome = move || match book.value().get()? {
        Ok(confirmation) => Some(confirmation),
        Err(error) => Some(error.to_string()),
    };

    // A translator would freeze the texts that change, and the confirmation has a name in it.
    view! {
        <h1>"Room " <span translate="no">{room}</span></h1>
        <ActionForm action=book>
            <input type="hidden" name="room" value=room />
            <button>"Book it"</button>
        </ActionForm>
        <output translate="no">{outcome}</output>
    }
}

#[server(endpoint = "book", client = TimeLimitedClient)]
async fn book(room: u16) -> Result<String, ServerFnError> {
    let signed_in = require_user().await?;
    let user = User::from(&signed_in);
    Ok(format!("Room {room} is booked for {}", user.name()))
}
