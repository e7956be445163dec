//! The two questions that a reverse proxy asks about a request.

use std::borrow::Cow;

use axum::{
    extract::RawQuery,
    http::{HeaderName, StatusCode},
    response::{IntoResponse, Response},
};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use tpu_oauth::User;
use url::form_urlencoded;

use super::{Visitor, links::COMPONENT};
use crate::{Error, config::names_user};

pub(super) const VERIFY_PATH: &str = "/auth/verify";
pub(super) const IDENTIFY_PATH: &str = "/auth/identify";
pub(super) const PATHS: [&str; 2] = [VERIFY_PATH, IDENTIFY_PATH];

const PREFIX: &str = "x-auth-request-";
const USER: HeaderName = HeaderName::from_static("x-auth-request-user");
const USERNAME: HeaderName = HeaderName::from_static("x-auth-request-preferred-username");
const EMAIL: HeaderName = HeaderName::from_static("x-auth-request-email");
const NAME: HeaderName = HeaderName::from_static("x-auth-request-name");

/// Real words that are one letter away from `allow`. An app's own query may use them.
const WORDS_LIKE_ALLOW: [&str; 10] = [
    "aglow", "allot", "alloy", "callow", "fallow", "hallow", "mallow", "sallow", "tallow", "wallow",
];

/// Leaves an ordinary login or email address as it is.
const HEADER: &AsciiSet = &CONTROLS.add(b' ').add(b'%');

/// May this request pass? Each `allow` in the query can only narrow who does.
pub(super) async fn verify(visitor: Visitor, RawQuery(query): RawQuery) -> Result<Response, Error> {
    refuse_look_alikes(&visitor)?;
    let signed_in = visitor.require().await?;
    let user = signed_in.user();
    let is_listed = |list: &str| list.split(',').any(|entry| names_user(entry.trim(), user));
    // A parameter that was meant to be `allow` lists nobody.
    if restrictions(query.as_deref()).any(|(name, list)| name != "allow" || !is_listed(&list)) {
        return Err(visitor.refuse(user));
    }
    Ok(identity(Some(user)))
}

/// Who is this, if anyone? A public page stays up even when we cannot tell.
pub(super) async fn identify(visitor: Visitor, query: RawQuery) -> Result<Response, Error> {
    if restrictions(query.0.as_deref()).next().is_some() {
        return verify(visitor, query).await;
    }
    refuse_look_alikes(&visitor)?;
    let signed_in = visitor.signed_in().await.ok().flatten();
    Ok(identity(signed_in.as_ref().map(|it| it.user())))
}

/// `allow` and its misspellings. Some proxies pass on the app's own query, so the rest is ignored.
fn restrictions(query: Option<&str>) -> impl Iterator<Item = (Cow<'_, str>, Cow<'_, str>)> {
    form_urlencoded::parse(query.unwrap_or_default().as_bytes())
        .filter(|(name, _)| is_meant_as_allow(name))
}

/// Whether a parameter's name is `allow`, holds that word, or is one typing error away from it.
fn is_meant_as_allow(name: &str) -> bool {
    let lowercase = name.to_lowercase();
    let mut words = lowercase.split(|letter: char| !letter.is_ascii_alphabetic());
    let has_the_word = words.any(|word| word.starts_with("allow")) || name.contains("Allow");
    let is_typo = strsim::damerau_levenshtein(&lowercase, "allow") <= 1
        && !WORDS_LIKE_ALLOW.contains(&lowercase.as_str());
    has_the_word || is_typo
}

/// All four headers are always sent, so a proxy that copies them overwrites the client's own.
fn identity(user: Option<&User>) -> Response {
    let encoded = |field: fn(&User) -> &Option<String>, set: &'static AsciiSet| {
        let text = user
            .and_then(|user| field(user).as_deref())
            .unwrap_or_default();
        let mut encoded = String::with_capacity(3 * text.len());
        encoded.extend(utf8_percent_encode(text, set));
        encoded
    };
    let headers = [
        (
            USER,
            user.map(|user| user.user_id.to_string())
                .unwrap_or_default(),
        ),
        (USERNAME, encoded(|user| &user.login, HEADER)),
        (EMAIL, encoded(|user| &user.email, HEADER)),
        (NAME, encoded(|user| &user.full_name, COMPONENT)),
    ];
    (StatusCode::ACCEPTED, headers).into_response()
}

/// A proxy that shows us such a header would pass it to the app too, and overwrites only ours.
fn refuse_look_alikes(visitor: &Visitor) -> Result<(), Error> {
    // A proxy sends this header where it cannot overwrite even the usual spellings.
    let is_strict = visitor.headers().contains_key("x-auth-strict");
    let is_refused = |name: &str| {
        is_look_alike(name)
            || (is_strict && name.starts_with(PREFIX) && name != super::flow::PROXY_REDIRECT)
    };
    if visitor
        .headers()
        .keys()
        .any(|name| is_refused(name.as_str()))
    {
        tracing::info!("refused: a header that an app could take for an identity");
        return Err(Error::NotAllowed);
    }
    Ok(())
}

/// PHP, WSGI and CGI read any punctuation in a name as the same `_`.
fn is_look_alike(name: &str) -> bool {
    let dashed = name.bytes().map(|byte| {
        if byte.is_ascii_alphanumeric() {
            byte
        } else {
            b'-'
        }
    });
    dashed.clone().take(PREFIX.len()).eq(PREFIX.bytes()) && !dashed.eq(name.bytes())
}

#[test]
fn every_other_spelling_of_an_identity_header_is_a_look_alike() {
    let mut rng = fastrand::Rng::with_seed(37);
    for _ in 0..2_000 {
        let real = rng.choice([USER, USERNAME, EMAIL, NAME]).unwrap();
        let mut respell = |it| {
            if it == '-' {
                rng.choice(['-', '-', '_', '.', '~']).unwrap()
            } else {
                it
            }
        };
        let name: String = real.as_str().chars().map(&mut respell).collect();
        assert_eq!(is_look_alike(&name), name != real.as_str(), "{name}");
    }
    assert!(!is_look_alike("x_auth_token") && !is_look_alike("x_auth"));
}
