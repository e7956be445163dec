//! The signature, `sig`, that TPU requires in a request for the application's own token.

use aws_lc_rs::{hmac, rand::SystemRandom, rsa, signature::RSA_PKCS1_SHA256};
use base64::{Engine, prelude::BASE64_STANDARD};
use rustls_pki_types::{PrivateKeyDer, pem::PemObject};

use crate::{Cause, Error, Secret};

/// Computes the `sig` parameter for [`AppTokens`](crate::AppTokens).
///
/// **The algorithm is unconfirmed**, so there is no default. TPU publishes it at
/// <https://devdocs.tpu.ru/books/prilozeniia-tpu/page/rascet-kontrolnoi-summy>. If it is neither
/// [`HmacSha256`] nor [`RsaSha256`], implement this trait:
///
/// ```
/// use aws_lc_rs::digest::{SHA256, digest};
/// use tpu_oauth::{Error, Secret, Signer};
///
/// struct HashWithKey(Secret);
///
/// impl Signer for HashWithKey {
///     fn sign(&self, parameters: &[(&str, &str)]) -> Result<String, Error> {
///         let mut message = String::new();
///         for (name, value) in parameters {
///             message += &format!("{name}={value}");
///         }
///         message += self.0.expose();
///
///         Ok(hex::encode(digest(&SHA256, message.as_bytes())))
///     }
/// }
/// ```
pub trait Signer: Send + Sync + 'static {
    /// Signs the request's other parameters, which are sorted by name.
    ///
    /// # Errors
    /// [`Error::Misconfigured`] if the key cannot sign.
    fn sign(&self, parameters: &[(&str, &str)]) -> Result<String, Error>;
}

/// Signs the sorted, form-encoded query with HMAC-SHA256, and writes the result in lowercase hex.
/// It is not confirmed that TPU uses this algorithm.
pub struct HmacSha256(hmac::Key);

impl HmacSha256 {
    /// Takes the secret key that TPU gives to a trusted application. That is not the API key.
    pub fn new(key: &Secret) -> Self {
        Self(hmac::Key::new(hmac::HMAC_SHA256, key.expose().as_bytes()))
    }
}

impl Signer for HmacSha256 {
    fn sign(&self, parameters: &[(&str, &str)]) -> Result<String, Error> {
        let message = form_encode(parameters);
        let signature = hmac::sign(&self.0, message.as_bytes());

        Ok(hex::encode(signature))
    }
}

/// Signs the sorted, form-encoded query with RSA (PKCS#1 v1.5, SHA-256), and writes the result in
/// base64. It is not confirmed that TPU uses this algorithm.
pub struct RsaSha256(rsa::KeyPair);

const BAD_RSA_KEY: Error = Error::Misconfigured(Cause::Setting(
    "the signing key must be an unencrypted RSA key of 2048 bits or more, in PEM",
));

impl RsaSha256 {
    /// Reads a `PRIVATE KEY` or `RSA PRIVATE KEY` block.
    ///
    /// # Errors
    /// [`Error::Misconfigured`] if `pem` holds no such key.
    pub fn from_pem(pem: &Secret) -> Result<Self, Error> {
        let key = match PrivateKeyDer::from_pem_slice(pem.expose().as_bytes()) {
            Ok(PrivateKeyDer::Pkcs8(der)) => rsa::KeyPair::from_pkcs8(der.secret_pkcs8_der()),
            Ok(PrivateKeyDer::Pkcs1(der)) => rsa::KeyPair::from_der(der.secret_pkcs1_der()),
            _ => return Err(BAD_RSA_KEY),
        };
        key.map(Self).map_err(|_| BAD_RSA_KEY)
    }
}

impl Signer for RsaSha256 {
    fn sign(&self, parameters: &[(&str, &str)]) -> Result<String, Error> {
        let message = form_encode(parameters);

        let mut signature = vec![0; self.0.public_modulus_len()];
        self.0
            .sign(
                &RSA_PKCS1_SHA256,
                &SystemRandom::new(),
                message.as_bytes(),
                &mut signature,
            )
            .map_err(|_| BAD_RSA_KEY)?;

        Ok(BASE64_STANDARD.encode(signature))
    }
}

fn form_encode(parameters: &[(&str, &str)]) -> String {
    url::form_urlencoded::Serializer::new(String::new())
        .extend_pairs(parameters)
        .finish()
}
