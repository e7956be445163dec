//! The ready routes.

use axum::{
    Json, Router,
    extract::RawQuery,
    http::{HeaderName, StatusCode},
    response::{IntoResponse, Redirect, Response},
    routing::{any, get, post},
};
use percent_encoding::{AsciiSet, CONTROLS, NON_ALPHANUMERIC, utf8_percent_encode};
use tpu_oauth::Secret;
use url::form_urlencoded;

use crate::{
    Auth, Callback, Error, Visitor, api,
    flow::{CALLBACK_PATH, LOGGED_OUT_PATH},
    guards, page,
};

pub(crate) const VERIFY_PATH: &str = "/auth/verify";

const USER: HeaderName = HeaderName::from_static("x-auth-request-user");
const USERNAME: HeaderName = HeaderName::from_static("x-auth-request-preferred-username");
const EMAIL: HeaderName = HeaderName::from_static("x-auth-request-email");
const NAME: HeaderName = HeaderName::from_static("x-auth-request-name");

const COMPONENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const PATH_IN_QUERY: &AsciiSet = &COMPONENT.remove(b'/');
/// Leaves an ordinary login or email address as it is.
const HEADER: &AsciiSet = &CONTROLS.add(b' ').add(b'%');

impl Auth {
    /// `/auth/login`, `/auth/callback`, `/auth/me`, `/auth/refresh`, `/auth/logout`,
    /// `/auth/logged-out`, `/auth/verify` and `/tpu-api/…`. Merge them in below [`Auth::layer`].
    pub fn routes<S: Clone + Send + Sync + 'static>(&self) -> Router<S> {
        Router::new()
            .route("/auth/login", get(login))
            .route(CALLBACK_PATH, get(callback))
            .route("/auth/me", get(me))
            .route("/auth/refresh", post(refresh))
            .route("/auth/logout", post(logout))
            .route(LOGGED_OUT_PATH, get(logged_out))
            .route(VERIFY_PATH, any(verify))
            .route("/tpu-api/{*path}", get(api::proxy))
    }
}

/// The link that signs in and then leads to `return_to`.
pub fn login_path(return_to: &str) -> String {
    format!("/auth/login?return_to={}", utf8_percent_encode(return_to, PATH_IN_QUERY))
}

fn parameter(query: &Option<String>, name: &str) -> Option<String> {
    let mut pairs = form_urlencoded::parse(query.as_ref()?.as_bytes());
    pairs.find(|(key, value)| key == name && !value.is_empty()).map(|(_, value)| value.into_owned())
}

async fn login(visitor: Visitor, RawQuery(query): RawQuery) -> Result<Redirect, Error> {
    if guards::is_background(visitor.headers()) {
        return Err(Error::SignedOut);
    }
    let return_to = parameter(&query, "return_to").or_else(|| parameter(&query, "rd"));
    Ok(Redirect::to(visitor.begin_sign_in(return_to.as_deref()).as_str()))
}

async fn callback(visitor: Visitor, RawQuery(query): RawQuery) -> Response {
    let callback = Callback {
        code: parameter(&query, "code").map(Secret::from),
        state: parameter(&query, "state").map(Secret::from),
        error: parameter(&query, "error"),
    };
    match visitor.finish_sign_in(callback).await {
        Ok(return_to) => Redirect::to(&return_to).into_response(),
        Err(failure) => page::replace_body(failure.error.into_response(), &failure.return_to),
    }
}

async fn me(visitor: Visitor) -> Result<Response, Error> {
    let signed_in = visitor.peek().await?.ok_or(Error::SignedOut)?;
    Ok(Json(signed_in.user()).into_response())
}

async fn refresh(visitor: Visitor) -> Result<Response, Error> {
    let renewed = visitor.signed_in().await?.ok_or(Error::SignedOut)?.renew().await?;
    Ok(if visitor.wants_page() {
        Redirect::to(&visitor.core().config.landing_path).into_response()
    } else {
        Json(renewed.user()).into_response()
    })
}

async fn logout(visitor: Visitor) -> Result<Redirect, Error> {
    Ok(Redirect::to(visitor.sign_out().await?.as_str()))
}

/// Any site can link here, so it removes only a cookie that is dead already.
async fn logged_out(visitor: Visitor) -> Redirect {
    let core = visitor.core();
    if let Some(session) = visitor.session_id()
        && matches!(core.live_row(session).await, Ok(None))
    {
        visitor.send_cookie(core.cookies.remove(&core.cookies.session));
    }
    Redirect::to("/")
}

/// All four headers are always sent, so a proxy that copies them overwrites the client's own.
async fn verify(visitor: Visitor) -> Result<Response, Error> {
    let signed_in = visitor.signed_in().await?.ok_or(Error::SignedOut)?;
    let user = signed_in.user();
    let encoded = |text: &Option<String>, set: &'static AsciiSet| {
        let text = text.as_deref().unwrap_or_default();
        let mut encoded = String::with_capacity(3 * text.len());
        encoded.extend(utf8_percent_encode(text, set));
        encoded
    };
    let headers = [
        (USER, user.user_id.to_string()),
        (USERNAME, encoded(&user.login, HEADER)),
        (EMAIL, encoded(&user.email, HEADER)),
        (NAME, encoded(&user.full_name, COMPONENT)),
    ];
    Ok((StatusCode::ACCEPTED, headers).into_response())
}
