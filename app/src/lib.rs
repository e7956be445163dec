//! The portal's pages, and the server functions that only they need. Sign-in is `tpu-leptos`.
#![recursion_limit = "256"]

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

/// Where a sign-in lands if it names no page.
pub const LANDING_PATH: &str = "/profile";

/// Every page is `Async`: it is sent whole, because streaming into a page needs scripts.
#[component]
pub fn App() -> impl IntoView {
    view! {
        <Layout>
            <FlatRoutes fallback=NotFound>
                <Route path=path!("") view=Home ssr=Async />
                <GuardedRoute path=path!("profile") view=Profile signed_out=SignedOut ssr=Async />
                <GuardedRoute path=path!("sessions") view=Devices signed_out=SignedOut ssr=Async />
            </FlatRoutes>
        </Layout>
    }
}
