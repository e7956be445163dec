//! A wrapper that keeps secrets out of logs.

use std::fmt;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};

/// A client secret, a token or a code.
///
/// It cannot leak by accident: it has no `Display` and no `Serialize`, and its `Debug` hides the
/// value. It compares in constant time, so the duration of a comparison reveals nothing.
///
/// ```
/// use tpu_oauth::Secret;
///
/// let token = Secret::from("abc123");
///
/// assert_eq!(format!("{token:?}"), "Secret(..)");
/// assert_eq!(token.expose(), "abc123");
/// ```
#[derive(Clone)]
pub struct Secret(Box<str>);

impl Secret {
    /// Returns the value. Call this only where you have to send or store it.
    pub fn expose(&self) -> &str {
        &self.0
    }

    /// Makes a value that nobody can guess: 256 random bits, as 43 URL-safe characters. PKCE
    /// recommends this form
    /// ([RFC 7636, section 4.1](https://www.rfc-editor.org/rfc/rfc7636#section-4.1)).
    pub(crate) fn random() -> Self {
        let mut bytes = [0; 32];
        getrandom::fill(&mut bytes).expect("the operating system has a random source");
        BASE64_URL_SAFE_NO_PAD.encode(bytes).into()
    }
}

impl From<String> for Secret {
    fn from(value: String) -> Self {
        Self(value.into())
    }
}

impl From<&str> for Secret {
    fn from(value: &str) -> Self {
        Self(value.into())
    }
}

impl PartialEq for Secret {
    fn eq(&self, other: &Self) -> bool {
        verify_slices_are_equal(self.0.as_bytes(), other.0.as_bytes()).is_ok()
    }
}

impl Eq for Secret {}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}
