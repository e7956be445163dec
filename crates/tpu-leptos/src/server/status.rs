//! Leptos sends any error of a server function as 500. `ServerFnError` keeps only the text of the
//! error that it was made from, so ours are recognised by that.

use axum::{
    body::{Body, to_bytes},
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use leptos::{
    prelude::{FromServerFnError, ServerFnError},
    server_fn::error::SERVER_FN_ERROR_HEADER,
};
use tpu_auth::Error;

use crate::AuthError;

/// `rejection` is what `tpu-auth` has refused this request with, if anything.
pub(super) async fn with_true_status(response: Response, rejection: Option<Error>) -> Response {
    if !response.headers().contains_key(SERVER_FN_ERROR_HEADER) {
        return response;
    }
    if response.status().is_redirection() {
        return rejection.map_or(response, IntoResponse::into_response);
    }
    let (mut parts, body) = response.into_parts();
    let mut body = to_bytes(body, usize::MAX).await.unwrap_or_default();
    if let Some(error) = rejection.filter(|_| is_an_extractors_dump(&body)) {
        body = ServerFnError::new(AuthError::from(error)).ser();
        parts.headers.remove(header::CONTENT_LENGTH);
    }
    if parts.status == StatusCode::INTERNAL_SERVER_ERROR {
        let ours = AuthError::ALL
            .into_iter()
            .find(|error| ServerFnError::new(error).ser() == body);
        let status = ours
            .map(AuthError::status)
            .or(rejection.map(|error| error.status()));
        parts.status = status.unwrap_or(parts.status);
    }
    Response::from_parts(parts, Body::from(body))
}

/// `leptos_axum::extract` puts the `Debug` form of a rejection into its error.
fn is_an_extractors_dump(body: &[u8]) -> bool {
    let is_dump =
        |text: &str| text.starts_with("ServerError|") && text.contains("Response { status:");
    str::from_utf8(body).is_ok_and(is_dump)
}
