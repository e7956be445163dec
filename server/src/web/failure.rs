//! Turns every failure into the reply that the client gets.
//!
//! Handlers and layers report a failure as a JSON response that carries the error as an extension.
//! This module reads that into a [`Failure`], logs it, and replies in the client's [`ReplyFormat`].
//!
//! A page that is requested for an `<iframe>` is handled here too, even if nothing has failed. The
//! `X-Frame-Options` header of our usual pages stops browsers from showing them in a frame, so the
//! user would see only an empty box.

use std::sync::Arc;

use app::{server::PlainPage, text::Language};
use axum::{
    extract::{Request, State},
    http::{HeaderValue, Uri, header},
    middleware::Next,
    response::Response,
};
use tpu_auth::{Auth, CallbackError, RefusedAccount, login_path};
use tpu_leptos::AuthError;

use super::{
    AppState, X_AUTH_REQUEST_REDIRECT, pages,
    problem::{RequestedErrorPage, is_requested_error_page},
    reply_format::ReplyFormat,
};

const X_REQUEST_ID: &str = "x-request-id";

/// Middleware that gives every failure its reply.
pub async fn handle_failures(
    State(state): State<Arc<AppState>>,
    request: Request,
    next: Next,
) -> Response {
    let summary = RequestSummary::of(&request);
    let response = next.run(request).await;

    if needs_handling(&summary, &response) {
        return reply(&state, &summary, response).await;
    }
    response
}

/// Whether `response` is a failure, or a page that is about to go into a frame.
pub fn needs_handling(request: &RequestSummary, response: &Response) -> bool {
    let is_failure = response.status().as_u16() >= 400 || is_requested_error_page(response);
    let is_for_a_frame = matches!(request.format, ReplyFormat::FramedPage(_));
    is_failure || (is_for_a_frame && is_html(response))
}

/// Logs the failure in `response`, and replies with JSON, a page or a framed page.
pub async fn reply(
    state: &Arc<AppState>,
    request: &RequestSummary,
    mut response: Response,
) -> Response {
    let failure = Failure::of(request, &response);
    failure.report(request, &mut response);

    match (request.format, failure.error) {
        // The response is JSON already.
        (ReplyFormat::Json, _) => response,
        (ReplyFormat::Page(language), Some(error)) => {
            let page = failure.page(error, &state.auth);
            replace_body(state, response, page, language).await
        }
        // The response already has its own explanation, such as the 404 page or the text that
        // refuses a long URL.
        (ReplyFormat::Page(_), None) => response,
        (ReplyFormat::FramedPage(language), _) => {
            let page = failure.framed_page(request);
            replace_body(state, response, page, language).await
        }
    }
}

/// What [`reply`] needs to know about a request. It is taken beforehand, because the handler
/// consumes the request.
pub struct RequestSummary {
    uri: Uri,
    /// Whether the method is one that changes nothing, such as GET.
    is_safe: bool,
    format: ReplyFormat,
    /// The `X-Auth-Request-Redirect` header, in which a proxy names the page that the user wanted.
    /// It is kept only if we may show an error page.
    proxied_page: Option<HeaderValue>,
    /// The `Referer` of a form, which names the page that has the form.
    form_page: Option<HeaderValue>,
}

impl RequestSummary {
    pub fn of(request: &Request) -> Self {
        let format = ReplyFormat::of(request);
        let is_safe = request.method().is_safe();
        let header_for_page = |name: &str| match format {
            ReplyFormat::Page(_) => request.headers().get(name).cloned(),
            ReplyFormat::Json | ReplyFormat::FramedPage(_) => None,
        };

        Self {
            uri: request.uri().clone(),
            is_safe,
            format,
            proxied_page: header_for_page(X_AUTH_REQUEST_REDIRECT),
            form_page: header_for_page("referer").filter(|_| !is_safe),
        }
    }

    /// The page of the app behind a proxy that the user was trying to open.
    fn app_page(&self) -> Option<&str> {
        let page = str::from_utf8(self.proxied_page.as_ref()?.as_bytes()).ok()?;

        // If the browser has asked for one of the portal's own routes, nginx puts that route into
        // `X-Auth-Request-Redirect`. It is not a page of the app.
        let is_our_route = page.split('?').next() == Some(self.uri.path());
        (!is_our_route).then_some(page)
    }

