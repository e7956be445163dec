//! The portal's routes.

mod assets;
mod failure;
mod host;
mod language;
mod pages;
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

/// What every handler may need.
struct AppState {
    auth: Auth,
    assets: assets::Assets,
    provider_origin: String,
    is_demo: bool,
    has_study_card: bool,
}

impl AppState {
    fn new(auth: Auth, settings: &Settings, is_demo: bool) -> anyhow::Result<Self> {
        Ok(Self {
            auth,
            assets: assets::Assets::find()?,
            provider_origin: settings.provider.oauth_url.origin().ascii_serialization(),
            is_demo,
            has_study_card: settings.provider.api_key.is_some(),
        })
    }

    fn is_https(&self) -> bool {
        self.auth.config().origin.scheme() == "https"
    }
}

fn routes(state: &Arc<AppState>) -> Router {
    let with_a_user = Router::new()
        .route("/auth/language", post(language::choose))
        .route("/auth/logout", get(pages::confirm_logout))
        // A tab from another release may call a function that this one lacks.
        .route("/api/{function}", post(async || AuthError::Unreadable))
        .fallback(pages::not_found)
        .with_state(state.clone())
        .merge(pages::leptos_routes(state))
        .with_sign_in(&state.auth)
        .layer(CompressionLayer::new().quality(CompressionLevel::Fastest));
    Router::new()
        .route("/auth/problem", get(failure::show))
        .route("/healthz", get("ok"))
        .route("/readyz", get(ready))
        .merge(state.assets.routes())
        .fallback_service(with_a_user)
        .with_state(state.clone())
}

async fn ready(State(state): State<Arc<AppState>>) -> Result<&'static str, AuthError> {
    if state.auth.is_ready().await {
        Ok("ok")
    } else {
        Err(AuthError::Unavailable)
    }
}
