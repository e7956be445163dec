//! Checks the proxy variables at startup.
//!
//! reqwest reads them itself, but it silently skips a value that it cannot parse. Calls would then
//! bypass the proxy, and nothing would say why.

use std::env;

use url::{Position, Url};

use crate::Cause;

const SCHEMES: [&str; 6] = ["http", "https", "socks4", "socks4a", "socks5", "socks5h"];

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
            problem: concat!($name, " is not a URL such as http://proxy.example:3128"),
        }
    };
}

const HTTPS_PROXY: [Variable; 2] = [variable!("HTTPS_PROXY"), variable!("https_proxy")];
const ALL_PROXY: [Variable; 2] = [variable!("ALL_PROXY"), variable!("all_proxy")];

pub(crate) fn check_environment() -> Result<(), Cause> {
    for variable in HTTPS_PROXY.iter().chain(&ALL_PROXY) {
        let value = env::var_os(variable.name).unwrap_or_default();
        let is_valid = value.is_empty() || value.to_str().is_some_and(is_proxy_url);
        if !is_valid {
            return Err(Cause::Setting(variable.problem));
        }
    }

    Ok(())
}

/// Whether reqwest would use `value` as the proxy that its writer meant.
fn is_proxy_url(value: &str) -> bool {
    if value.parse::<http::Uri>().is_err() {
        return false;
    }
    // reqwest takes the first `@` for the end of the password.
    if value.matches('@').count() > 1 {
        return false;
    }

    // reqwest's parser accepts any text as a port, so a stricter one checks the value too.
    let default_scheme = if value.contains("://") { "" } else { "http://" };
    let Ok(url) = Url::parse(&format!("{default_scheme}{value}")) else {
        return false;
    };
    let ends_after_the_port = matches!(&url[Position::BeforePath..], "" | "/");

    SCHEMES.contains(&url.scheme()) && ends_after_the_port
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
        ] {
            assert!(!is_proxy_url(bad), "{bad}");
        }
    }
}
