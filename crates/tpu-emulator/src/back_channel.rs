//! Server-to-server calls: each is counted, meets its fault if one is set, and is answered.

use std::time::Duration;

use axum::{
    Json, Router,
    extract::State,
    http::{Method, StatusCode, header},
    response::{Html, IntoResponse, Response},
    routing::{any, get},
};
use serde_json::Value;

use crate::{
    Endpoint, Fault, Shared, TokenMethods, error::Refusal, request::Call, resources, state, token,
};

type Answer = fn(&mut state::State, &Call) -> Result<Value, Refusal>;

pub(crate) fn routes() -> Router<Shared> {
    let with = |endpoint: Endpoint, answer: Answer| {
        move |State(state): State<Shared>, call: Call| serve(state, call, endpoint, answer)
    };
    Router::new()
        .route("/access_token", any(access_token))
        .route(
            "/check-token",
            get(with(Endpoint::CheckToken, resources::check_token)),
        )
        .route("/user", get(with(Endpoint::User, resources::user)))
        .route(
            "/v2/auth/user",
            get(with(Endpoint::Api, resources::api_user)),
        )
        .route(
            "/v2/student/info",
            get(with(Endpoint::Api, resources::student_info)),
        )
}

async fn access_token(State(state): State<Shared>, call: Call) -> Response {
    let dialect = state.lock().dialect;
    match (dialect.token_methods, &call.method) {
        (TokenMethods::Post, &Method::GET) if dialect.refuse_get_with_405 => {
            return Refusal::WrongMethod.reply(dialect);
        }
        (TokenMethods::Get, &Method::POST) | (TokenMethods::Post, &Method::GET) => {
            return Refusal::UnsupportedGrant.reply(dialect);
        }
        (_, &Method::GET | &Method::POST) => {}
        _ => return Refusal::WrongMethod.reply(dialect),
    }
    let (endpoint, answer): (_, Answer) = match call.get("grant_type") {
        Some("authorization_code") => (Endpoint::Exchange, token::exchange),
        Some("refresh_token") => (Endpoint::Refresh, token::refresh),
        Some("client_credentials") => (Endpoint::AppToken, token::app_token),
        _ => return Refusal::UnsupportedGrant.reply(dialect),
    };
    serve(state, call, endpoint, answer).await
}

async fn serve(state: Shared, call: Call, endpoint: Endpoint, answer: Answer) -> Response {
    let fault = {
        let mut state = state.lock();
        let names = ["code", "refresh_token", "access_token"];
        let presented = call
            .bearer
            .as_deref()
            .or_else(|| names.iter().find_map(|n| call.get(n)));
        let credential = presented
            .and_then(|value| state.credentials.get(value))
            .cloned();
        let is_spent = credential
            .as_ref()
            .is_some_and(|credential| credential.spent);
        let login = credential.and_then(|credential| credential.login);
        state
            .calls
            .entry(login.clone())
            .or_default()
            .count(endpoint, is_spent);
        state
            .take_fault(endpoint, login.as_deref())
            .unwrap_or_default()
    };
    let work = || {
        let mut state = state.lock();
        let dialect = state.dialect;
        answer(&mut state, &call).map_or_else(|no| no.reply(dialect), |ok| Json(ok).into_response())
    };
    let done = fault.after_work.then(work);
    if fault.delay_ms > 0 {
        tokio::time::sleep(Duration::from_millis(fault.delay_ms)).await;
    }
    let reply = faulty_reply(fault).or(done).unwrap_or_else(work);
    ([(header::CACHE_CONTROL, "no-store")], reply).into_response()
}

fn faulty_reply(fault: Fault) -> Option<Response> {
    let status = StatusCode::from_u16(fault.status?).unwrap_or(StatusCode::BAD_GATEWAY);
    let gateway_page = || format!("<html><body><h1>{status}</h1></body></html>");
    let wait = fault
        .retry_after
        .map(|seconds| [(header::RETRY_AFTER, seconds)]);
    Some((status, wait, Html(fault.body.unwrap_or_else(gateway_page))).into_response())
}
