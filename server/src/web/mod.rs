//! The portal's HTTP side. This file lists the routes, and [`service`] lists the middleware.

mod assets;
mod failure;
mod headers;
mod host;
mod language;
mod limits;
mod pages;
mod problem;
mod proxy_setup;
mod reply_format;
mod response_counters;
mod robots;
mod service;

use std::sync::Arc;

use axum::{
    Router,
    extract::State,
    routing::{get, post},
};
pub use service::Service;
use tower_http::{CompressionLevel, compression::CompressionLayer};
use tpu_auth::Auth;
use tpu_leptos::{AuthError, WithSignIn};

use crate::settings::Settings;

/// A forward-auth proxy asks the portal whether to let each request reach another app. In this
/// header it names the page of that app which the browser asked for.
const X_AUTH_REQUEST_REDIRECT: &str = "x-auth-request-redirect";

/// What the handlers and the middleware share.
struct AppState {
    auth: Auth,
    assets: assets::Assets,
    response_counters: response_counters::ResponseCounters,
    /// The port of `PORTAL_LISTEN`.
    listen_port: u16,
    is_demo: bool,
    has_study_card: bool,
}

impl AppState {
    fn new(auth: Auth, settings: &Settings, is_demo: bool) -> anyhow::Result<Self> {
        Ok(Self {
            auth,
            assets: assets::Assets::find()?,
            response_counters: response_counters::ResponseCounters::register(),
            listen_port: settings.listen.port(),
            is_demo,
            has_study_card: settings.provider.api_key.is_some(),
        })
    }

    fn is_https(&self) -> bool {
        self.auth.config().origin.scheme() == "https"
    }
}

/// All routes. Those listed here need no session, and so also answer while the database is down.
fn routes(state: &Arc<AppState>) -> Router {
    // `tpu-auth`'s layer lets this page read the session, and so name the account that an allow
    // list has refused.
    let problem_page = get(problem::show).route_layer(state.auth.layer());

    Router::new()
        .route("/auth/problem", problem_page)
        .route("/healthz", get("ok"))
        .route("/readyz", get(readiness))
        .merge(state.assets.routes())
        .fallback_service(routes_with_sign_in(state))
        .with_state(state.clone())
}

/// The pages and the server functions. `with_sign_in` adds the routes of `tpu-auth`, such as
/// `/auth/login`. It also adds the CSRF check, and finds the user before a page is rendered.
fn routes_with_sign_in(state: &Arc<AppState>) -> Router {
    Router::new()
        .route("/auth/language", post(language::choose))
        .route("/auth/logout", get(pages::confirm_logout))
        // A tab that was opened before an update may call a server function that no longer exists.
        .route("/api/{function}", post(async || AuthError::Unreadable))
        .fallback(pages::not_found)
        .with_state(state.clone())
        .merge(pages::leptos_routes(state))
        .with_sign_in(&state.auth)
        .layer(CompressionLayer::new().quality(CompressionLevel::Fastest))
}

/// `GET /readyz`: succeeds if a new session could be stored now.
async fn readiness(State(state): State<Arc<AppState>>) -> Result<&'static str, AuthError> {
    if state.auth.is_ready().await {
        Ok("ok")
    } else {
        Err(AuthError::Unavailable)
    }
}
