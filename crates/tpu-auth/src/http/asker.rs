//! Finds out who has sent a request: a person who opens a page, a script, or a browser's prefetch.

use axum::http::{HeaderMap, header};

/// What kind of client has sent a request.
///
/// It decides whether a signed-out visitor gets a redirect to TPU or a 401, and whether an error is
/// a page or JSON.
///
/// ```
/// use axum::http::HeaderMap;
/// use tpu_auth::Asker;
///
/// let mut headers = HeaderMap::new();
/// headers.insert("accept", "application/json".parse()?);
/// assert_eq!(Asker::of(&headers), Asker::Program);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias = "ClientKind")]
pub enum Asker {
    /// A person who is opening a page in a browser. They are sent to sign in, and are shown pages.
    Person,
    /// A client such as `curl`, which does not say what it is. It is sent to sign in like a person.
    Undeclared,
    /// A script, an image, a WebSocket or an API client. It could not fill in TPU's sign-in form,
    /// so when signed out it gets 401 and no redirect.
    Program,
    /// A prefetch: the browser loads a page in advance, and may never show it. Such a request must
    /// not start or finish a sign-in.
    Speculative,
}

impl Asker {
    /// Works out the kind of client from a request's headers.
    pub fn of(headers: &HeaderMap) -> Self {
        if is_prefetch(headers) {
            return Self::Speculative;
        }

        let is_ajax = text_of(headers, "x-requested-with") == Some("XMLHttpRequest");
        let has_bearer_token = bearer_token(headers).is_some();
        if is_websocket_handshake(headers) || is_ajax || has_bearer_token {
            return Self::Program;
        }

        // Modern browsers describe each request in these headers:
        // https://www.w3.org/TR/fetch-metadata/
        let mode = text_of(headers, "sec-fetch-mode");
        let destination = text_of(headers, "sec-fetch-dest");
        let accept = text_of(headers, "accept").unwrap_or("*/*");
        let wants_html = accept.contains("text/html");
        match (mode, destination) {
            (Some("navigate"), _) | (_, Some("document")) => Self::Person,
            // This is what Firefox sends when it navigates through a service worker.
            (Some("same-origin"), Some("empty")) if wants_html => Self::Person,
            (None, None) if wants_html => Self::Person,
            (None, None) if accept.starts_with("*/*") => Self::Undeclared,
            _ => Self::Program,
        }
    }

    /// Whether this kind of client could follow a redirect to TPU's form and fill it in.
    pub fn can_sign_in(self) -> bool {
        matches!(self, Self::Person | Self::Undeclared)
    }
}

/// Whether a browser is loading the response inside another page, such as in an `<iframe>`.
pub fn is_in_a_frame(headers: &HeaderMap) -> bool {
    let destination = text_of(headers, "sec-fetch-dest");
    matches!(destination, Some("iframe" | "frame" | "embed" | "object"))
}

/// Whether a real browser has sent the request, and not a program that only asks for HTML.
pub(super) fn is_browser(headers: &HeaderMap) -> bool {
    let has_fetch_metadata = headers
        .keys()
        .any(|name| name.as_str().starts_with("sec-fetch-"));
    // Safari before 16.4 sends no such header. Like every browser, it accepts XHTML for a page.
    let accept = text_of(headers, "accept").unwrap_or_default();
    has_fetch_metadata || accept.contains("application/xhtml+xml")
}

/// Recognises a handshake by the headers that a reverse proxy keeps. It removes `Upgrade`. Over
/// HTTP/2, a handshake has only the second header.
pub(super) fn is_websocket_handshake(headers: &HeaderMap) -> bool {
    headers.contains_key(header::SEC_WEBSOCKET_KEY)
        || headers.contains_key(header::SEC_WEBSOCKET_VERSION)
}

/// Returns the token of an `Authorization: Bearer` header
/// ([RFC 6750 §2.1](https://www.rfc-editor.org/rfc/rfc6750#section-2.1)).
pub(super) fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    let authorization = headers.get(header::AUTHORIZATION)?;
    let authorization = str::from_utf8(authorization.as_bytes()).ok()?;
    let (scheme, token) = authorization.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

fn is_prefetch(headers: &HeaderMap) -> bool {
    // The first header is the standard one. Older browsers send one of the others.
    ["sec-purpose", "purpose", "x-moz"]
        .into_iter()
        .filter_map(|name| text_of(headers, name))
        .any(|purpose| purpose.contains("prefetch"))
}

/// Returns a header's value. One that is not plain text is returned as empty.
fn text_of<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    let value = headers.get(name)?;
    Some(value.to_str().unwrap_or_default())
}

#[test]
fn no_mix_of_headers_lets_a_prefetch_or_a_handshake_sign_in() {
    let choices = [
        (
            "accept",
            &["text/html", "*/*", "application/json", "image/*"][..],
        ),
        ("sec-fetch-mode", &["navigate", "same-origin", "cors"]),
        ("sec-fetch-dest", &["document", "empty", "iframe"]),
    ];
    let marks = [
        ("sec-purpose", "prefetch"),
        ("sec-websocket-key", "a"),
        ("authorization", "bearer a"),
    ];
    let mut rng = fastrand::Rng::with_seed(30);
    for _ in 0..2_000 {
        let picked = choices.map(|(name, values)| (name, *rng.choice(values).unwrap()));
        let mark = rng.choice(marks).unwrap();
        let pairs = picked.into_iter().filter(|_| rng.bool()).chain([mark]);
        let headers = pairs.map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()));
        assert!(!Asker::of(&headers.collect()).can_sign_in());
    }
}
