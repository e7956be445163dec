//! The portal's pages, and the server functions that only they need.
//!
//! The sign-in itself is in the crate `tpu-leptos`.
#![recursion_limit = "256"]

mod action;
mod browser;
mod components;
pub mod functions;
mod notice;
mod pages;
#[cfg(feature = "ssr")]
pub mod server;
mod site;
pub mod text;

use leptos::prelude::*;
use leptos_router::{
    SsrMode::Async,
    components::{FlatRoutes, Route},
    path,
};
pub use site::Site;
use tpu_leptos::GuardedRoute;

use crate::{
    components::Layout,
    pages::{NotFound, SignedOut, devices::Devices, home::Home, profile::Profile},
};

/// The page that the user sees after a sign-in that names no page to return to.
pub const LANDING_PATH: &str = "/profile";

/// The portal's routes. With `Async`, the server sends a page only when its data is ready. Leptos's
/// default is to stream the data in later, which does not work without scripts.
#[component]
pub fn App() -> impl IntoView {
    let app = view! {
        <Layout>
            <FlatRoutes fallback=NotFound>
                <Route path=path!("") view=Home ssr=Async />
                <GuardedRoute path=path!("profile") view=Profile signed_out=SignedOut ssr=Async />
                <GuardedRoute path=path!("sessions") view=Devices signed_out=SignedOut ssr=Async />
            </FlatRoutes>
        </Layout>
    };

    // On the server, `into_any` hides this view's type. Otherwise `generate_route_list` would
    // repeat the type in very long symbol names (see `server/document.rs`). The wasm has no such
    // symbols, and is smaller without `into_any`.
    #[cfg(feature = "ssr")]
    let app = app.into_any();
    app
}
