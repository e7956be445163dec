//! `GET /auth/problem?kind=…`, which shows the error page that its query names.
//!
//! It has two uses. nginx cannot pass on the body of a failed identity check, so it asks for the
//! page here. And the language switch on an error page comes back here.
//!
//! Anyone can open this URL, and nothing has failed when they do. So it raises no alarm: it is not
//! logged as an error, and not counted as a 5xx response.

use axum::{
    Extension,
    extract::{Query, rejection::QueryRejection},
    http::StatusCode,
    response::{IntoResponse, Response},
};
use serde::Deserialize;
use tpu_auth::Error;
use tpu_leptos::AuthError;

#[derive(Deserialize)]
pub struct ProblemQuery {
    kind: AuthError,
    return_to: Option<String>,
}

/// A response extension that marks an error page which the client has asked for.
#[derive(Clone)]
pub struct RequestedErrorPage {
    pub return_to: Option<String>,
    /// Whether the page describes an error of the server, whatever its status is.
    pub is_about_server_error: bool,
}

/// Whether `response` is an error page that the client has asked for.
pub fn is_requested_error_page(response: &Response) -> bool {
    response.extensions().get::<RequestedErrorPage>().is_some()
}

/// Answers with the error that the query names. [`super::failure`] turns it into a page.
pub async fn show(query: Result<Query<ProblemQuery>, QueryRejection>) -> Response {
    let Ok(Query(query)) = query else {
        return Error::NotFound.into_response();
    };

    let mut response = error_response(query.kind);
    let is_about_server_error = response.status().is_server_error();

    // nginx passes the status of `unavailable` on to its client, so that one must stay 503. Only
    // the language switch asks for the other server errors, and its request has succeeded.
    if is_about_server_error && query.kind != AuthError::Unavailable {
        *response.status_mut() = StatusCode::OK;
    }

    let page = RequestedErrorPage {
        return_to: query.return_to,
        is_about_server_error,
    };
    (Extension(page), response).into_response()
}

fn error_response(kind: AuthError) -> Response {
    match kind {
        // A program behind nginx gets the same JSON that `/auth/verify` would have given it.
        AuthError::NotAllowed => Error::NotAllowed.into_response(),
        AuthError::Unavailable => Error::StoreUnavailable.into_response(),
        other => other.into_response(),
    }
}
