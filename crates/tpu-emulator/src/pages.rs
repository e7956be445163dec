//! The HTML pages and the redirects that a browser gets.

use axum::{
    Extension, Router,
    http::{StatusCode, header},
    response::{Html, IntoResponse, Response},
    routing::get,
};
use url::Url;

use crate::{
    Account,
    account::MAX_ACCOUNTS_SHOWN,
    log::Cause,
    state::{EmulatorState, SharedState},
};

pub(crate) fn routes() -> Router<SharedState> {
    Router::new().route("/", get(home))
}

/// Shows only the title, and the warning that this is not TPU.
async fn home() -> Response {
    page("")
}

pub(crate) async fn not_found() -> Response {
    let cause = Cause("the emulator has no such path; its README lists the paths".into());
    (StatusCode::NOT_FOUND, Extension(cause)).into_response()
}

pub(crate) fn login_form(state: &EmulatorState) -> Response {
    login_form_with_alert(state, "")
}

pub(crate) fn login_form_after_wrong_password(state: &EmulatorState) -> Response {
    let alert = r#"<p role="alert">Неверный логин или пароль / Wrong login or password</p>"#;
    let cause = Cause("the login or the password is wrong".into());
    (Extension(cause), login_form_with_alert(state, alert)).into_response()
}

/// Redirects with the status 302, for which axum's `Redirect` has no constructor.
pub(crate) fn redirect(url: &Url) -> Response {
    (StatusCode::FOUND, [(header::LOCATION, url.as_str())]).into_response()
}

fn login_form_with_alert(state: &EmulatorState, alert: &str) -> Response {
    let rows: String = state
        .configured_logins
        .iter()
        .take(MAX_ACCOUNTS_SHOWN)
        .filter_map(|login| state.accounts.get(login))
        .map(account_row)
        .collect();

    let form = format!(include_str!("form.html"), alert = alert, rows = rows);
    page(&form)
}

fn account_row(account: &Account) -> String {
    let login = escape_html(&account.login);
    let password = escape_html(&account.password);
    let name = escape_html(&account.full_name());
    format!("<tr><td>{login}<td>{password}<td>{name}")
}

/// Escapes text for use between tags. It is not enough for the value of an attribute.
fn escape_html(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;")
}

/// Puts `content` into the layout that all pages share.
fn page(content: &str) -> Response {
    let html = include_str!("page.html").replace("<!-- content -->", content);
    Html(html).into_response()
}
