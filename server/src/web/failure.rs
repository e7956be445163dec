//! Failures, from whichever layer: one log line and one page for each.

use std::sync::Arc;

use app::{server::PlainPage, text::Language};
use axum::{
    Extension,
    extract::{Query, rejection::QueryRejection},
    http::{HeaderName, HeaderValue, Request, Uri, header},
    response::{IntoResponse, Response},
};
use serde::Deserialize;
use tpu_auth::{Asker, CallbackError, Error};
use tpu_leptos::AuthError;

use super::{AppState, language, pages};

const X_REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

/// Where trying again should lead, if not to the page that failed.
#[derive(Clone)]
struct ReturnTo(Option<String>);

/// What must be kept of a request, to explain its failure.
pub struct Asked {
    uri: Uri,
    is_safe: bool,
    /// `None` if it wants no page.
    language: Option<Language>,
}

impl Asked {
    pub fn of<B>(request: &Request<B>) -> Self {
        Self {
            uri: request.uri().clone(),
            is_safe: request.method().is_safe(),
            language: wants_page(request).then(|| language::of(request.headers())),
        }
    }
}

/// A client that does not say what it is gets what the route is meant for.
pub fn wants_page<B>(request: &Request<B>) -> bool {
    let path = request.uri().path();
    let is_for_programs = || {
        ["/api/", "/tpu-api/"].iter().any(|prefix| path.starts_with(prefix))
            || ["/auth/me", "/auth/verify", "/auth/identify", "/auth/refresh", "/readyz"]
                .contains(&path)
    };
    match Asker::of(request.headers()) {
        Asker::Person => true,
        Asker::Undeclared => !is_for_programs(),
        _ => false,
    }
}

pub async fn explain(state: &Arc<AppState>, response: Response, asked: Asked) -> Response {
    let (mut parts, body) = response.into_parts();
    let error = parts.extensions.remove::<AuthError>();
    let error = error.or(parts.extensions.remove::<Error>().map(AuthError::from));
    let request_id = parts.status.is_server_error().then(|| format!("{:016x}", fastrand::u64(..)));
    if let Some(request_id) = &request_id {
        // The path only: a callback's query holds a code.
        let (path, problem) = (asked.uri.path(), error.map(tracing::field::debug));
        tracing::error!(request_id, path, problem, "request failed");
        parts.headers.extend(HeaderValue::try_from(request_id).map(|id| (X_REQUEST_ID, id)));
    }
    let (Some(error), Some(language)) = (error, asked.language) else {
        return Response::from_parts(parts, body);
    };

    let named = parts.extensions.remove::<CallbackError>().map(|it| it.return_to);
    let named = named.or(parts.extensions.remove::<ReturnTo>().and_then(|it| it.0));
    let this_page =
        asked.uri.path_and_query().filter(|it| asked.is_safe && !it.path().starts_with("/auth/"));
    let return_to = named.as_deref().or(this_page.map(|it| it.as_str())).unwrap_or("/");
    let page = PlainPage::Error { error, return_to: state.auth.local_path(return_to), request_id };
    let (page, body) =
        pages::render_plain(state.clone(), page, language, Request::default()).await.into_parts();
    parts.headers.remove(header::CONTENT_LENGTH);
    parts.headers.remove(header::CONTENT_ENCODING);
    parts.headers.extend(page.headers);
    Response::from_parts(parts, body)
}

#[derive(Deserialize)]
pub struct Shown {
    kind: AuthError,
    return_to: Option<String>,
}

/// `GET /auth/problem`: the error pages, for a reverse proxy and for the language switch.
pub async fn show(query: Result<Query<Shown>, QueryRejection>) -> Response {
    let Ok(Query(Shown { kind, return_to })) = query else {
        return Error::NotFound.into_response();
    };
    // A program behind a proxy gets the JSON that `/auth/verify` would have given it.
    let response = match kind {
        AuthError::NotAllowed => Error::NotAllowed.into_response(),
        AuthError::Unavailable => Error::StoreUnavailable.into_response(),
        kind => kind.into_response(),
    };
    (Extension(ReturnTo(return_to)), response).into_response()
}
