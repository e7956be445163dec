//! The portal's routes.

mod assets;
mod edge;
mod failure;
mod functions;
mod language;
mod pages;

use std::sync::Arc;

use app::problem::Problem;
use axum::{
    Router,
    extract::State,
    routing::{get, post},
};
pub use edge::Service;
use tower_http::{CompressionLevel, compression::CompressionLayer};
use tpu_auth::Auth;
use url::Url;

use crate::settings::Settings;

/// What every handler may need.
struct Site {
    auth: Auth,
    assets: assets::Assets,
    origin: Url,
    provider_origin: String,
    is_demo: bool,
    has_study_card: bool,
}

impl Site {
    fn new(auth: Auth, settings: &Settings, is_demo: bool) -> anyhow::Result<Self> {
        Ok(Self {
            auth,
            assets: assets::Assets::find()?,
            origin: settings.auth.origin.clone(),
            provider_origin: settings.provider.oauth_url.origin().ascii_serialization(),
            is_demo,
            has_study_card: settings.provider.api_key.is_some(),
        })
    }

    fn is_https(&self) -> bool {
        self.origin.scheme() == "https"
    }
}

fn routes(site: &Arc<Site>) -> Router {
    let ready_routes = site.auth.routes().fallback(pages::not_found).with_state(site.clone());
    Router::new()
        .route("/", get(pages::home))
        .route("/profile", get(pages::profile))
        .route("/sessions", get(pages::sessions))
        .layer(CompressionLayer::new().quality(CompressionLevel::Fastest))
        .route("/api/{function}", post(functions::call))
        // Two of the ready routes are ours: the exchange is a server function, and a link to the
        // logout gets a page that asks.
        .route("/auth/callback", get(functions::call))
        .route("/auth/logout", get(pages::confirm_logout).post_service(ready_routes.clone()))
        .route("/auth/language", post(language::choose))
        .route("/auth/problem", get(failure::show))
        .route("/healthz", get("ok"))
        .route("/readyz", get(ready))
        .merge(site.assets.routes())
        .fallback_service(ready_routes)
        .with_state(site.clone())
}

async fn ready(State(site): State<Arc<Site>>) -> Result<&'static str, failure::Failure> {
    if site.auth.is_ready().await { Ok("ok") } else { Err(Problem::Unavailable.into()) }
}
