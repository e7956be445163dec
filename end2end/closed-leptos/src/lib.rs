//! An app with no public page. The server's variable `GUARD` chooses what guards its pages.

use leptos::prelude::*;
use leptos_router::{
    components::{Outlet, ProtectedRoute, Route, Router, Routes},
    path,
};
use tpu_leptos::{AuthProvider, GuardedParentRoute, GuardedRoute, Language, LogoutForm, use_auth};

#[component]
pub fn App() -> impl IntoView {
    let guard = SharedValue::new(|| std::env::var("GUARD").unwrap_or_default()).into_inner();
    let routes = move || match guard.as_str() {
        "GuardedRoute" => view! { <EachGuarded /> }.into_any(),
        "GuardedParentRoute" => view! { <AllGuarded /> }.into_any(),
        _ => view! { <EachProtected /> }.into_any(),
    };

    view! {
        <Router>
            <AuthProvider language=Language::Russian>{routes()}</AuthProvider>
        </Router>
    }
}

#[component]
fn EachGuarded() -> impl IntoView {
    view! {
        <Routes fallback=|| "Page not found.">
            <GuardedRoute path=path!("") view=Page />
            <GuardedRoute path=path!("marks") view=Page />
        </Routes>
    }
}

#[component]
fn AllGuarded() -> impl IntoView {
    view! {
        <Routes fallback=|| "Page not found.">
            <GuardedParentRoute path=path!("") view=Outlet>
                <Route path=path!("") view=Page />
                <Route path=path!("marks") view=Page />
            </GuardedParentRoute>
        </Routes>
    }
}

#[component]
fn EachProtected() -> impl IntoView {
    let condition = || Some(use_auth().user_id().is_some());
    let redirect_path = || "/auth/login";
    view! {
        <Routes fallback=|| "Page not found.">
            <ProtectedRoute path=path!("") view=Page condition redirect_path />
            <ProtectedRoute path=path!("marks") view=Page condition redirect_path />
        </Routes>
    }
}

#[component]
fn Page() -> impl IntoView {
    view! {
        <h1>"Marks"</h1>
        <LogoutForm><button>"Sign out"</button></LogoutForm>
    }
}

#[cfg(feature = "hydrate")]
#[wasm_bindgen::prelude::wasm_bindgen]
pub fn hydrate() {
    leptos::mount::hydrate_body(App);
}
