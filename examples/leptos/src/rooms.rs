//! Room booking: a guarded layout, a form, and a page for admins.

use leptos::prelude::*;
use leptos_router::{
    MatchNestedRoutes,
    any_nested_route::IntoAnyNestedRoute,
    components::{Outlet, Route},
    hooks::use_params_map,
    path,
};
#[cfg(feature = "ssr")]
use tpu_leptos::{AuthError, require_user};
use tpu_leptos::{GuardedParentRoute, GuardedRoute, SignInLink, User};

/// The emulator's `petrova`. Go by ids: logins change.
fn is_admin(user: User) -> bool {
    user.user_id == 1004
}

#[component(transparent)]
pub fn RoomRoutes() -> impl MatchNestedRoutes + Clone {
    view! {
        <GuardedParentRoute path=path!("rooms") view=Layout signed_out=SignedOut>
            <Route path=path!("") view=|| view! { <h1>"Choose a room"</h1> } />
            <GuardedRoute path=path!("admin") view=Admin allow=is_admin forbidden=Forbidden signed_out=SignedOut />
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
fn Forbidden() -> impl IntoView {
    view! { <h1>"This page is for admins"</h1> }
}

#[component]
fn Room() -> impl IntoView {
    let (params, book) = (use_params_map(), ServerAction::<Book>::new());
    let room = move || params.read().get("room");
    view! {
        <h1>"Room " {room}</h1>
        <ActionForm action=book>
            <button name="room" value=room>"Book it"</button>
        </ActionForm>
        <output>{move || book.value().get().map(|it| it.unwrap_or_else(|error| error.to_string()))}</output>
    }
}

#[server(endpoint = "book")]
async fn book(room: u16) -> Result<String, ServerFnError> {
    let user = User::from(&require_user().await?);
    Ok(format!("Room {room} is booked for {}", user.name()))
}

#[component]
fn Admin() -> impl IntoView {
    let code = Resource::new(|| (), |()| door_code());
    view! {
        <h1>"Admin"</h1>
        <Suspense>{move || Suspend::new(async move { code.await.map(|it| format!("Door code {it}")) })}</Suspense>
    }
}

/// Anyone can call a server function, so this check, and not the route's, guards the data.
#[server(endpoint = "door_code")]
async fn door_code() -> Result<u16, ServerFnError> {
    if !is_admin(User::from(&require_user().await?)) {
        return Err(AuthError::NotAllowed.into());
    }
    Ok(7305)
}
