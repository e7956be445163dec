//! The paths of our routes, and the check that keeps a redirect on our own origin.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use tpu_oauth::Url;
use url::Position;

pub(super) const LOGIN_PATH: &str = "/auth/login";
pub(super) const CALLBACK_PATH: &str = "/auth/callback";
pub(super) const LOGOUT_PATH: &str = "/auth/logout";
pub(super) const LOGGED_OUT_PATH: &str = "/auth/logged-out";

/// On a logout, this query parameter names the page to show after a sign-in with another account.
pub(super) const SWITCH_TO_PARAMETER: &str = "switch_to";
/// With the value `1`, this query parameter asks to stay signed in after the browser closes.
pub(super) const REMEMBER_PARAMETER: &str = "remember";

/// The path of the page to return to travels to TPU and back inside the `state`, and servers limit
/// the length of a URL.
const MAX_LINK_BYTES: usize = 2_048;
/// These paths are refused as the page to show after a sign-in. They are steps of signing in or
/// out, and could send the browser round in a loop.
const PATHS_OF_THE_FLOW: [&str; 3] = [LOGIN_PATH, CALLBACK_PATH, LOGGED_OUT_PATH];

/// The characters to percent-encode in a part of a URL: all except the unreserved ones
/// ([RFC 3986 §2.3](https://www.rfc-editor.org/rfc/rfc3986#section-2.3)).
pub(super) const URL_COMPONENT: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');
/// A slash is allowed in a query, and a path is easier to read with it.
const PATH_IN_QUERY: &AsciiSet = &URL_COMPONENT.remove(b'/');

/// Returns the link that signs the user in and then leads to `return_to`.
///
/// ```
/// let link = tpu_auth::login_path("/rooms?floor=2");
/// assert_eq!(link, "/auth/login?return_to=/rooms%3Ffloor%3D2");
/// ```
pub fn login_path(return_to: &str) -> String {
    let return_to = utf8_percent_encode(return_to, PATH_IN_QUERY);
    format!("{LOGIN_PATH}?return_to={return_to}")
}

/// Returns the `action` of the "Switch account" form. It logs the user out, and then starts a new
/// sign-in that leads to `return_to`.
pub fn switch_account_path(return_to: &str) -> String {
    let return_to = utf8_percent_encode(return_to, PATH_IN_QUERY);
    format!("{LOGOUT_PATH}?{SWITCH_TO_PARAMETER}={return_to}")
}

/// Returns the path, query and fragment of `target` if it is a page on `origin`, and otherwise `/`.
///
/// Without this check we would be an open redirector ([RFC 9700 §4.11.1]). That is worse than usual
/// here: TPU accepts any URL on our domain as a `redirect_uri`, so an attacker could have a user's
/// authorization code sent through our redirect to another site.
///
/// [RFC 9700 §4.11.1]: https://www.rfc-editor.org/rfc/rfc9700#section-4.11.1
pub(super) fn local_path(origin: &Url, target: &str) -> String {
    checked_local_path(origin, target).unwrap_or_else(|| "/".into())
}

fn checked_local_path(origin: &Url, target: &str) -> Option<String> {
    let is_path_or_own_url = target.starts_with('/') || target.starts_with(origin.as_str());
    if !is_path_or_own_url || target.contains(char::is_control) {
        return None;
    }

    // The URL is resolved as a browser would resolve it, which reveals that `/\evil.example` names
    // another host.
    let url = origin.join(target).ok()?;
    // In a `Location` header, a path that starts with two slashes would name another host.
    let is_local = url.origin() == origin.origin() && !url.path().starts_with("//");
    if !is_local || PATHS_OF_THE_FLOW.contains(&url.path()) {
        return None;
    }

    let path = &url[Position::BeforePath..];
    (path.len() <= MAX_LINK_BYTES).then(|| path.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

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
}
