//! Authenticated encryption of rows and cookies, and the keys for it.

use std::{
    fmt, fs,
    io::{self, Write},
    path::Path,
    str::FromStr,
    sync::Arc,
};

use aws_lc_rs::{
    aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce},
    digest::{SHA256, digest},
    hkdf::{HKDF_SHA256, Prk, Salt},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use tpu_oauth::Secret;

use crate::OpenError;

/// The first byte of everything sealed.
const FORMAT: u8 = 1;

/// The encryption keys, newest first: the first encrypts, and all decrypt.
///
/// Parses from a comma-separated list of keys, each 32 bytes in base64.
#[derive(Clone)]
pub struct Keys(Arc<[Key]>);

struct Key {
    /// Public: stored beside what the key sealed.
    id: u32,
    material: Prk,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Unopenable {
    /// Another key or a later release made it.
    Foreign,
    Damaged,
}

impl Keys {
    /// Makes one new key.
    pub fn generate() -> Secret {
        BASE64_STANDARD.encode(random::<32>()).into()
    }

    /// A key that follows from another random secret.
    pub(crate) fn derived_from(secret: &[u8]) -> Self {
        Self(Arc::new([Key::new(secret)]))
    }

    pub(crate) fn read(path: &Path) -> Result<Self, OpenError> {
        let failed = |error| OpenError::KeyFile(path.display().to_string(), error);
        let text = fs::read_to_string(path).map_err(failed)?;
        text.parse()
            .map_err(|error: OpenError| failed(io::Error::other(error)))
    }

    /// The file appears whole or not at all, so processes that start together share one key.
    pub(crate) fn create_if_missing(path: &Path) -> Result<(), OpenError> {
        let create = || {
            let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(path))?;
            writeln!(file, "{}", Self::generate().expose())?;
            file.as_file().sync_all()?;
            file.persist_noclobber(path)
                .map(drop)
                .map_err(|failure| failure.error)
        };
        match if path.exists() { Ok(()) } else { create() } {
            Err(error) if !path.exists() => {
                Err(OpenError::KeyFile(path.display().to_string(), error))
            }
            _ => Ok(()),
        }
    }

    /// Newest first.
    pub(crate) fn ids(&self) -> impl Iterator<Item = i64> {
        self.0.iter().map(|key| key.id.into())
    }

    pub(crate) fn newest_id(&self) -> i64 {
        self.0[0].id.into()
    }

    /// Returns format, key id, nonce and ciphertext. It opens under the same `context` only.
    pub(crate) fn seal(&self, context: &str, mut data: Vec<u8>) -> Vec<u8> {
        let (key, nonce) = (&self.0[0], random::<NONCE_LEN>());
        key.cipher(context)
            .seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), Aad::empty(), &mut data)
            .expect("the data is far below the cipher's limit");
        [&[FORMAT][..], &key.id.to_be_bytes(), &nonce, &data].concat()
    }

    pub(crate) fn open(&self, context: &str, sealed: &[u8]) -> Result<Vec<u8>, Unopenable> {
        let (format, rest) = sealed.split_first().ok_or(Unopenable::Damaged)?;
        let (id, rest) = rest.split_first_chunk().ok_or(Unopenable::Damaged)?;
        let (nonce, ciphertext) = rest.split_first_chunk().ok_or(Unopenable::Damaged)?;
        let key = self
            .0
            .iter()
            .find(|key| *format == FORMAT && key.id.to_be_bytes() == *id);
        let cipher = key.ok_or(Unopenable::Foreign)?.cipher(context);
        let mut data = ciphertext.to_vec();
        let opened = cipher.open_in_place(
            Nonce::assume_unique_for_key(*nonce),
            Aad::empty(),
            &mut data,
        );
        let length = opened.map_err(|_| Unopenable::Damaged)?.len();
        data.truncate(length);
        Ok(data)
    }
}

impl Key {
    fn new(secret: &[u8]) -> Self {
        let [a, b, c, d, ..] = hash(secret);
        let material = Salt::new(HKDF_SHA256, b"tpu-auth").extract(secret);
        Self {
            id: u32::from_be_bytes([a, b, c, d]),
            material,
        }
    }

    /// A key per context binds data to its place, and keeps random nonces far from colliding.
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
        let parse = |(index, text): (usize, &str)| {
            let bytes = BASE64_STANDARD
                .decode(text.trim())
                .ok()
                .filter(|bytes| bytes.len() == 32);
            let wrong =
                || OpenError::Setting(format!("key {} is not 32 bytes in base64", index + 1));
            bytes.as_deref().map(Key::new).ok_or_else(wrong)
        };
        list.split(',')
            .enumerate()
            .map(parse)
            .collect::<Result<_, _>>()
            .map(Self)
    }
}

impl fmt::Debug for Keys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Keys({})", self.0.len())
    }
}

/// Stands for an unguessable value without revealing it: the first half of its SHA-256.
pub(crate) type Hash = [u8; 16];

pub(crate) fn hash(bytes: &[u8]) -> Hash {
    *digest(&SHA256, bytes)
        .as_ref()
        .first_chunk()
        .expect("SHA-256 has 32 bytes")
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
            assert_eq!(keys.open("row 2", &sealed), Err(Unopenable::Damaged));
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
