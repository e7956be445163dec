//! The security headers of every response.

use axum::{
    http::{HeaderName, HeaderValue, header},
    response::Response,
};
use tower_http::set_header::{HeaderMetadata, response::SetMultipleResponseHeadersLayer};

/// A response gets each of these, unless it has set that header itself.
static DEFAULT_HEADERS: [(HeaderName, HeaderValue); 4] = [
    (header::CACHE_CONTROL, HeaderValue::from_static("no-store")),
    (
        header::CONTENT_SECURITY_POLICY,
        HeaderValue::from_static("default-src 'none'; frame-ancestors 'none'"),
    ),
    (
        header::X_CONTENT_TYPE_OPTIONS,
        HeaderValue::from_static("nosniff"),
    ),
    // Other sites get no `Referer` from our pages. Our own server needs it: after a form that was
    // sent without the wasm, Leptos redirects the browser to the `Referer`.
    (
        header::REFERRER_POLICY,
        HeaderValue::from_static("same-origin"),
    ),
];

/// A response extension that lets other sites show this page in a frame. Only a page without
/// buttons and forms may have it, because the other site could trick a user into pressing them
/// (clickjacking).
#[derive(Clone)]
pub struct MayBeFramed;

/// The layer that adds the security headers.
pub fn security_headers(is_https: bool) -> SetMultipleResponseHeadersLayer<Response> {
    let mut headers: Vec<HeaderMetadata<Response>> = Vec::new();
    for default in &DEFAULT_HEADERS {
        headers.push(default.clone().into());
    }
    headers.push((header::X_FRAME_OPTIONS, frame_options).into());
    headers.push((header::STRICT_TRANSPORT_SECURITY, hsts(is_https)).into());

    SetMultipleResponseHeadersLayer::if_not_present(headers)
}

/// Adds the same headers as [`security_headers`]. It is for `Service::identity_fast_path`, which
/// skips the middleware.
pub fn add_security_headers(response: &mut Response, is_https: bool) {
    let frame_options = frame_options(response);

    let headers = response.headers_mut();
    for (name, value) in &DEFAULT_HEADERS {
        headers.entry(name).or_insert_with(|| value.clone());
    }
    if let Some(value) = frame_options {
        headers.insert(header::X_FRAME_OPTIONS, value);
    }
    if let Some(value) = hsts(is_https) {
        headers.insert(header::STRICT_TRANSPORT_SECURITY, value);
    }
}

/// Forbids showing the response in a frame, unless it is marked with [`MayBeFramed`].
fn frame_options(response: &Response) -> Option<HeaderValue> {
    const DENY: HeaderValue = HeaderValue::from_static("DENY");

    let may_be_framed = response.extensions().get::<MayBeFramed>().is_some();
    (!may_be_framed).then_some(DENY)
}

/// Tells the browser to use only https for this host
/// ([RFC 6797, section 6.1](https://www.rfc-editor.org/rfc/rfc6797#section-6.1)).
fn hsts(is_https: bool) -> Option<HeaderValue> {
    const TWO_YEARS: HeaderValue = HeaderValue::from_static("max-age=63072000");

    is_https.then_some(TWO_YEARS)
}
