//! Keeps Leptos from redirecting to a stranger's site.
//!
//! Leptos answers a server function that was called without the wasm with a redirect to the
//! request's `Referer`, whatever that is. A redirect to any site (an open redirect) could leak an
//! authorization code, because TPU accepts any URL on our domain as a `redirect_uri`
//! ([RFC 9700, section 4.11.1](https://www.rfc-editor.org/rfc/rfc9700#section-4.11.1)).
//!
//! We check the response and not the request, so the rule holds for every route and method.

use axum::{
    http::{HeaderValue, header},
    response::Response,
};
use url::Url;

/// The query parameters in which Leptos tells the page about a server function's error.
const ERROR_PARAMETERS: [&str; 2] = ["__path", "__err"];

/// If `response` redirects back to a `referer` that is not on `origin`, makes it lead to our home
/// page. Any other redirect to another site is the app's own choice, and stays.
pub(super) fn keep_redirect_local(response: &mut Response, referer: &HeaderValue, origin: &Url) {
    let Some(location) = response.headers().get(header::LOCATION) else {
        return;
    };
    let target = page_named_by(location, origin);

    let is_ours = target
        .as_ref()
        .is_some_and(|target| target.origin() == origin.origin());
    let leads_to_referer = target == page_named_by(referer, origin);
    if leads_to_referer
        && !is_ours
        && let Ok(home_page) = HeaderValue::from_str(origin.as_str())
    {
        response.headers_mut().insert(header::LOCATION, home_page);
    }
}

/// Resolves a header's URL as a browser would, and undoes the changes that Leptos makes to a
/// `Referer`. Returns `None` if it is not a valid URL.
fn page_named_by(header: &HeaderValue, origin: &Url) -> Option<Url> {
    let text = String::from_utf8_lossy(header.as_bytes());
    let url = origin.join(&text).ok()?;

    let own_parameters = url
        .query_pairs()
        .filter(|(name, _)| !ERROR_PARAMETERS.contains(&name.as_ref()));
    let mut page = url.clone();
    page.query_pairs_mut().clear().extend_pairs(own_parameters);
    Some(page)
}
