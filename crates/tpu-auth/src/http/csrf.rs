//! Protection against cross-site request forgery (CSRF), also by a WebSocket.
//!
//! A `SameSite` cookie is not enough for us, because a browser counts every host under tpu.ru as
//! the same site. So we check the two headers in which a browser tells where a request comes from.
//! tower-http has a CSRF layer too, but it trusts the `Host` header, and we trust only our
//! settings.

use axum::http::{HeaderMap, HeaderValue, Method, header};

use super::{Visitor, asker};

/// Whether a page on another origin opens a WebSocket with a user's session cookie.
///
/// The handshake is a GET, but the page can then read and write as the user, and CORS does not stop
/// it. So the server must check `Origin`, which every browser sends here ([RFC 6455 §10.2]).
///
/// [RFC 6455 §10.2]: https://www.rfc-editor.org/rfc/rfc6455#section-10.2
pub(super) fn is_cross_origin_socket(visitor: &Visitor) -> bool {
    let headers = visitor.headers();
    if !asker::is_websocket_handshake(headers) || visitor.session_cookie().is_none() {
        return false;
    }
    let our_origin = visitor.auth().origin();
    let mut origins = headers.get_all(header::ORIGIN).iter();
    origins.any(|origin| origin != our_origin)
}

/// Whether a request may change something, and comes from another origin than `our_origin`.
///
/// A request with neither `Sec-Fetch-Site` nor `Origin` passes. It is not from a browser, and CSRF
/// needs a browser to add the victim's cookie.
pub(super) fn is_cross_origin(method: &Method, headers: &HeaderMap, our_origin: &str) -> bool {
    // GET and the other safe methods change nothing:
    // https://www.rfc-editor.org/rfc/rfc9110#section-9.2.1
    if method.is_safe() {
        return false;
    }

    // `none` means that the user has started the request, for example from a bookmark.
    let fetch_sites = headers.get_all("sec-fetch-site");
    if fetch_sites
        .iter()
        .any(|site| site != "same-origin" && site != "none")
    {
        return true;
    }

    // Under `Referrer-Policy: no-referrer`, a browser sends even our own forms with `Origin: null`.
    // We accept that only if `Sec-Fetch-Site` says `same-origin`.
    let is_same_origin_fetch = fetch_sites.iter().any(|site| site == "same-origin");
    let is_ours =
        |origin: &HeaderValue| origin == our_origin || (origin == "null" && is_same_origin_fetch);
    !headers.get_all(header::ORIGIN).iter().all(is_ours)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn headers(pairs: &[(&'static str, &str)]) -> HeaderMap {
        pairs
            .iter()
            .map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()))
            .collect()
    }

    #[test]
    fn either_header_can_show_another_origin() {
        for (pairs, refused) in [
            (&[][..], false),
            (
                &[
                    ("sec-fetch-site", "same-origin"),
                    ("origin", "https://app.example"),
                ],
                false,
            ),
            (&[("sec-fetch-site", "none")], false),
            (&[("sec-fetch-site", "same-site")], true),
            (
                &[
                    ("sec-fetch-site", "cross-site"),
                    ("origin", "https://app.example"),
                ],
                true,
            ),
            (
                &[
                    ("sec-fetch-site", "same-origin"),
                    ("origin", "https://b.app.example"),
                ],
                true,
            ),
            (&[("origin", "https://app.example:8443")], true),
            (&[("origin", "null")], true),
        ] {
            let check = |method| is_cross_origin(&method, &headers(pairs), "https://app.example");
            assert_eq!(
                (check(Method::POST), check(Method::GET)),
                (refused, false),
                "{pairs:?}"
            );
        }
    }
}
