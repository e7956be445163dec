//! `GET /auth/problem?kind=…`, which shows the error page that its query names.
//!
//! It has two uses. nginx cannot pass on the body of a failed identity check, so it asks for the
//! page here. And the language switch on an error page comes back here.

use axum::{
    Extension,
    extract::{Query, rejection::QueryRejection},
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
}

/// Answers with the error that the query names. [`super::failure`] turns it into a page.
pub async fn show(query: Result<Query<ProblemQuery>, QueryRejection>) -> Response {
    let Ok(Query(query)) = query else {
        return Error::NotFound.into_response();
    };

    let response = error_response(query.kind);
    let page = RequestedErrorPage {
        return_to: query.return_to,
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
