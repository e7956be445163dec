//! Tells the operator what to do about each failed call to TPU.

use tpu_oauth::{Cause, Error};

/// Where the HTTP client finds the certificate authorities (CAs) that it trusts. Its verifier,
/// rustls-platform-verifier, asks the system on Windows and macOS, and reads files elsewhere.
#[derive(Clone, Copy)]
enum TrustStore {
    Files,
    Windows,
    MacOs,
}

impl TrustStore {
    fn of_this_system() -> Self {
        if cfg!(windows) {
            Self::Windows
        } else if cfg!(target_vendor = "apple") {
            Self::MacOs
        } else {
            Self::Files
        }
    }

    fn how_to_add_a_ca(self) -> &'static str {
        match self {
            Self::Files => {
                "add it to the system's store, or name it in SSL_CERT_FILE, which replaces that store"
            }
            Self::Windows => {
                "import it into Trusted Root Certification Authorities (certlm.msc); \
                 SSL_CERT_FILE has no effect on Windows"
            }
            Self::MacOs => {
                "add it to the System keychain and trust it; SSL_CERT_FILE has no effect on macOS"
            }
        }
    }
}

/// Describes the error, and then what may fix it.
pub fn with_remedy(error: Error) -> String {
    with_remedy_for(TrustStore::of_this_system(), error)
}

fn with_remedy_for(trust_store: TrustStore, error: Error) -> String {
    let add_the_ca = trust_store.how_to_add_a_ca();

    let remedy = match error.cause() {
        Cause::Dns => "Check the host in TPU_OAUTH_URL, and this machine's DNS",
        // Windows and macOS report some untrusted or expired certificates only as a general TLS
        // error.
        Cause::Tls => &format!(
            "Check that TPU_OAUTH_URL names a server that speaks TLS, and this machine's clock. \
             If your network intercepts TLS with its own CA, {add_the_ca}"
        ),
        Cause::CertificateExpired => {
            "Check this machine's clock. If that is right, only the server's owner can mend it"
        }
        Cause::CertificateMisnamed => {
            "Check the host in TPU_OAUTH_URL, and that no DNS entry or captive portal diverts it"
        }
        Cause::CertificateUntrusted => &format!(
            "If your network has its own CA, {add_the_ca}. If the server leaves out its \
             intermediate, which browsers fetch for themselves, add that in the same way"
        ),
        Cause::ProxyUnreachable => {
            "Check HTTPS_PROXY (or ALL_PROXY, if only that is set), or name TPU's host in NO_PROXY"
        }
        Cause::ProxyAuthentication => {
            "Put them into HTTPS_PROXY, percent-encoded: http://user:password@host:port"
        }
        Cause::SocksAuthentication => {
            "Correct them in HTTPS_PROXY, percent-encoded: socks5h://user:password@host:port"
        }
        Cause::ProxyRefused => "It forbids TPU's host or cannot reach it. Ask its administrator",
        Cause::Timeout | Cause::Connection => {
            "Check TPU_OAUTH_URL, the firewall and HTTPS_PROXY; or TPU is down"
        }
        Cause::WrongClient | Cause::Unauthorized => {
            "Copy TPU_CLIENT_ID and TPU_CLIENT_SECRET from the dashboard again (the api_key is \
             neither). If they are right, check that TPU has reviewed the application, allows its \
             grant types and trusts the redirect URI"
        }
        Cause::Forbidden(_) | Cause::NotJson(401 | 403) => {
            "Add this server's IP address to the trusted zone, and check the allowed grant types"
        }
        Cause::NotUnderstood(_) | Cause::Redirected(_) | Cause::NotJson(_) => "Check TPU_OAUTH_URL",
        Cause::DeadToken => {
            return "TPU refuses a token that it has just issued. Check that no proxy on the way \
                    strips the Authorization header; otherwise the fault is TPU's."
                .into();
        }
        Cause::DeadGrant => "Check the redirect URI in the dashboard, or try TPU_PKCE=false",
        Cause::ServerError(_) => "TPU is down or limiting calls; try again later",
        Cause::Setting(problem) => return format!("{problem}."),
        _ => "Report this, with the output of `doctor --sign-in`",
    };

    format!("{}. {remedy}.", error.cause())
}

/// Describes the error if it means that the application may not use `grant_type`.
///
/// Call this only when the credentials are known to work. league/oauth2-server 8, the library that
/// TPU seems to use, answers `invalid_client` to both a forbidden grant type and a wrong secret.
pub fn refused_grant_type(grant_type: &str, error: Error) -> Option<String> {
    match error.cause() {
        Cause::WrongClient if grant_type == "authorization_code" => Some(format!(
            "{grant_type} is not allowed, or the redirect URI is not trusted. Check both in the \
             dashboard's OAuth settings, and PORTAL_URL."
        )),
        Cause::WrongClient | Cause::Forbidden(400) | Cause::NotUnderstood(400) => Some(format!(
            "{grant_type} is not allowed. Allow this grant type in the dashboard's OAuth settings."
        )),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ssl_cert_file_is_advised_only_where_it_has_an_effect() {
        for cause in [Cause::Tls, Cause::CertificateUntrusted] {
            let advice_for = |trust_store| with_remedy_for(trust_store, Error::Unavailable(cause));
            assert!(advice_for(TrustStore::Files).contains("name it in SSL_CERT_FILE"));

            for (trust_store, place) in [
                (TrustStore::Windows, "certlm.msc"),
                (TrustStore::MacOs, "keychain"),
            ] {
                let advice = advice_for(trust_store);
                assert!(advice.contains(place), "{advice}");
                assert!(advice.contains("SSL_CERT_FILE has no effect"), "{advice}");
                assert_eq!(advice.matches("SSL_CERT_FILE").count(), 1, "{advice}");
            }
        }
    }
}
