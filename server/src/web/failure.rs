//! Failures, from whichever layer: one log line and one page for each. A frame is one too.

use std::sync::Arc;

use app::{server::PlainPage, text::Language};
use axum::{
    Extension,
    extract::{Query, rejection::QueryRejection},
    http::{HeaderName, HeaderValue, Request, Uri, header},
    response::{IntoResponse, Response},
};
use serde::Deserialize;
use tpu_auth::{CallbackError, Error, login_path};
use tpu_leptos::AuthError;

use super::{
    AppState, language,
    pages::{self, Said, wants_page},
};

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
    is_in_a_frame: bool,
}

impl Asked {
    pub fn of<B>(request: &Request<B>) -> Self {
        let destination = request.headers().get("sec-fetch-dest");
        let frames = ["iframe", "frame", "embed", "object"];
        Self {
            uri: request.uri().clone(),
            is_safe: request.method().is_safe(),
            language: wants_page(request).then(|| language::of(request.headers())),
            is_in_a_frame: destination.is_some_and(|it| frames.iter().any(|frame| it == frame)),
        }
    }

    /// Whether a frame is about to get a page, which may have controls and so could not be shown.
    pub fn is_framing(&self, response: &Response) -> bool {
        let kind = || response.headers().get(header::CONTENT_TYPE)?.to_str().ok();
        self.is_in_a_frame && kind().is_some_and(|it| it.starts_with("text/html"))
    }
}

pub async fn explain(state: &Arc<AppState>, response: Response, asked: Asked) -> Response {
    let (mut parts, body) = response.into_parts();
    let error = parts.extensions.remove::<AuthError>();
    let error = error.or(parts.extensions.remove::<Error>().map(AuthError::from));
    let request_id = parts
        .status
        .is_server_error()
        .then(|| format!("{:016x}", fastrand::u64(..)));
    if let Some(request_id) = &request_id {
        // The path only: a callback's query holds a code.
        let (path, problem) = (asked.uri.path(), error.map(tracing::field::debug));
        tracing::error!(request_id, path, problem, "request failed");
        parts
            .headers
            .extend(HeaderValue::try_from(request_id).map(|id| (X_REQUEST_ID, id)));
    }
    let Some(language) = asked.language else {
        return Response::from_parts(parts, body);
    };

    let named = parts
        .extensions
        .remove::<CallbackError>()
        .map(|it| it.return_to);
    let page = match error {
        _ if asked.is_in_a_frame => {
            // An empty link is the frame's own address, which behind a proxy only the browser knows.
            let own_address = if asked.is_safe { "" } else { "/" };
            let error = error.or(parts.extensions.remove().map(|Said(error)| error));
            PlainPage::Framed {
                error,
                link: named.map_or(own_address.into(), |it| login_path(&it)),
            }
        }
        Some(error) => {
            let named = named.or(parts.extensions.remove::<ReturnTo>().and_then(|it| it.0));
            let this_page = asked.uri.path_and_query();
            let this_page =
                this_page.filter(|it| asked.is_safe && !it.path().starts_with("/auth/"));
            let return_to = named
                .as_deref()
                .or(this_page.map(|it| it.as_str()))
                .unwrap_or("/");
            PlainPage::Error {
                error,
                return_to: state.auth.local_path(return_to),
                request_id,
            }
        }
        None => return Response::from_parts(parts, body),
    };
    let (page, body) = pages::render_plain(state.clone(), page, language, Request::default())
        .await
        .into_parts();
    parts.headers.remove(header::CONTENT_LENGTH);
    parts.headers.remove(header::CONTENT_ENCODING);
    parts.headers.extend(page.headers);
    parts.extensions.extend(page.extensions);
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
