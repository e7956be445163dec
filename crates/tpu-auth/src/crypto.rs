//! Encryption, hashing and random bytes, all from `aws-lc-rs` and the operating system.
//!
//! To *seal* data is to encrypt and authenticate it, here with AES-256-GCM. Sealed data can be
//! neither read nor changed without the key.

use std::{fmt, str::FromStr, sync::Arc};

use aws_lc_rs::{
    aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce},
    digest::{SHA256, digest},
    hkdf::{HKDF_SHA256, Prk, Salt},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use tpu_oauth::Secret;

use crate::OpenError;

/// The version of the stored format. It is the first byte of all sealed data.
const FORMAT: u8 = 1;
const KEY_BYTES: usize = 32;

/// The keys that encrypt sessions and the cookies of a sign-in.
///
/// They are parsed from a comma-separated list, newest first. Each key is 32 bytes in base64. The
/// first key encrypts, and all of them decrypt, so a key can be replaced without ending any
/// session:
///
/// ```
/// use tpu_auth::Keys;
///
/// # let old_key = Keys::generate();
/// let new_key = Keys::generate();
/// let keys: Keys = format!("{},{}", new_key.expose(), old_key.expose()).parse()?;
/// # Ok::<(), tpu_auth::OpenError>(())
/// ```
#[derive(Clone)]
pub struct Keys(Arc<[Key]>);

struct Key {
    /// The id is not secret. It is stored with the sealed data, and tells which key opens it.
    id: u32,
    material: Prk,
}

/// Why sealed data could not be opened.
#[derive(Debug, PartialEq)]
pub(crate) enum DecryptError {
    /// It was sealed with a key that we do not have, or by a later release.
    UnknownKey,
    /// It has been changed, or was sealed for another context.
    Damaged,
}

impl Keys {
    /// Makes one new random key, in base64.
    pub fn generate() -> Secret {
        BASE64_STANDARD.encode(random::<KEY_BYTES>()).into()
    }

    /// Derives a key from another random secret.
    pub(crate) fn derived_from(secret: &[u8]) -> Self {
        Self(Arc::new([Key::new(secret)]))
    }

    /// The ids of the keys, newest first.
    pub(crate) fn ids(&self) -> impl Iterator<Item = i64> {
        self.0.iter().map(|key| key.id.into())
    }

    pub(crate) fn newest_id(&self) -> i64 {
        self.newest().id.into()
    }

    /// Seals `data` with the newest key. The result is the format byte, the key's id, a random
    /// nonce and the ciphertext.
    ///
    /// `context` names the place that the data is for. The data opens only with the same context,
    /// so it cannot be copied to another row or cookie.
    pub(crate) fn seal(&self, context: &str, mut data: Vec<u8>) -> Vec<u8> {
        let key = self.newest();
        let nonce = random::<NONCE_LEN>();
        key.cipher(context)
            .seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), Aad::empty(), &mut data)
            .expect("the data is far below the cipher's limit");
        [&[FORMAT][..], &key.id.to_be_bytes(), &nonce, &data].concat()
    }

    /// Reverses [`Keys::seal`].
    pub(crate) fn open(&self, context: &str, sealed: &[u8]) -> Result<Vec<u8>, DecryptError> {
        let (format, rest) = sealed.split_first().ok_or(DecryptError::Damaged)?;
        let (key_id, rest) = rest.split_first_chunk().ok_or(DecryptError::Damaged)?;
        let (nonce, ciphertext) = rest.split_first_chunk().ok_or(DecryptError::Damaged)?;
        if *format != FORMAT {
            return Err(DecryptError::UnknownKey);
        }
        let key = self.0.iter().find(|key| key.id.to_be_bytes() == *key_id);
        let key = key.ok_or(DecryptError::UnknownKey)?;

        let mut data = ciphertext.to_vec();
        let plaintext = key
            .cipher(context)
            .open_in_place(
                Nonce::assume_unique_for_key(*nonce),
                Aad::empty(),
                &mut data,
            )
            .map_err(|_| DecryptError::Damaged)?;
        let length = plaintext.len();
        data.truncate(length);
        Ok(data)
    }

    fn newest(&self) -> &Key {
        // The list is never empty, because `from_str` refuses a text without a key.
        &self.0[0]
    }
}

impl Key {
    fn new(secret: &[u8]) -> Self {
        let id_bytes = *hash(secret).first_chunk().expect("a hash has 16 bytes");
        Self {
            id: u32::from_be_bytes(id_bytes),
            material: Salt::new(HKDF_SHA256, b"tpu-auth").extract(secret),
        }
    }

    /// Derives the key for one context with HKDF ([RFC 5869]). AES-GCM is unsafe if one key is used
    /// twice with the same nonce. Each derived key seals few messages, so our random nonces are
    /// very unlikely to repeat under it.
    ///
    /// [RFC 5869]: https://www.rfc-editor.org/rfc/rfc5869
    fn cipher(&self, context: &str) -> LessSafeKey {
        let info = [context.as_bytes()];
        let key = self
            .material
            .expand(&info, &AES_256_GCM)
            .expect("32 bytes is a valid length");
        LessSafeKey::new(key.into())
    }
}

impl FromStr for Keys {
    type Err = OpenError;

    fn from_str(list: &str) -> Result<Self, OpenError> {
        let mut keys = Vec::new();
        for (index, text) in list.split(',').enumerate() {
            let bytes = BASE64_STANDARD.decode(text.trim()).unwrap_or_default();
            if bytes.len() != KEY_BYTES {
                // The message names the key by its position, because its text may be secret.
                let message = format!("key {} is not 32 bytes in base64", index + 1);
                return Err(OpenError::Setting(message));
            }
            keys.push(Key::new(&bytes));
        }
        Ok(Self(keys.into()))
    }
}

impl fmt::Debug for Keys {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Keys({})", self.0.len())
    }
}

/// The first half of a SHA-256 digest. It identifies a random secret without revealing it.
pub(crate) type Hash = [u8; 16];

pub(crate) fn hash(bytes: &[u8]) -> Hash {
    let digest = digest(&SHA256, bytes);
    *digest.as_ref().first_chunk().expect("SHA-256 has 32 bytes")
}

pub(crate) fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the operating system has a random source");
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_change_of_bytes_or_context_is_refused() {
        let keys: Keys = Keys::generate().expose().parse().unwrap();
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let data: Vec<u8> = (0..rng.usize(..80)).map(|_| rng.u8(..)).collect();
            let mut sealed = keys.seal("row 1", data.clone());
            assert_eq!(keys.open("row 1", &sealed), Ok(data));
            assert_eq!(keys.open("row 2", &sealed), Err(DecryptError::Damaged));
            let position = rng.usize(..sealed.len());
            assert!(keys.open("row 1", &sealed[..position]).is_err());
            sealed[position] ^= rng.u8(1..);
            assert!(keys.open("row 1", &sealed).is_err());
        }
    }

    #[test]
    fn a_bad_key_is_named_by_position_only() {
        let list = format!("{},hunter2", Keys::generate().expose());
        let error = list.parse::<Keys>().unwrap_err();
        assert_eq!(error.to_string(), "key 2 is not 32 bytes in base64");
    }
}
