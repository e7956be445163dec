//! Forward authentication: a reverse proxy asks us about each request, before it passes that
//! request on to an app. We answer with the user's identity in headers, which the proxy copies to
//! the request.

use std::borrow::Cow;

use axum::{
    extract::RawQuery,
    http::{HeaderName, StatusCode},
    response::{IntoResponse, Response},
};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use tpu_oauth::User;
use url::form_urlencoded;

use super::{SignedIn, Visitor, links::URL_COMPONENT};
use crate::{Error, config::names_user};

pub(super) const VERIFY_PATH: &str = "/auth/verify";
pub(super) const IDENTIFY_PATH: &str = "/auth/identify";

// The identity headers have the same names as those of oauth2-proxy.
const IDENTITY_PREFIX: &str = "x-auth-request-";
const USER_ID: HeaderName = HeaderName::from_static("x-auth-request-user");
const LOGIN: HeaderName = HeaderName::from_static("x-auth-request-preferred-username");
const EMAIL: HeaderName = HeaderName::from_static("x-auth-request-email");
const FULL_NAME: HeaderName = HeaderName::from_static("x-auth-request-name");

/// In this request header, a proxy names the app's page that the user wants.
pub(super) const REDIRECT_HEADER: &str = "x-auth-request-redirect";
/// A proxy sends this request header if it might pass the client's own `X-Auth-Request-*` headers
/// on to the app. We then refuse a request that has one, except `X-Auth-Request-Redirect`.
const STRICT_HEADER: &str = "x-auth-strict";

/// The characters to percent-encode in a login or an email address. An ordinary one has none of
/// them.
const UNSAFE_IN_HEADER: &AsciiSet = &CONTROLS.add(b' ').add(b'%');

/// Real words that differ from `allow` by one letter. A misspelt `?allow=` parameter makes `verify`
/// refuse everyone. An app's own query may use these words, so they do not count as misspellings.
const WORDS_LIKE_ALLOW: [&str; 10] = [
    "aglow", "allot", "alloy", "callow", "fallow", "hallow", "mallow", "sallow", "tallow", "wallow",
];

/// `/auth/verify`, for a private page: the request may pass only if its user is signed in.
///
/// With `?allow=ivanov,1002`, the user must also be on that list. If the query has several `allow`
/// parameters, the user must be on all of them, so a parameter that a client adds can never let
/// more people in.
pub(super) async fn verify(visitor: Visitor, query: RawQuery) -> Result<Response, Error> {
    refuse_forged_identity(&visitor)?;
    let signed_in = visitor.require().await?;
    let user = signed_in.user();

    for (name, list) in allow_parameters(&query) {
        let is_listed = list.split(',').any(|entry| names_user(entry.trim(), user));
        // Any other name here is a misspelt `allow`, such as `alow`, and refuses everyone. If we
        // ignored it, a typo in the proxy's configuration would open an admin page to all users.
        if name != "allow" || !is_listed {
            return Err(visitor.refuse_account(user));
        }
    }
    Ok(identity_response(Some(user)))
}

/// `/auth/identify`, for a public page: every request may pass, with an identity if it has one.
pub(super) async fn identify(visitor: Visitor, query: RawQuery) -> Result<Response, Error> {
    // An `allow` parameter shows that the page is meant to be private, so we treat it as private.
    if allow_parameters(&query).count() > 0 {
        return verify(visitor, query).await;
    }
    refuse_forged_identity(&visitor)?;

    // A public page must work even if our database is down, so an error counts as "not signed in".
    let signed_in = visitor.signed_in().await.ok().flatten();
    Ok(identity_response(signed_in.as_ref().map(SignedIn::user)))
}

pub(super) fn is_proxy_check(path: &str) -> bool {
    path == VERIFY_PATH || path == IDENTIFY_PATH
}

/// Builds the answer that lets a request pass.
///
/// All four headers are sent even if they are empty. A proxy that copies them then always
/// overwrites what the client has sent under those names.
fn identity_response(user: Option<&User>) -> Response {
    let user_id = user.map(|user| user.user_id.to_string());
    let login = user.and_then(|user| user.login.as_deref());
    let email = user.and_then(|user| user.email.as_deref());
    let full_name = user.and_then(|user| user.full_name.as_deref());

    let headers = [
        (USER_ID, user_id.unwrap_or_default()),
        (LOGIN, percent_encode(login, UNSAFE_IN_HEADER)),
        (EMAIL, percent_encode(email, UNSAFE_IN_HEADER)),
        (FULL_NAME, percent_encode(full_name, URL_COMPONENT)),
    ];
    (StatusCode::ACCEPTED, headers).into_response()
}

