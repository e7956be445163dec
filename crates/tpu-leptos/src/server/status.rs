//! Gives a server function's error its own HTTP status, where Leptos would send 500.
//!
//! A function that returns [`AuthError`] sets the status itself. This module is for one that
//! returns `ServerFnError`. That type keeps only the text of the error that it was made from, so
//! our errors are recognised by their text.

use std::fmt::Display;

use axum::{
    body::{Body, to_bytes},
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use leptos::{
    prelude::{FromServerFnError, ServerFnError},
    server_fn::error::SERVER_FN_ERROR_HEADER,
};
use strum::VariantArray;
use tpu_auth::Error;

use crate::AuthError;

/// Corrects the response of a server function that has failed. Any other response is unchanged.
///
/// `rejection` is the error with which `tpu-auth` has refused the user in this request, if any.
pub(super) async fn with_error_status(response: Response, rejection: Option<Error>) -> Response {
    let has_failed = response.headers().contains_key(SERVER_FN_ERROR_HEADER);
    if !has_failed {
        return response;
    }

    // Leptos redirects a form that was sent without the wasm back to its page. If `tpu-auth` has
    // refused the user, they get an error page instead.
    if response.status().is_redirection() {
        return match rejection {
            Some(error) => error.into_response(),
            None => response,
        };
    }

    let (mut parts, body) = response.into_parts();
    let mut body = to_bytes(body, usize::MAX).await.unwrap_or_default();

    if let Some(error) = rejection
        && is_extractor_rejection(&body)
    {
        body = ServerFnError::new(AuthError::from(error)).ser();
        parts.headers.remove(header::CONTENT_LENGTH);
    }

    // Any status but 500 was set by the function itself, and stays.
    if parts.status == StatusCode::INTERNAL_SERVER_ERROR {
        let rejection_status = rejection.map(Error::status);
        if let Some(status) = status_of_our_error(&body).or(rejection_status) {
            parts.status = status;
        }
    }
    Response::from_parts(parts, Body::from(body))
}

/// The status of the error in `body`, if that is a `ServerFnError` made from one of our errors.
fn status_of_our_error(body: &[u8]) -> Option<StatusCode> {
    let is_made_from = |error: &dyn Display| ServerFnError::new(error).ser() == body;

    if let Some(error) = AuthError::VARIANTS.iter().find(|error| is_made_from(error)) {
        return Some(error.status());
    }
    // A function passes on an error of `tpu-auth` with `?`, as in `signed_in.studies().await?`.
    let error = Error::VARIANTS.iter().find(|error| is_made_from(error))?;
    Some(error.status())
}

/// Whether `body` is the error of a failed `leptos_axum::extract`. That function prints the
/// extractor's whole HTTP response into its error, which is of no use to the browser.
fn is_extractor_rejection(body: &[u8]) -> bool {
    let text = str::from_utf8(body).unwrap_or_default();
    text.starts_with("ServerError|") && text.contains("Response { status:")
}
