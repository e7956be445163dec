//! The reader's language: their own choice, else their browser's, else Russian.

use std::sync::Arc;

use app::text::Language;
use axum::{
    Form,
    extract::{State, rejection::FormRejection},
    http::{HeaderMap, header},
    response::{IntoResponse, Redirect},
};
use serde::Deserialize;
use tpu_leptos::AuthError;

use super::AppState;

const COOKIE: &str = "tpu_language=";
const ONE_YEAR: u32 = 365 * 24 * 3600;

pub fn of(headers: &HeaderMap) -> Language {
    let lines = headers.get_all(header::COOKIE).into_iter();
    let mut cookies = lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    let chosen = cookies.find_map(|cookie| {
        let cookie = str::from_utf8(cookie)
            .ok()?
            .trim()
            .trim_start_matches("__Host-");
        from_tag(cookie.strip_prefix(COOKIE)?)
    });
    let accepted = || best_of(headers.get(header::ACCEPT_LANGUAGE)?.to_str().ok()?);
    chosen.or_else(accepted).unwrap_or_default()
}

fn best_of(accepted: &str) -> Option<Language> {
    let weighted = accepted.split(',').filter_map(|item| {
        let (tag, weight) = item.split_once(';').unwrap_or((item, "q=1"));
        let weight: f32 = weight.trim().strip_prefix("q=")?.parse().ok()?;
        Some((from_tag(tag.trim())?, weight)).filter(|_| weight > 0.0)
    });
    // Of equals, `min_by` takes the first.
    weighted
        .min_by(|a, b| b.1.total_cmp(&a.1))
        .map(|(language, _)| language)
}

fn from_tag(tag: &str) -> Option<Language> {
    let code = tag.split('-').next()?;
    [Language::Russian, Language::English]
        .into_iter()
        .find(|it| it.text().code.eq_ignore_ascii_case(code))
}

#[derive(Deserialize)]
pub struct Choice {
    language: String,
    #[serde(default)]
    return_to: String,
}

/// `POST /auth/language`.
pub async fn choose(
    State(state): State<Arc<AppState>>,
    choice: Result<Form<Choice>, FormRejection>,
) -> Result<impl IntoResponse, AuthError> {
    let Form(choice) = choice.map_err(|_| AuthError::Unreadable)?;
    let code = from_tag(&choice.language)
        .ok_or(AuthError::Unreadable)?
        .text()
        .code;
    let (prefix, secure) = if state.is_https() {
        ("__Host-", "; Secure")
    } else {
        ("", "")
    };
    let cookie = format!(
        "{prefix}{COOKIE}{code}; HttpOnly; SameSite=Lax{secure}; Path=/; Max-Age={ONE_YEAR}"
    );
    Ok((
        [(header::SET_COOKIE, cookie)],
        Redirect::to(&state.auth.local_path(&choice.return_to)),
    ))
}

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
