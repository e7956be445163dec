//! Limits on a request's URL and body. The listener limits the headers and the connections.

use std::time::Duration;

use axum::{
    body::{Body, HttpBody, to_bytes},
    extract::Request,
    http::{StatusCode, Uri},
    response::{IntoResponse, Response},
};
use tokio::time::timeout;

const MAX_URL_BYTES: usize = 8 * 1024;
const MAX_BODY_BYTES: usize = 16 * 1024;
const BODY_TIMEOUT: Duration = Duration::from_secs(10);

type Refusal = (StatusCode, &'static str);

const URL_TOO_LONG: Refusal = (StatusCode::URI_TOO_LONG, "The URL is longer than 8 KiB.");
const BODY_TOO_LARGE: Refusal = (
    StatusCode::PAYLOAD_TOO_LARGE,
    "The body is larger than 16 KiB.",
);
const BODY_TOO_SLOW: Refusal = (
    StatusCode::REQUEST_TIMEOUT,
    "The body took longer than 10 seconds.",
);

pub fn refuse_long_url(uri: &Uri) -> Option<Response> {
    is_url_too_long(uri).then(|| URL_TOO_LONG.into_response())
}

pub fn is_url_too_long(uri: &Uri) -> bool {
    uri.path_and_query()
        .is_some_and(|target| target.as_str().len() > MAX_URL_BYTES)
}

/// Reads the whole body before the handler runs, and refuses one that is too large or too slow.
/// Leptos would read a body of any size, for any length of time.
pub async fn limit_body(request: Request) -> Result<Request, Refusal> {
    let (parts, body) = request.into_parts();

    // The body of a GET is ignored. When a forward-auth proxy asks `/auth/verify` whether to allow
    // a user's request, it may copy that request's `Content-Length` header but never send the body.
    let body = if parts.method.is_safe() || body.is_end_stream() {
        Body::empty()
    } else {
        read_body(body).await?
    };

    Ok(Request::from_parts(parts, body))
}

async fn read_body(body: Body) -> Result<Body, Refusal> {
    let announced_bytes = body.size_hint().lower();
    if announced_bytes > MAX_BODY_BYTES as u64 {
        return Err(BODY_TOO_LARGE);
    }

    match timeout(BODY_TIMEOUT, to_bytes(body, MAX_BODY_BYTES)).await {
        Ok(Ok(bytes)) => Ok(Body::from(bytes)),
        Ok(Err(_)) => Err(BODY_TOO_LARGE),
        Err(_elapsed) => Err(BODY_TOO_SLOW),
    }
}
