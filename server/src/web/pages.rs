//! Renders pages with Leptos, and gives them the context that the app needs.

use std::sync::Arc;

use app::{
    App, Site,
    server::{PlainPage, deliver_notice, plain_document, shell},
    text::Language,
};
use axum::{
    Router,
    body::to_bytes,
    extract::{Request, State},
    http::{HeaderMap, HeaderValue, StatusCode, header, request::Parts},
    middleware::from_fn,
    response::{IntoResponse, Response},
};
use leptos::{
    config::LeptosOptions,
    nonce::{Nonce, use_nonce},
    prelude::{provide_context, use_context, with_context},
};
use leptos_axum::{LeptosRoutes, ResponseOptions, generate_route_list};
use tpu_auth::Remember;
use tpu_leptos::AuthError;

use super::{
    AppState, assets::OUTPUT_NAME, headers::MayBeFramed, language, reply_format::ReplyFormat,
};

/// The app's pages and all server functions.
pub fn leptos_routes(state: &Arc<AppState>) -> Router {
    let options = LeptosOptions::builder().output_name(OUTPUT_NAME).build();

    let links = state.assets.links.clone();
    let document = move || shell(links.clone());

    let state = state.clone();
    let context = move || {
        let language = with_context(|parts: &Parts| language::of(&parts.headers));
        provide_site(&state, language.unwrap_or_default());
        set_content_security_policy(&state, Framing::Forbidden);
    };

    Router::new()
        .leptos_routes_with_context(&options, generate_route_list(App), context, document)
        .route_layer(from_fn(deliver_notice))
        .with_state(options)
}

/// `GET /auth/logout`: a page with a button that signs out. It does not load the session, so it
/// also works for an account that is not allowed here, and while the database is down.
pub async fn confirm_logout(State(state): State<Arc<AppState>>, headers: HeaderMap) -> Response {
    let language = language::of(&headers);
    render_without_user(state, PlainPage::ConfirmLogout, language).await
}

/// Answers a request that no route matches. Unlike the other error pages, this one is rendered with
/// the request's user, so that a signed-in user still sees the menu.
pub async fn not_found(State(state): State<Arc<AppState>>, request: Request) -> Response {
    let ReplyFormat::Page(language) = ReplyFormat::of(&request) else {
        return tpu_auth::Error::NotFound.into_response();
    };

    let page = PlainPage::Error {
        error: AuthError::NotFound,
        return_to: "/".into(),
        request_id: None,
    };
    let rendered = render_plain_page(state, page, language, request).await;
    (StatusCode::NOT_FOUND, rendered).into_response()
}

/// Renders `page` as it looks to a visitor who is not signed in.
pub async fn render_without_user(
    state: Arc<AppState>,
    page: PlainPage,
    language: Language,
) -> Response {
    render_plain_page(state, page, language, Request::default()).await
}

/// Whether other sites may show a page in a frame.
#[derive(Clone, Copy, PartialEq)]
enum Framing {
    Allowed,
    Forbidden,
}

/// Renders a page that has no wasm, for the user of `request`.
async fn render_plain_page(
    state: Arc<AppState>,
    page: PlainPage,
    language: Language,
    request: Request,
) -> Response {
    let framing = match page {
        PlainPage::Framed { .. } => Framing::Allowed,
        _ => Framing::Forbidden,
    };

    let links = state.assets.links.clone();
    let document = move || plain_document(links.clone(), page.clone());
    let context = move || {
        provide_site(&state, language);
        set_content_security_policy(&state, framing);
    };
    let render = leptos_axum::render_app_async_with_context(context, document);

    // Leptos frees a page's memory only after its body has been read to the end. A separate task
    // reads it, because the request's task is dropped if the client disconnects.
    let task = tokio::spawn(read_whole_body(render(request)));
    let Ok(mut response) = task.await else {
        return AuthError::Internal.into_response();
    };

    if framing == Framing::Allowed {
        response.extensions_mut().insert(MayBeFramed);
    }
    response
}

async fn read_whole_body(rendering: impl Future<Output = Response>) -> Response {
    let (parts, body) = rendering.await.into_parts();
    let html = to_bytes(body, usize::MAX).await.unwrap_or_default();
    (parts, html).into_response()
}

/// Tells the app's components what they need to know about the request and the settings.
fn provide_site(state: &AppState, language: Language) {
    let notice = with_context(|parts: &Parts| parts.extensions.get().copied());
    provide_context(Site {
        language,
        build: state.assets.version().into(),
        is_demo: state.is_demo,
        has_study_card: state.has_study_card,
        asks_to_remember: state.auth.config().remember == Remember::Ask,
        notice: notice.flatten(),
    });
}

/// Gives a page its own `Content-Security-Policy`, which lets it load our scripts and styles.
fn set_content_security_policy(state: &AppState, framing: Framing) {
    // Leptos makes a nonce (a random value that marks our own scripts) only for a page. A server
    // function has none, so its response gets the strict default policy from `headers.rs`.
    let Some(nonce) = use_nonce() else {
        return;
    };
    let Some(response) = use_context::<ResponseOptions>() else {
        return;
    };

    let policy = content_security_policy(state, &nonce, framing);
    if let Ok(policy) = HeaderValue::try_from(policy) {
        response.insert_header(header::CONTENT_SECURITY_POLICY, policy);
    }
}

fn content_security_policy(state: &AppState, nonce: &Nonce, framing: Framing) -> String {
    // `cargo leptos watch` reloads the page through a WebSocket.
    let reload_socket = if state.assets.is_watched { " ws:" } else { "" };

    // There is no `form-action`. Browsers apply it to every redirect after a form, and a logout
    // leads to TPU, whose pages may redirect to hosts that we do not know.
    let mut policy = format!(
        "default-src 'none'; \
         script-src 'self' 'nonce-{nonce}' 'wasm-unsafe-eval'; \
         style-src 'self'; \
         img-src 'self'; \
         connect-src 'self'{reload_socket}; \
         base-uri 'none'"
    );
    if framing == Framing::Forbidden {
        policy.push_str("; frame-ancestors 'none'");
    }
    policy
}
