//! The language of a page: the user's own choice, else their browser's, else Russian.

use std::sync::Arc;

use app::text::Language;
use axum::{
    Form,
    extract::{State, rejection::FormRejection},
    http::{HeaderMap, header},
    response::{IntoResponse, Redirect},
};
use cookie::{Cookie, SameSite, time::Duration};
use serde::Deserialize;
use tpu_leptos::AuthError;

use super::AppState;

const COOKIE_NAME: &str = "tpu_language";
/// The cookie's name under https. The `__Host-` prefix stops other `tpu.ru` hosts from setting this
/// cookie for our host
/// ([RFC 6265bis, section 4.1.3.2](https://datatracker.ietf.org/doc/html/draft-ietf-httpbis-rfc6265bis#section-4.1.3.2)).
const SECURE_COOKIE_NAME: &str = "__Host-tpu_language";
const COOKIE_LIFETIME: Duration = Duration::days(365);

/// The language in which to answer a request with these headers.
pub fn of(headers: &HeaderMap) -> Language {
    chosen_by_user(headers)
        .or_else(|| preferred_by_browser(headers))
        .unwrap_or_default()
}

fn chosen_by_user(headers: &HeaderMap) -> Option<Language> {
    // The header is split as bytes, because another app's cookie in it may not be UTF-8.
    headers
        .get_all(header::COOKIE)
        .into_iter()
        .flat_map(|line| line.as_bytes().split(|byte| *byte == b';'))
        .find_map(language_in_cookie)
}

fn language_in_cookie(cookie: &[u8]) -> Option<Language> {
    let (name, value) = str::from_utf8(cookie).ok()?.trim().split_once('=')?;
    if name != COOKIE_NAME && name != SECURE_COOKIE_NAME {
        return None;
    }
    from_tag(value)
}

fn preferred_by_browser(headers: &HeaderMap) -> Option<Language> {
    let accepted = headers.get(header::ACCEPT_LANGUAGE)?.to_str().ok()?;
    best_of(accepted)
}

/// Returns the supported language that has the highest weight (`q`) in an `Accept-Language` header.
/// If weights are equal, the first language wins
/// ([RFC 9110, section 12.5.4](https://www.rfc-editor.org/rfc/rfc9110#section-12.5.4)).
fn best_of(accepted: &str) -> Option<Language> {
    let mut best = None;
    // A language with the weight 0 is not acceptable, and so is never chosen.
    let mut best_weight = 0.0;

    for (language, weight) in accepted.split(',').filter_map(language_and_weight) {
        if weight > best_weight {
            best = Some(language);
            best_weight = weight;
        }
    }
    best
}

/// Parses one item of `Accept-Language`, such as `en-GB;q=0.9`.
fn language_and_weight(item: &str) -> Option<(Language, f32)> {
    let (tag, weight) = item.split_once(';').unwrap_or((item, "q=1"));
    let language = from_tag(tag.trim())?;
    let weight = weight.trim().strip_prefix("q=")?.parse().ok()?;
    Some((language, weight))
}

/// Finds our language for a tag such as `en` or `en-GB`.
fn from_tag(tag: &str) -> Option<Language> {
    let code = tag.split('-').next()?;
    [Language::Russian, Language::English]
        .into_iter()
        .find(|language| language.text().code.eq_ignore_ascii_case(code))
}

#[derive(Deserialize)]
pub struct LanguageForm {
    language: String,
    #[serde(default)]
    return_to: String,
}

/// `POST /auth/language`: keeps the user's choice in a cookie, and goes back to their page.
pub async fn choose(
    State(state): State<Arc<AppState>>,
    form: Result<Form<LanguageForm>, FormRejection>,
) -> Result<impl IntoResponse, AuthError> {
    let Form(form) = form.map_err(|_| AuthError::Unreadable)?;
    let language = from_tag(&form.language).ok_or(AuthError::Unreadable)?;

    let cookie = language_cookie(language, state.is_https());
    let page = state.auth.local_path(&form.return_to);
    Ok((
        [(header::SET_COOKIE, cookie.to_string())],
        Redirect::to(&page),
    ))
}

fn language_cookie(language: Language, is_https: bool) -> Cookie<'static> {
    let name = if is_https {
        SECURE_COOKIE_NAME
    } else {
        COOKIE_NAME
    };
    Cookie::build((name, language.text().code))
        .http_only(true)
        .same_site(SameSite::Lax)
        .secure(is_https)
        .path("/")
        .max_age(COOKIE_LIFETIME)
        .build()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_heaviest_language_that_we_have_wins() {
        for (accepted, best) in [
            ("en-GB,en;q=0.9,ru;q=0.8", Some(Language::English)),
            ("en;q=0.5, RU", Some(Language::Russian)),
            ("de, en, ru", Some(Language::English)),
            ("en;q=0, zh, *", None),
            ("en;q=x,;,english", None),
        ] {
            assert_eq!(best_of(accepted), best, "{accepted}");
        }
    }

    #[test]
    fn the_cookie_is_secure_only_under_https() {
        assert_eq!(
            language_cookie(Language::English, false).to_string(),
            "tpu_language=en; HttpOnly; SameSite=Lax; Path=/; Max-Age=31536000"
        );
        assert_eq!(
            language_cookie(Language::Russian, true).to_string(),
            "__Host-tpu_language=ru; HttpOnly; SameSite=Lax; Secure; Path=/; Max-Age=31536000"
        );
    }
}
