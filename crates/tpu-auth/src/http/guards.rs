//! What to believe about a request: where it comes from, and where it may be sent.

use std::net::{IpAddr, SocketAddr};

use axum::http::{HeaderMap, HeaderValue, Method, header};
use ipnet::IpNet;
use tpu_oauth::Url;
use url::Position;

/// It travels to the provider and back.
const MAX_RETURN_TO_BYTES: usize = 2_048;
/// Landing on one of these would start over.
const NO_LANDING: [&str; 3] = ["/auth/login", "/auth/callback", "/auth/logged-out"];

/// Whether a request that may change something shows another origin. `SameSite` is no help here:
/// every `*.tpu.ru` host is the same site.
pub(super) fn is_cross_origin(method: &Method, headers: &HeaderMap, origin: &str) -> bool {
    let sites = headers.get_all("sec-fetch-site");
    // Under `Referrer-Policy: no-referrer`, a browser sends our own forms with `Origin: null`.
    let is_ours = |theirs: &HeaderValue| {
        theirs == origin || theirs == "null" && sites.iter().any(|site| site == "same-origin")
    };
    !method.is_safe()
        && (sites
            .iter()
            .any(|site| site != "same-origin" && site != "none")
            || !headers.get_all(header::ORIGIN).iter().all(is_ours))
}

/// The path, query and fragment of `target` if a browser would find it on `origin`; otherwise `/`.
pub(super) fn local_path(origin: &Url, target: &str) -> String {
    let is_plain = !target.contains(char::is_control)
        && (target.starts_with('/') || target.starts_with(origin.as_str()));
    let url = origin.join(target).ok().filter(|url| {
        let is_local = url.origin() == origin.origin() && !url.path().starts_with("//");
        is_plain && is_local && !NO_LANDING.contains(&url.path())
    });
    let path = url.as_ref().map(|url| &url[Position::BeforePath..]);
    path.filter(|path| path.len() <= MAX_RETURN_TO_BYTES)
        .unwrap_or("/")
        .to_owned()
}

/// Walks `X-Forwarded-For` from the right, for as long as a trusted proxy is the one speaking.
pub(super) fn client_address(peer: IpAddr, headers: &HeaderMap, trusted: &[IpNet]) -> IpAddr {
    let lines = headers.get_all("x-forwarded-for").into_iter().rev();
    let mut hops = lines
        .flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b','))
        .map(|hop| {
            let hop = str::from_utf8(hop).ok()?.trim();
            hop.parse()
                .or_else(|_| hop.parse().map(|socket: SocketAddr| socket.ip()))
                .ok()
        });
    let mut client = peer.to_canonical();
    while trusted.iter().any(|network| network.contains(&client)) {
        let Some(Some::<IpAddr>(hop)) = hops.next() else {
            break;
        };
        client = hop.to_canonical();
    }
    client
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
    fn local_targets_survive_and_others_become_the_home_page() {
        let origin = Url::parse("https://app.example").unwrap();
        for (target, expected) in [
            ("/a?b=1&c=%26&d=%D0%AF#e", "/a?b=1&c=%26&d=%D0%AF#e"),
            ("/поиск?q=я", "/%D0%BF%D0%BE%D0%B8%D1%81%D0%BA?q=%D1%8F"),
            ("https://app.example/a?b", "/a?b"),
            ("https://app.example.evil.example/a", "/"),
            ("https://app.example@evil.example/a", "/"),
            ("http://app.example/a", "/"),
            ("//evil.example/a", "/"),
            ("/\\evil.example/a", "/"),
            ("/\t/evil.example/a", "/"),
            ("/.//evil.example/a", "/"),
            ("/%2e%2e//evil.example/a", "/"),
            ("javascript:alert(1)", "/"),
            ("evil.example", "/"),
            ("/a\r\nSet-Cookie: b", "/"),
            ("/auth/login?return_to=/a", "/"),
        ] {
            assert_eq!(local_path(&origin, target), expected, "{target}");
        }
    }

    #[test]
    fn no_spelling_of_a_target_leaves_the_origin() {
        let origin = Url::parse("https://app.example").unwrap();
        let pieces: Vec<_> =
            "/ / / \\ . .. %2f %5c %2e @ : ? # \t \0 я https: app.example evil.example"
                .split(' ')
                .collect();
        let mut rng = fastrand::Rng::with_seed(7);
        for _ in 0..20_000 {
            let target: String = (0..rng.usize(1..8))
                .map(|_| *rng.choice(&pieces).unwrap())
                .collect();
            let path = local_path(&origin, &target);
            assert_eq!(
                origin.join(&path).unwrap().origin(),
                origin.origin(),
                "{target:?}"
            );
            assert!(path.starts_with('/') && path.bytes().all(|byte| byte.is_ascii_graphic()));
        }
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

    #[test]
    fn forwarded_addresses_count_only_from_trusted_proxies() {
        let trusted = ["127.0.0.0/24".parse().unwrap()];
        for (peer, forwarded, expected) in [
            ("192.0.2.9", "192.0.2.1", "192.0.2.9"),
            ("127.0.0.1", "192.0.2.66, 192.0.2.1", "192.0.2.1"),
            ("::ffff:127.0.0.1", "192.0.2.1:5000, 127.0.0.2", "192.0.2.1"),
            ("127.0.0.1", "192.0.2.66, nonsense", "127.0.0.1"),
        ] {
            let headers = headers(&[("x-forwarded-for", forwarded)]);
            let client = client_address(peer.parse().unwrap(), &headers, &trusted);
            assert_eq!(client.to_string(), expected);
        }
    }
}
