use leptos::prelude::*;
use leptos_meta::{MetaTags, Title, provide_meta_context};
use leptos_router::{
    components::{Route, Router, Routes},
    path,
};
use tpu_leptos::{AuthProvider, GuardedRoute, LogoutForm, SignInLink, use_auth}; // sign-in

use crate::admin::{AdminPage, Forbidden, is_admin};
use crate::group::GroupPage;
use crate::{plain_leptos::PlainLeptosRoutes, rooms::RoomRoutes};

pub fn shell(options: LeptosOptions) -> impl IntoView {
    view! {
        <!DOCTYPE html>
        <html lang="en">
            <head>
                <meta charset="utf-8" />
                <meta name="viewport" content="width=device-width, initial-scale=1" />
                <meta name="format-detection" content="telephone=no" />
                <link rel="icon" href="data:," />
                <AutoReload options=options.clone() />
                <HydrationScripts options />
                <MetaTags />
            </head>
            <body>
                <App />
            </body>
        </html>
    }
}

#[component]
pub fn App() -> impl IntoView {
    provide_meta_context();
    view! {
        <Title text="Leptos with TPU sign-in" />
        <Router>
            <AuthProvider> // sign-in
                <main>
                    <Routes fallback=|| "Page not found.">
                        <Route path=path!("") view=HomePage />
                        <GuardedRoute path=path!("private") view=PrivatePage /> // sign-in
                        <GuardedRoute
                            path=path!("admin")
                            view=AdminPage
                            allow=is_admin
                            forbidden=Forbidden
                        />
                        <GuardedRoute path=path!("group") view=GroupPage />
                        <RoomRoutes />
                        <PlainLeptosRoutes />
                    </Routes>
                </main>
            </AuthProvider> // sign-in
        </Router>
    }
}

#[component]
fn HomePage() -> impl IntoView {
    let auth = use_auth(); // sign-in
    let sign_in = || view! { <SignInLink>"Sign in"</SignInLink> }; // sign-in
    view! {
        <h1>"A public page"</h1>
        <ShowLet some=move || auth.user() let:user fallback=sign_in> // sign-in
            <p>"Hello, " <span translate="no">{user.name()}</span></p> // sign-in
            <LogoutForm><button>"Sign out"</button></LogoutForm> // sign-in
        </ShowLet> // sign-in
        <p><a href="/private">"The private page"</a></p>
        <p><a href="/admin">"The admin page"</a></p>
        <p><a href="/group">"Your group"</a></p>
        <p><a href="/rooms">"Book a room"</a></p>
        <p><a href="/plain">"The same in plain Leptos"</a></p>
    }
}

#[component]
fn PrivatePage() -> impl IntoView {
    let number = Resource::new(|| (), |()| locker_number());
    let locker = move || {
        Suspend::new(async move {
            let number = number.await;
            number.map(|number| view! { <p>{format!("Locker {number}")}</p> })
        })
    };

    view! {
        <h1>"A private page"</h1>
        <Suspense>{locker}</Suspense>
    }
}

#[server]
async fn locker_number() -> Result<i64, ServerFnError> {
    let user_id = tpu_leptos::require_user().await?.user().user_id; // sign-in
    Ok(user_id % 1000)
}
