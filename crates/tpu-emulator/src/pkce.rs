//! PKCE: the proof that the client which exchanges a code is the one that asked for it.
//!
//! The client generates a secret *verifier*. It sends the verifier's hash, the *challenge*, to
//! `/authorize`, and later the verifier itself to `/access_token`.

use aws_lc_rs::digest::{SHA256, digest};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};

use crate::{Pkce, error::OAuthError};

/// Checks the challenge of an authorization request ([RFC 7636 §4.4]). Only the method `S256` is
/// supported.
///
/// [RFC 7636 §4.4]: https://www.rfc-editor.org/rfc/rfc7636#section-4.4
pub(crate) fn check_challenge(
    mode: Pkce,
    challenge: Option<&str>,
    method: &str,
) -> Result<(), OAuthError> {
    if mode == Pkce::Ignored {
        return Ok(());
    }

    match challenge {
        None if mode == Pkce::Optional => Ok(()),
        None => Err(OAuthError::missing("code_challenge")),
        Some(challenge) if method == "S256" && is_well_formed(challenge) => Ok(()),
        Some(_) => Err(OAuthError::wrong(
            "code_challenge",
            "is malformed, or `code_challenge_method` is not S256",
        )),
    }
}

/// Checks the verifier of a token request against the challenge that was stored with the code
/// ([RFC 7636 §4.6]).
///
/// [RFC 7636 §4.6]: https://www.rfc-editor.org/rfc/rfc7636#section-4.6
pub(crate) fn check_verifier(
    challenge: Option<&str>,
    verifier: Option<&str>,
) -> Result<(), OAuthError> {
    match (challenge, verifier) {
        (Some(challenge), Some(verifier)) if is_well_formed(verifier) => {
            let hash = digest(&SHA256, verifier.as_bytes());
            if BASE64_URL_SAFE_NO_PAD.encode(hash) != challenge {
                return Err(OAuthError::WrongVerifier);
            }
            Ok(())
        }
        (Some(_), _) => Err(OAuthError::wrong(
            "code_verifier",
            "is missing or malformed",
        )),
        (None, None) => Ok(()),
        // A verifier with no challenge means that someone removed the challenge from the
        // authorization request, to turn PKCE off (a downgrade attack):
        // https://www.rfc-editor.org/rfc/rfc9700#section-4.8
        (None, Some(_)) => Err(OAuthError::wrong(
            "code_challenge",
            "was not sent to /authorize, but the exchange has a `code_verifier`",
        )),
    }
}

/// Tells whether a verifier or a challenge has the length and the characters of [RFC 7636 §4.1].
///
/// [RFC 7636 §4.1]: https://www.rfc-editor.org/rfc/rfc7636#section-4.1
fn is_well_formed(value: &str) -> bool {
    let is_unreserved = |byte: u8| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte);
    (43..=128).contains(&value.len()) && value.bytes().all(is_unreserved)
}
