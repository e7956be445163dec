//! The pages. Each gets its user and its data before any HTML exists, so a refusal is a real
//! status with nothing protected in it.

use std::sync::Arc;

use app::{
    model::{Account, Boot},
    problem::Problem,
    server::{Content, document, present},
    text::Language,
};
use axum::{
    extract::{Request, State},
    http::{HeaderMap, HeaderValue, header},
    response::Response,
};
use leptos::{context::provide_context, nonce::Nonce};
use tpu_auth::{SignedIn, Visitor};

use super::{Site, failure::Failure, language};

type Shared = State<Arc<Site>>;

pub async fn home(State(site): Shared, signed_in: Option<SignedIn>, request: Request) -> Response {
    let boot = boot_for(&site, request.headers(), signed_in.as_ref());
    let title = boot.language.text().home;
    render(&site, boot, Content::App { title }, request).await
}

pub async fn profile(State(site): Shared, signed_in: SignedIn, request: Request) -> Response {
    let mut boot = boot_for(&site, request.headers(), Some(&signed_in));
    if site.has_study_card && request.uri().query() == Some("studies") {
        boot.studies = Some(present::studies(&signed_in).await);
    }
    let title = boot.language.text().profile;
    render(&site, boot, Content::App { title }, request).await
}

pub async fn sessions(
    State(site): Shared,
    signed_in: SignedIn,
    request: Request,
) -> Result<Response, Failure> {
    let mut boot = boot_for(&site, request.headers(), Some(&signed_in));
    boot.devices = Some(Ok(present::devices(&signed_in, boot.language).await?));
    let title = boot.language.text().devices;
    Ok(render(&site, boot, Content::App { title }, request).await)
}

pub async fn confirm_logout(State(site): Shared, request: Request) -> Response {
    render(&site, boot_for(&site, request.headers(), None), Content::ConfirmLogout, request).await
}

pub async fn not_found(visitor: Visitor, headers: HeaderMap) -> Failure {
    let signed_in = visitor.peek().await.ok().flatten();
    let account = signed_in.map(|it| Box::new(present::account(&it, language::of(&headers))));
    Failure { account, ..Problem::NotFound.into() }
}

fn boot_for(site: &Site, headers: &HeaderMap, signed_in: Option<&SignedIn>) -> Boot {
    let language = language::of(headers);
    boot(site, language, signed_in.map(|signed_in| present::account(signed_in, language)))
}

pub fn boot(site: &Site, language: Language, account: Option<Account>) -> Boot {
    Boot {
        language,
        build: site.assets.version().into(),
        is_demo: site.is_demo,
        has_study_card: site.has_study_card,
        account,
        devices: None,
        studies: None,
    }
}

pub async fn render(site: &Site, boot: Boot, content: Content, request: Request) -> Response {
    let nonce = Nonce::new();
    // `form-action` also covers the redirect after a form, which for logout leads to the provider.
    let policy = format!(
        "default-src 'none'; script-src 'self' 'nonce-{nonce}' 'wasm-unsafe-eval'; \
         style-src 'self'; img-src 'self'; connect-src 'self'{}; form-action 'self' {}; \
         base-uri 'none'; frame-ancestors 'none'",
        if site.assets.is_watched { " ws:" } else { "" },
        site.provider_origin,
    );
    let links = site.assets.links.clone();
    let mut response = leptos_axum::render_app_async_with_context(
        move || provide_context(nonce.clone()),
        move || document(boot.clone(), content.clone(), links.clone()),
    )(request)
    .await;
    let policy = HeaderValue::try_from(policy).map(|it| (header::CONTENT_SECURITY_POLICY, it));
    response.headers_mut().extend(policy);
    response
}
