//! The portal's pages and server functions.
//!
//! The server gathers a page's data ([`model::Boot`]) before it renders, so the HTML is complete
//! and needs no script. Once hydrated, the page keeps that data fresh through [`functions`].
#![recursion_limit = "256"]

mod browser;
mod components;
pub mod functions;
pub mod model;
mod pages;
mod portal;
pub mod problem;
#[cfg(feature = "ssr")]
pub mod server;
pub mod text;

use leptos::prelude::*;
use leptos_router::{
    components::{FlatRoutes, Route, Router},
    hooks::use_location,
    path,
};

use crate::{components::Frame, model::Boot, portal::Portal};

#[component]
pub fn App() -> impl IntoView {
    let boot = SharedValue::new(expect_context::<Boot>).into_inner();
    let portal = Portal::provide(boot);
    Effect::new(move || browser::keep_in_step(portal));
    view! {
        <Router>
            <Frame path=use_location().pathname.into()>
                <FlatRoutes fallback=pages::not_found>
                    <Route path=path!("") view=pages::home />
                    <Route path=path!("profile") view=pages::profile />
                    <Route path=path!("sessions") view=pages::sessions />
                </FlatRoutes>
            </Frame>
        </Router>
    }
}
