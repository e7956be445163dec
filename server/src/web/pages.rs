//! Hands requests to Leptos, with the context that the app needs.

use std::sync::Arc;

use app::{
    App, Site,
    server::{PlainPage, deliver_notice, plain_document, shell},
    text::Language,
};
use axum::{
    Router,
    extract::{Request, State},
    http::{StatusCode, header, request::Parts},
    middleware::from_fn,
    response::{IntoResponse, Response},
};
use leptos::{
    config::LeptosOptions,
    nonce::use_nonce,
    prelude::{provide_context, use_context, with_context},
};
use leptos_axum::{LeptosRoutes, ResponseOptions, generate_route_list};
use tpu_auth::Remember;
use tpu_leptos::AuthError;

use super::{AppState, failure, language};

/// The app's pages and every server function.
pub fn leptos_routes(state: &Arc<AppState>) -> Router {
    let (state, links) = (state.clone(), state.assets.links.clone());
    let options = LeptosOptions::builder().output_name("tpu-portal").build();
    let context = move || {
        let language = with_context(|parts: &Parts| language::of(&parts.headers));
        provide_site(&state, language.unwrap_or_default());
    };
    Router::new()
        .leptos_routes_with_context(&options, generate_route_list(App), context, move || {
            shell(links.clone())
        })
        .route_layer(from_fn(deliver_notice))
        .with_state(options)
}

/// Rendered for no user, since it must work whatever has become of the sign-in.
pub async fn confirm_logout(State(state): State<Arc<AppState>>, request: Request) -> Response {
    let language = language::of(request.headers());
    render_plain(state, PlainPage::ConfirmLogout, language, Request::default()).await
}

/// Rendered for the request's user, so that the menu stays.
pub async fn not_found(State(state): State<Arc<AppState>>, request: Request) -> Response {
    if !failure::wants_page(&request) {
        return tpu_auth::Error::NotFound.into_response();
    }
    let (error, language) = (AuthError::NotFound, language::of(request.headers()));
    let page = PlainPage::Error { error, return_to: "/".into(), request_id: None };
    (StatusCode::NOT_FOUND, render_plain(state, page, language, request).await).into_response()
}

pub async fn render_plain(
    state: Arc<AppState>,
    page: PlainPage,
    language: Language,
    request: Request,
) -> Response {
    let links = state.assets.links.clone();
    leptos_axum::render_app_async_with_context(
        move || provide_site(&state, language),
        move || plain_document(links.clone(), page.clone()),
    )(request)
    .await
}

fn provide_site(state: &AppState, language: Language) {
    provide_context(Site {
        language,
        build: state.assets.version().into(),
        is_demo: state.is_demo,
        has_study_card: state.has_study_card,
        asks_to_remember: state.auth.config().remember == Remember::Ask,
        notice: with_context(|parts: &Parts| parts.extensions.get().copied()).flatten(),
    });
    // Only a page has a nonce; a server function keeps the default policy.
    if let (Some(nonce), Some(response)) = (use_nonce(), use_context::<ResponseOptions>()) {
        // `form-action` also covers the redirect after a form, which for logout leads to TPU.
        let policy = format!(
            "default-src 'none'; script-src 'self' 'nonce-{nonce}' 'wasm-unsafe-eval'; \
             style-src 'self'; img-src 'self'; connect-src 'self'{}; form-action 'self' {}; \
             base-uri 'none'; frame-ancestors 'none'",
            if state.assets.is_watched { " ws:" } else { "" },
            state.provider_origin,
        );
        if let Ok(policy) = policy.try_into() {
            response.insert_header(header::CONTENT_SECURITY_POLICY, policy);
        }
    }
}
