//! Hands requests to Leptos, with the context that the app needs.

use std::sync::Arc;

use app::{
    App, Site,
    server::{PlainPage, deliver_notice, plain_document, shell},
    text::Language,
};
use axum::{
    Extension, Router,
    body::to_bytes,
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
use tpu_auth::{Asker, Remember};
use tpu_leptos::AuthError;

use super::{AppState, language};

/// A client that does not say what it is gets what the route is meant for.
pub fn wants_page<B>(request: &Request<B>) -> bool {
    let path = request.uri().path();
    let is_for_programs = || {
        ["/api/", "/tpu-api/"]
            .iter()
            .any(|prefix| path.starts_with(prefix))
            || [
                "/auth/me",
                "/auth/verify",
                "/auth/identify",
                "/auth/refresh",
                "/readyz",
            ]
            .contains(&path)
    };
    match Asker::of(request.headers()) {
        Asker::Person => true,
        Asker::Undeclared => !is_for_programs(),
        _ => false,
    }
}

/// The error that a response has worded itself.
#[derive(Clone)]
pub struct Said(pub AuthError);

/// Marks the one page that has no control.
#[derive(Clone)]
pub struct MayBeFramed;

/// The app's pages and every server function.
pub fn leptos_routes(state: &Arc<AppState>) -> Router {
    let (state, links) = (state.clone(), state.assets.links.clone());
    let options = LeptosOptions::builder().output_name("tpu-portal").build();
    let context = move || {
        let language = with_context(|parts: &Parts| language::of(&parts.headers));
        provide_site(&state, language.unwrap_or_default(), false);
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
    render_plain(
        state,
        PlainPage::ConfirmLogout,
        language,
        Request::default(),
    )
    .await
}

/// Rendered for the request's user, so that the menu stays.
pub async fn not_found(State(state): State<Arc<AppState>>, request: Request) -> Response {
    if !wants_page(&request) {
        return tpu_auth::Error::NotFound.into_response();
    }
    let (error, language) = (AuthError::NotFound, language::of(request.headers()));
    let page = PlainPage::Error {
        error,
        return_to: "/".into(),
        request_id: None,
    };
    let page = render_plain(state, page, language, request).await;
    // A frame gets another page, which must know what this one said.
    (StatusCode::NOT_FOUND, Extension(Said(error)), page).into_response()
}

pub async fn render_plain(
    state: Arc<AppState>,
    page: PlainPage,
    language: Language,
    request: Request,
) -> Response {
    let (links, is_framed) = (
        state.assets.links.clone(),
        matches!(page, PlainPage::Framed { .. }),
    );
    let render = leptos_axum::render_app_async_with_context(
        move || provide_site(&state, language, is_framed),
        move || plain_document(links.clone(), page.clone()),
    )(request);
    // Leptos frees a page only once it is read to its end, so a client that leaves must not stop it.
    let whole = tokio::spawn(async move {
        let (mut parts, body) = render.await.into_parts();
        if is_framed {
            parts.extensions.insert(MayBeFramed);
        }
        (parts, to_bytes(body, usize::MAX).await.unwrap_or_default()).into_response()
    });
    whole
        .await
        .unwrap_or_else(|_| AuthError::Internal.into_response())
}

fn provide_site(state: &AppState, language: Language, may_be_framed: bool) {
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
             base-uri 'none'{}",
            if state.assets.is_watched { " ws:" } else { "" },
            state.provider_origin,
            if may_be_framed {
                ""
            } else {
                "; frame-ancestors 'none'"
            },
        );
        if let Ok(policy) = policy.try_into() {
            response.insert_header(header::CONTENT_SECURITY_POLICY, policy);
        }
    }
}
