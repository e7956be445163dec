//! Failures, from whichever layer: one status, one log line and one page for each.

use app::{model::Account, problem::Problem, server::Content, text::Language};
use axum::{
    Extension, Json,
    extract::{Query, rejection::QueryRejection},
    http::{HeaderMap, HeaderValue, Request, StatusCode, Uri, header},
    response::{IntoResponse, Response},
};
use serde::Deserialize;

use super::{Site, language, pages};

const X_REQUEST_ID: header::HeaderName = header::HeaderName::from_static("x-request-id");

/// As a response, the JSON that the wasm reads. [`explain`] gives a browser a page instead.
#[derive(Clone)]
pub struct Failure {
    pub problem: Problem,
    /// Where trying again should lead, if not to the page that failed.
    pub return_to: Option<String>,
    /// Keeps the menu, and so the way to log out, on the page.
    pub account: Option<Box<Account>>,
}

impl<T: Into<Problem>> From<T> for Failure {
    fn from(problem: T) -> Self {
        Self { problem: problem.into(), return_to: None, account: None }
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        use Problem::*;
        let problem = self.problem;
        let status = match problem {
            LinkExpired | Unreadable => StatusCode::BAD_REQUEST,
            SignedOut => StatusCode::UNAUTHORIZED,
            NotAllowed | CrossOrigin | Declined => StatusCode::FORBIDDEN,
            NotFound => StatusCode::NOT_FOUND,
            Busy => StatusCode::TOO_MANY_REQUESTS,
            Internal => StatusCode::INTERNAL_SERVER_ERROR,
            TpuUnavailable | Misconfigured | Unavailable | Offline => {
                StatusCode::SERVICE_UNAVAILABLE
            }
        };
        (status, Extension(self), Json(problem)).into_response()
    }
}

/// What must be kept of a request, to explain its failure.
pub struct Reader {
    uri: Uri,
    is_safe: bool,
    /// `None` for a program.
    language: Option<Language>,
}

impl Reader {
    pub fn of<B>(request: &Request<B>) -> Self {
        let path = request.uri().path();
        let is_for_programs = ["/api/", "/tpu-api/"].iter().any(|prefix| path.starts_with(prefix))
            || matches!(path, "/auth/me" | "/auth/verify" | "/auth/refresh" | "/readyz");
        let wants_page = !is_for_programs || accepts_html(request.headers());
        Self {
            uri: request.uri().clone(),
            is_safe: request.method().is_safe(),
            language: wants_page.then(|| language::of(request.headers())),
        }
    }
}

pub fn accepts_html(headers: &HeaderMap) -> bool {
    let accept = headers.get(header::ACCEPT).and_then(|accept| accept.to_str().ok());
    accept.is_some_and(|accept| accept.contains("text/html"))
}

pub async fn explain(site: &Site, response: Response, reader: Reader) -> Response {
    let (mut parts, body) = response.into_parts();
    let from_auth = parts.extensions.remove::<tpu_auth::Error>().map(Failure::from);
    let Some(failure) = parts.extensions.remove::<Failure>().or(from_auth) else {
        return Response::from_parts(parts, body);
    };
    let request_id = parts.status.is_server_error().then(|| format!("{:016x}", fastrand::u64(..)));
    if let Some(request_id) = &request_id {
        // The path only: a callback's query holds a code.
        let (path, problem) = (reader.uri.path(), failure.problem);
        tracing::error!(request_id, path, ?problem, "request failed");
        parts.headers.extend(HeaderValue::try_from(request_id).map(|id| (X_REQUEST_ID, id)));
    }
    let Some(language) = reader.language else { return Response::from_parts(parts, body) };

    let this_page =
        reader.uri.path_and_query().filter(|it| reader.is_safe && !it.path().starts_with("/auth/"));
    let return_to = failure.return_to.as_deref().or(this_page.map(|it| it.as_str()));
    let return_to = site.auth.local_path(return_to.unwrap_or("/"));
    let content = Content::Problem { problem: failure.problem, return_to, request_id };
    let boot = pages::boot(site, language, failure.account.map(|account| *account));
    let (page, body) = pages::render(site, boot, content, Request::default()).await.into_parts();
    parts.headers.remove(header::CONTENT_LENGTH);
    parts.headers.remove(header::CONTENT_ENCODING);
    parts.headers.extend(page.headers);
    Response::from_parts(parts, body)
}

#[derive(Deserialize)]
pub struct Shown {
    kind: Problem,
    return_to: Option<String>,
}

/// `GET /auth/problem`: the error pages, for a reverse proxy and for the language switch.
pub async fn show(query: Result<Query<Shown>, QueryRejection>) -> Failure {
    match query {
        Ok(Query(Shown { kind, return_to })) => Failure { return_to, ..kind.into() },
        Err(_) => Problem::NotFound.into(),
    }
}
