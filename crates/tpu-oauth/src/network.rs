//! Names the [`Cause`] when no reply arrives: DNS, a proxy, a certificate or the connection.

use std::{env, error::Error as StdError, fs::File, io};

use rustls::CertificateError;

use crate::Cause;

/// Keeps only the kind of a reqwest error. Its text must not reach a log, because it has the URL,
/// and a token request that is sent by GET has the client secret in its URL.
pub(crate) fn cause_of(error: &reqwest::Error) -> Cause {
    let mut next_source = error.source();
    while let Some(source) = next_source {
        if let Some(cause) = tls_cause(source).or_else(|| proxy_cause(source)) {
            return cause;
        }
        next_source = wrapped_by(source);
    }

    if error.is_timeout() {
        Cause::Timeout
    } else if error.is_dns() {
        Cause::Dns
    } else {
        Cause::Connection
    }
}

/// The error inside `error`. An `io::Error` needs `get_ref`, because its `source` skips the error
/// that it wraps.
fn wrapped_by<'a>(error: &'a (dyn StdError + 'static)) -> Option<&'a (dyn StdError + 'static)> {
    match error.downcast_ref::<io::Error>() {
        Some(io_error) => Some(io_error.get_ref()?),
        None => error.source(),
    }
}

fn tls_cause(error: &(dyn StdError + 'static)) -> Option<Cause> {
    let cause = match error.downcast_ref::<rustls::Error>()? {
        rustls::Error::InvalidCertificate(problem) => certificate_cause(problem),
        _ => Cause::Tls,
    };
    Some(cause)
}

fn certificate_cause(problem: &CertificateError) -> Cause {
    use CertificateError::*;

    match problem {
        Expired | ExpiredContext { .. } => Cause::CertificateExpired,
        NotValidYet | NotValidYetContext { .. } => Cause::CertificateExpired,
        NotValidForName | NotValidForNameContext { .. } => Cause::CertificateMisnamed,
        UnknownIssuer | BadSignature => Cause::CertificateUntrusted,
        _ => Cause::Tls,
    }
}

/// Recognises a proxy's error by its text, because reqwest and hyper-util do not export the types.
fn proxy_cause(error: &dyn StdError) -> Option<Cause> {
    let text = error.to_string();

    if let Some(reason) = text.strip_prefix("tunnel error: ") {
        return Some(http_proxy_cause(reason));
    }
    if let Some(reason) = text.strip_prefix("SOCKS error: ") {
        return Some(socks_proxy_cause(reason));
    }
    // With `socks5://`, this machine resolves TPU's host name. With `socks5h://`, the proxy does.
    if text == "error resolving for socks proxy" {
        return Some(Cause::Dns);
    }
    None
}

fn http_proxy_cause(reason: &str) -> Cause {
    match reason {
        "proxy authorization required" => Cause::ProxyAuthentication,
        "unsuccessful" => Cause::ProxyRefused,
        _ => Cause::ProxyUnreachable,
    }
}

fn socks_proxy_cause(reason: &str) -> Cause {
    match reason {
        "failed to create underlying connection"
        | "io error during SOCKS handshake"
        | "failed parsing server response" => Cause::ProxyUnreachable,
        "server does not support user/pass authentication"
        | "server implements authentication incorrectly"
        | "credentials not accepted" => Cause::SocksAuthentication,
        // The others are the proxy's own refusals: https://www.rfc-editor.org/rfc/rfc1928#section-6
        _ => Cause::ProxyRefused,
    }
}

/// Explains why reqwest could not build an `https` client: it found no CA certificate to trust.
pub(crate) fn why_no_ca_certificates() -> Cause {
    // On these systems, certificates are checked by the operating system and not loaded from files,
    // so the advice below would be false.
    if cfg!(any(windows, target_vendor = "apple")) {
        return Cause::Tls;
    }

    let file = env::var_os("SSL_CERT_FILE");
    let folder = env::var_os("SSL_CERT_DIR");

    let problem = match (file, folder) {
        (None, None) => "the system has no CA certificates; install them, or set SSL_CERT_FILE",
        (Some(file), _) if File::open(&file).is_err() => {
            "SSL_CERT_FILE names no file that this user can read"
        }
        _ => "SSL_CERT_FILE or SSL_CERT_DIR holds no certificate in PEM",
    };
    Cause::Setting(problem)
}
