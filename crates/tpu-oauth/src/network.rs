//! What lies between us and the provider: proxies and certificates, and the names of their faults.

use std::{env, error::Error as StdError, fs::File, io, iter};

use rustls::CertificateError;
use url::Url;

use crate::Cause;

/// reqwest reads these, and passes over a value that it cannot parse.
const PROXY_VARIABLES: [(&str, &str); 4] = [
    (
        "HTTPS_PROXY",
        "HTTPS_PROXY is not a URL such as http://proxy.example:3128",
    ),
    (
        "https_proxy",
        "https_proxy is not a URL such as http://proxy.example:3128",
    ),
    (
        "ALL_PROXY",
        "ALL_PROXY is not a URL such as http://proxy.example:3128",
    ),
    (
        "all_proxy",
        "all_proxy is not a URL such as http://proxy.example:3128",
    ),
];

pub(crate) fn check_environment() -> Result<(), Cause> {
    for (name, complaint) in PROXY_VARIABLES {
        if env::var_os(name).is_some_and(|it| !it.is_empty() && !it.to_str().is_some_and(is_proxy))
        {
            return Err(Cause::Setting(complaint));
        }
    }
    Ok(())
}

fn is_proxy(value: &str) -> bool {
    let scheme = if value.contains("://") { "" } else { "http://" };
    let is_plain = |url: Url| {
        ["http", "https", "socks4", "socks4a", "socks5", "socks5h"].contains(&url.scheme())
            && matches!(&url[url::Position::BeforePath..], "" | "/")
    };
    // The first parser is reqwest's. It takes any text for a port, and splits at the first `@`.
    value.parse::<http::Uri>().is_ok()
        && value.matches('@').count() <= 1
        && Url::parse(&format!("{scheme}{value}")).is_ok_and(is_plain)
}

/// Why a client could not be built, which happens only if it has no root to trust.
pub(crate) fn missing_roots() -> Cause {
    Cause::Setting(
        match (env::var_os("SSL_CERT_FILE"), env::var_os("SSL_CERT_DIR")) {
            (Some(file), _) if File::open(&file).is_err() => {
                "SSL_CERT_FILE names no file that this user can read"
            }
            (None, None) => "the system has no CA certificates; install them, or set SSL_CERT_FILE",
            _ => "SSL_CERT_FILE or SSL_CERT_DIR holds no certificate in PEM",
        },
    )
}

/// Keeps only the kind of a reqwest error: its text holds the URL, and with GET the secret.
pub(crate) fn cause_of(error: &reqwest::Error) -> Cause {
    let mut chain = iter::successors(error.source(), |&error| {
        match error.downcast_ref::<io::Error>() {
            // Its `source` skips the error that it wraps.
            Some(error) => error.get_ref().map(|inner| inner as _),
            None => error.source(),
        }
    });
    match chain.find_map(|error| tls_fault(error).or_else(|| proxy_fault(error))) {
        Some(cause) => cause,
        None if error.is_timeout() => Cause::Timeout,
        None if error.is_dns() => Cause::Dns,
        None => Cause::Connection,
    }
}

fn tls_fault(error: &(dyn StdError + 'static)) -> Option<Cause> {
    use CertificateError::*;
    let rustls::Error::InvalidCertificate(fault) = error.downcast_ref()? else {
        return Some(Cause::Tls);
    };
    Some(match fault {
        Expired | ExpiredContext { .. } | NotValidYet | NotValidYetContext { .. } => {
            Cause::CertificateExpired
        }
        NotValidForName | NotValidForNameContext { .. } => Cause::CertificateMisnamed,
        UnknownIssuer | BadSignature => Cause::CertificateUntrusted,
        _ => Cause::Tls,
    })
}

/// By its text, because hyper-util does not export the type.
fn proxy_fault(error: &dyn StdError) -> Option<Cause> {
    Some(match error.to_string().strip_prefix("tunnel error: ")? {
        "proxy authorization required" => Cause::ProxyAuthentication,
        "unsuccessful" => Cause::ProxyRefused,
        _ => Cause::ProxyUnreachable,
    })
}

#[test]
fn a_proxy_is_accepted_only_as_reqwest_would_use_it() {
    for good in [
        "proxy:3128",
        "http://u:p%40@proxy.example:3128/",
        "socks5h://[::1]:1080",
    ] {
        assert!(is_proxy(good), "{good}");
    }
    for bad in [
        "http://u:p@ss@proxy:1",
        "http://u:1/x@proxy:1",
        "'http://proxy'",
        "proxy:1 ",
    ] {
        assert!(!is_proxy(bad), "{bad}");
    }
}
