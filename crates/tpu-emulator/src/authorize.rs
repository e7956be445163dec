//! What a browser meets: `/authorize` with its form, and `/auth/logout`.

use axum::{
    Form, Router,
    extract::{Query, State},
    http::{HeaderMap, StatusCode, header},
    response::{Html, IntoResponse, Response},
    routing::get,
};
use serde::Deserialize;
use url::Url;

use crate::{
    Pkce, Shared,
    error::Refusal,
    state::{self, Kind, random_hex},
    token::is_pkce_value,
};

const COOKIE_ATTRIBUTES: &str = "Path=/; HttpOnly; SameSite=Lax";
const REMEMBER_SECONDS: u32 = 30 * 24 * 3600;

pub(crate) fn routes() -> Router<Shared> {
    Router::new()
        .route("/", get(|| async { page("") }))
        .route("/authorize", get(show_form).post(submit_form))
        .route("/auth/logout", get(log_out))
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Authorize {
    client_id: String,
    redirect_uri: String,
    response_type: String,
    state: String,
    code_challenge: Option<String>,
    code_challenge_method: String,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Submitted {
    login: String,
    password: String,
    remember: Option<String>,
    decline: Option<String>,
}

#[derive(Deserialize)]
struct Logout {
    redirect: Option<String>,
}

impl Authorize {
    /// Returns the redirect URI if the request is in order. An untrusted one is never followed.
    fn check(&self, state: &state::State) -> Result<Url, Refusal> {
        if self.response_type != "code" || self.client_id.is_empty() {
            return Err(Refusal::UnsupportedGrant);
        }
        let client = state.client(&self.client_id).ok_or(Refusal::WrongClient)?;
        let target = Url::parse(&self.redirect_uri)
            .ok()
            .filter(|url| client.trusts(url));
        let target = target.ok_or(Refusal::WrongClient)?;
        let pkce_is_wrong = match (state.dialect.pkce, &self.code_challenge) {
            (Pkce::Ignored, _) | (Pkce::Optional, None) => false,
            (Pkce::Required, None) => true,
            (_, Some(challenge)) => {
                self.code_challenge_method != "S256" || !is_pkce_value(challenge)
            }
        };
        if self.state.is_empty() {
            Err(Refusal::BadParameter("state"))
        } else if pkce_is_wrong {
            Err(Refusal::BadParameter("code_challenge"))
        } else {
            Ok(target)
        }
    }

    fn grant(&self, state: &mut state::State, target: Url, login: &str) -> Response {
        let kind = Kind::Code {
            redirect_uri: self.redirect_uri.clone(),
            state: self.state.clone(),
            challenge: self
                .code_challenge
                .clone()
                .filter(|_| state.dialect.pkce != Pkce::Ignored),
        };
        self.send_back(
            target,
            "code",
            &state.issue(kind, &self.client_id, Some(login)),
        )
    }

    fn send_back(&self, mut target: Url, name: &str, value: &str) -> Response {
        target
            .query_pairs_mut()
            .append_pair(name, value)
            .append_pair("state", &self.state);
        redirect(&target)
    }
}

async fn show_form(
    State(state): State<Shared>,
    headers: HeaderMap,
    Query(request): Query<Authorize>,
) -> Response {
    let mut state = state.lock();
    let login = session(&state, &headers)
        .and_then(|id| state.sessions.get(id))
        .cloned();
    match (request.check(&state), login) {
        (Err(refusal), _) => refusal.reply(state.dialect),
        (Ok(target), Some(login)) => request.grant(&mut state, target, &login),
        (Ok(_), None) => form(&state, "").into_response(),
    }
}

async fn submit_form(
    State(state): State<Shared>,
    Query(request): Query<Authorize>,
    Form(submitted): Form<Submitted>,
) -> Response {
    let mut state = state.lock();
    let target = match request.check(&state) {
        Ok(target) => target,
        Err(refusal) => return refusal.reply(state.dialect),
    };
    if submitted.decline.is_some() {
        return request.send_back(target, "error", "access_denied");
    }
    let login = submitted.login.trim();
    if state
        .account(Some(login))
        .is_none_or(|account| account.password != submitted.password)
    {
        let alert = r#"<p role="alert">Неверный логин или пароль / Wrong login or password</p>"#;
        return form(&state, alert).into_response();
    }
    let id = random_hex::<16>();
    let lasting = submitted
        .remember
        .map(|_| format!("; Max-Age={REMEMBER_SECONDS}"));
    let name = &state.cookie_name;
    let cookie = format!(
        "{name}={id}; {COOKIE_ATTRIBUTES}{}",
        lasting.unwrap_or_default()
    );
    state.sessions.insert(id, login.into());
    (
        [(header::SET_COOKIE, cookie)],
        request.grant(&mut state, target, login),
    )
        .into_response()
}

async fn log_out(
    State(state): State<Shared>,
    headers: HeaderMap,
    Query(request): Query<Logout>,
) -> Response {
    let mut state = state.lock();
    session(&state, &headers).and_then(|id| state.sessions.remove(id));
    let trusted = |url: &Url| state.clients.iter().any(|client| client.trusts(url));
    let reply = match request
        .redirect
        .and_then(|url| Url::parse(&url).ok())
        .filter(trusted)
    {
        Some(target) => redirect(&target),
        None => Refusal::BadParameter("redirect").reply(state.dialect),
    };
    let removal = format!("{}=; {COOKIE_ATTRIBUTES}; Max-Age=0", state.cookie_name);
    ([(header::SET_COOKIE, removal)], reply).into_response()
}

fn redirect(target: &Url) -> Response {
    (StatusCode::FOUND, [(header::LOCATION, target.as_str())]).into_response()
}

fn session<'a>(state: &state::State, headers: &'a HeaderMap) -> Option<&'a str> {
    let cookies = headers.get(header::COOKIE)?.to_str().ok()?;
    let name = &state.cookie_name;
    cookies
        .split(';')
        .find_map(|cookie| cookie.trim().strip_prefix(name)?.strip_prefix('='))
}

fn form(state: &state::State, alert: &str) -> Html<String> {
    let escape = |text: &str| text.replace('&', "&amp;").replace('<', "&lt;");
    let listed = state
        .listed
        .iter()
        .take(20)
        .filter_map(|login| state.accounts.get(login));
    let rows = listed.map(|account| {
        let [login, password, name] =
            [&account.login, &account.password, &account.full_name()].map(|text| escape(text));
        format!("<tr><td>{login}<td>{password}<td>{name}")
    });
    page(&format!(
        include_str!("form.html"),
        alert = alert,
        rows = rows.collect::<String>()
    ))
}

fn page(content: &str) -> Html<String> {
    Html(include_str!("page.html").replace("<!-- content -->", content))
}
