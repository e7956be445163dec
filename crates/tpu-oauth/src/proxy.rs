//! Checks, at startup, the environment variable that chooses the proxy, such as `HTTPS_PROXY`.
//!
//! reqwest reads these variables itself, but it silently skips a value that it cannot parse. Calls
//! would then bypass the proxy, and nothing would say why. The variables that reqwest does not use
//! may be meant for other programs, so they are not checked.

use std::{env, ffi::OsString};

use http::Uri;
use hyper_util::client::proxy::matcher::Matcher;
use url::{Position, Url};

use crate::Cause;

struct Variable {
    name: &'static str,
    /// The error message. It never quotes the value, which may hold a password.
    problem: &'static str,
}

/// Builds a [`Variable`]. This is a macro because [`Cause::Setting`] takes a constant text.
macro_rules! variable {
    ($name:literal) => {
        Variable {
            name: $name,
            problem: concat!(
                $name,
                " is not a URL such as http://proxy.example:3128 or socks5h://127.0.0.1:1080"
            ),
        }
    };
}

const HTTPS_PROXY: [Variable; 2] = [variable!("HTTPS_PROXY"), variable!("https_proxy")];
const ALL_PROXY: [Variable; 2] = [variable!("ALL_PROXY"), variable!("all_proxy")];

/// Checks the proxy that calls to `https_urls` would go through, if there is one.
pub(crate) fn check_environment(https_urls: &[&Url]) -> Result<(), Cause> {
    if https_urls.iter().all(|url| is_in_no_proxy(url)) {
        return Ok(());
    }

    // This is reqwest's order: `ALL_PROXY` counts only if `HTTPS_PROXY` is empty or not set.
    for spellings in [HTTPS_PROXY, ALL_PROXY] {
        let Some((variable, value)) = first_that_is_set(spellings) else {
            continue;
        };
        if value.is_empty() {
            continue;
        }

        let is_valid = value.to_str().is_some_and(is_proxy_url);
        return if is_valid {
            Ok(())
        } else {
            Err(Cause::Setting(variable.problem))
        };
    }

    Ok(())
}

fn first_that_is_set(spellings: [Variable; 2]) -> Option<(Variable, OsString)> {
    spellings.into_iter().find_map(|variable| {
        let value = env::var_os(variable.name)?;
        Some((variable, value))
    })
}

/// Whether `NO_PROXY` says that calls to `url` use no proxy. It asks the matcher that reqwest uses.
fn is_in_no_proxy(url: &Url) -> bool {
    let no_proxy = env::var("NO_PROXY").or_else(|_| env::var("no_proxy"));
    let matcher = Matcher::builder()
        .https("any-proxy.example:3128")
        .no(no_proxy.unwrap_or_default())
        .build();

    let uri = url.as_str().parse::<Uri>();
    uri.is_ok_and(|uri| matcher.intercept(&uri).is_none())
}

/// Whether reqwest would use `value` as the proxy that its writer meant.
fn is_proxy_url(value: &str) -> bool {
    let matcher = Matcher::builder().https(value).build();
    let any_url = Uri::from_static("https://any-host.example");
    if matcher.intercept(&any_url).is_none() {
        return false;
    }
    // reqwest treats the first `@` as the end of the password, so it would misread a password that
    // has an `@` which is not percent-encoded.
    if value.matches('@').count() > 1 {
        return false;
    }

    // reqwest's parser accepts any text as a port, so a stricter one checks the value too.
    let default_scheme = if value.contains("://") { "" } else { "http://" };
    let Ok(url) = Url::parse(&format!("{default_scheme}{value}")) else {
        return false;
    };
    // Without a port in the URL, reqwest would connect to port 80, and not to the usual SOCKS port.
    if url.scheme().starts_with("socks") && url.port().is_none() {
        return false;
    }

    // Nothing may follow the port. Such text appears when a password has a `/`, `?` or `#` that is
    // not percent-encoded: `http://user:1/x@proxy` parses as the host `user` and the port 1.
    matches!(&url[Position::BeforePath..], "" | "/")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_proxy_is_accepted_only_as_reqwest_would_use_it() {
        for good in [
            "proxy:3128",
            "http://u:p%40@proxy.example:3128/",
            "socks5h://[::1]:1080",
        ] {
            assert!(is_proxy_url(good), "{good}");
        }
        for bad in [
            "http://u:p@ss@proxy:1",
            "http://u:1/x@proxy:1",
            "'http://proxy'",
            "proxy:1 ",
            "socks://proxy:1080",
            "SOCKS5://proxy:1080",
            "socks5h://proxy",
        ] {
            assert!(!is_proxy_url(bad), "{bad}");
        }
    }
}