    /// Our own page that the user was trying to open. A link cannot repeat a POST, so for a form this
    /// is the page that has the form.
    fn own_page(&self) -> Option<&str> {
        if let Some(form_page) = &self.form_page {
            return form_page.to_str().ok();
        }

        // The routes below `/auth/` are steps of signing in or out, and not pages to return to.
        let is_page = self.is_safe && !self.uri.path().starts_with("/auth/");
        if !is_page {
            return None;
        }
        Some(self.uri.path_and_query()?.as_str())
    }
}

/// All that is known about a failed request.
struct Failure {
    /// `None` if the response carries no error.
    error: Option<AuthError>,
    /// The page that the user was trying to open. It comes from the request, so it may name any
    /// site, and must pass through `Auth::local_path` before we send the browser there.
    return_to: String,
    /// The name of the account that an allow list has refused, if it is known.
    account: Option<String>,
    /// Whether it is the OAuth callback that has failed.
    is_callback: bool,
    /// A random id, made only for a server error (5xx). The page shows it, so that an operator can
    /// find the log line.
    request_id: Option<String>,
}

impl Failure {
    fn of(request: &RequestSummary, response: &Response) -> Self {
        let extensions = response.extensions();
        let callback = extensions.get::<CallbackError>();
        let requested_page = extensions.get::<RequestedErrorPage>();

        let leptos_error = extensions.get::<AuthError>().copied();
        let auth_error = extensions.get::<tpu_auth::Error>().copied();

        let return_to = callback
            .map(|callback| callback.return_to.as_str())
            .or_else(|| requested_page?.return_to.as_deref())
            .or_else(|| request.app_page())
            .or_else(|| request.own_page())
            .unwrap_or("/");

        let account = match extensions.get::<RefusedAccount>() {
            Some(refused) => Some(refused.name.clone()),
            None => requested_page.and_then(|page| page.account.clone()),
        };

        let is_server_error = match requested_page {
            Some(page) => page.is_about_server_error,
            None => response.status().is_server_error(),
        };

        Self {
            error: leptos_error.or(auth_error.map(AuthError::from)),
            return_to: return_to.to_owned(),
            account,
            is_callback: callback.is_some(),
            request_id: is_server_error.then(new_request_id),
        }
    }

    /// Logs a server error, and puts the id of its log line into the response.
    fn report(&self, request: &RequestSummary, response: &mut Response) {
        let Some(request_id) = &self.request_id else {
            return;
        };

        // The query is left out, because the callback's query holds an authorization code.
        let path = request.uri.path();
        let problem = self.error.map(tracing::field::debug);
        if is_requested_error_page(response) {
            tracing::info!(request_id, path, problem, "showed an error page on request");
        } else {
            tracing::error!(request_id, path, problem, "request failed");
        }

        if let Ok(value) = HeaderValue::try_from(request_id) {
            response.headers_mut().insert(X_REQUEST_ID, value);
        }
    }

    fn page(self, error: AuthError, auth: &Auth) -> PlainPage {
        let return_to = auth.local_path(&self.return_to);
        match error {
            AuthError::NotAllowed => PlainPage::NotAllowed {
                account: self.account,
                return_to,
            },
            _ => PlainPage::Error {
                error,
                return_to,
                request_id: self.request_id,
            },
        }
    }

    fn framed_page(self, request: &RequestSummary) -> PlainPage {
        let link = if self.is_callback {
            // The framed page has a link that opens a new tab. The authorization code in the
            // callback's URL works only once, so that link starts a new sign-in.
            login_path(&self.return_to)
        } else if request.is_safe {
            // The browser resolves an empty `href` to the frame's own URL. We cannot write that URL
            // ourselves, because behind a proxy we do not know it.
            String::new()
        } else {
            "/".to_owned()
        };
        PlainPage::Framed {
            error: self.error,
            link,
        }
    }
}

/// Puts `page` in place of the body of `response`. The status, the cookies and other headers stay.
async fn replace_body(
    state: &Arc<AppState>,
    response: Response,
    page: PlainPage,
    language: Language,
) -> Response {
    let rendered = pages::render_without_user(state.clone(), page, language).await;
    let (page_parts, page_body) = rendered.into_parts();

    let (mut parts, _old_body) = response.into_parts();
    parts.headers.remove(header::CONTENT_LENGTH);
    parts.headers.remove(header::CONTENT_ENCODING);
    parts.headers.extend(page_parts.headers);
    parts.extensions.extend(page_parts.extensions);
    Response::from_parts(parts, page_body)
}

fn is_html(response: &Response) -> bool {
    let content_type = response.headers().get(header::CONTENT_TYPE);
    content_type.is_some_and(|value| value.as_bytes().starts_with(b"text/html"))
}

fn new_request_id() -> String {
    format!("{:016x}", fastrand::u64(..))
}