fn percent_encode(text: Option<&str>, characters: &'static AsciiSet) -> String {
    let text = text.unwrap_or_default();
    // An encoded byte takes three characters. Reserving that much avoids growing the string.
    let mut encoded = String::with_capacity(3 * text.len());
    encoded.extend(utf8_percent_encode(text, characters));
    encoded
}

/// Returns the names and values of `allow` and its misspellings. Other parameters are ignored,
/// because some proxies pass on the query of the app's own page.
fn allow_parameters(
    RawQuery(query): &RawQuery,
) -> impl Iterator<Item = (Cow<'_, str>, Cow<'_, str>)> {
    let query = query.as_deref().unwrap_or_default();
    form_urlencoded::parse(query.as_bytes()).filter(|(name, _)| is_meant_as_allow(name))
}

/// Whether a parameter's name is `allow`, holds that word, or is one typing error away from it.
fn is_meant_as_allow(name: &str) -> bool {
    let lowercase = name.to_lowercase();
    let mut words = lowercase.split(|letter: char| !letter.is_ascii_alphabetic());
    // The capital letter begins a word in camel case, as in `usersAllow`.
    let has_the_word = words.any(|word| word.starts_with("allow")) || name.contains("Allow");
    let is_typo = strsim::damerau_levenshtein(&lowercase, "allow") <= 1
        && !WORDS_LIKE_ALLOW.contains(&lowercase.as_str());
    has_the_word || is_typo
}

/// Refuses a request with a header that the proxy would pass on, and that the app could then
/// mistake for the user's identity.
fn refuse_forged_identity(visitor: &Visitor) -> Result<(), Error> {
    let headers = visitor.headers();
    let is_strict = headers.contains_key(STRICT_HEADER);

    for name in headers.keys().map(HeaderName::as_str) {
        let is_identity_header = name.starts_with(IDENTITY_PREFIX) && name != REDIRECT_HEADER;
        if is_look_alike(name) || (is_strict && is_identity_header) {
            tracing::info!("refused: a header that an app could take for an identity");
            return Err(Error::NotAllowed);
        }
    }
    Ok(())
}

/// Whether a header's name is that of an identity header with other punctuation.
///
/// A proxy overwrites only `X-Auth-Request-User`, and passes `X.Auth.Request.User` on. PHP, WSGI
/// and CGI turn all punctuation into `_`, so an app sees both headers under the same name.
fn is_look_alike(name: &str) -> bool {
    let with_dashes = name.bytes().map(|byte| {
        if byte.is_ascii_alphanumeric() {
            byte
        } else {
            b'-'
        }
    });
    let has_identity_prefix = with_dashes
        .clone()
        .take(IDENTITY_PREFIX.len())
        .eq(IDENTITY_PREFIX.bytes());
    has_identity_prefix && !with_dashes.eq(name.bytes())
}

#[test]
fn every_other_spelling_of_an_identity_header_is_a_look_alike() {
    let mut rng = fastrand::Rng::with_seed(37);
    for _ in 0..2_000 {
        let real = rng.choice([USER_ID, LOGIN, EMAIL, FULL_NAME]).unwrap();
        let respell = |character| match character {
            '-' => rng.choice(['-', '-', '_', '.', '~']).unwrap(),
            letter => letter,
        };
        let name: String = real.as_str().chars().map(respell).collect();
        assert_eq!(is_look_alike(&name), name != real.as_str(), "{name}");
    }
    assert!(!is_look_alike("x_auth_token") && !is_look_alike("x_auth"));
}

#[test]
fn the_word_allow_counts_wherever_it_begins_a_word() {
    let mut rng = fastrand::Rng::with_seed(81);
    for _ in 0..2_000 {
        let before: String = (0..rng.usize(2..5)).map(|_| rng.char('b'..='k')).collect();
        let after = rng.choice(["", "s", "ed_users", "[]"]).unwrap();
        let separator = rng.choice(['_', '-', '.', '?', ';', ' ']).unwrap();
        assert!(is_meant_as_allow(&format!(
            "{before}{separator}allow{after}"
        )));
        assert!(!is_meant_as_allow(&format!("{before}allow{after}")));
    }
}
