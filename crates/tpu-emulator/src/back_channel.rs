//! The routes that an app's server calls directly, with no browser in between.
//!
//! All of them go through [`serve`], which counts the call and applies any delay or failure that a
//! test has set (a "fault"). The handlers in `token` and `resources` do not deal with either.

use std::time::Duration;

use axum::{
    Json, Router,
    extract::State,
    http::{Method, header},
    response::{IntoResponse, Response},
    routing::{MethodRouter, any, get},
};
use serde_json::Value;

use crate::{
    Dialect, Endpoint, Fault, TokenMethods,
    error::OAuthError,
    request::ClientRequest,
    resources,
    state::{EmulatorState, SharedState},
    token,
};

/// A function that does an endpoint's work, and returns the JSON of its reply.
type Handler = fn(&mut EmulatorState, &ClientRequest) -> Result<Value, OAuthError>;

pub(crate) fn routes() -> Router<SharedState> {
    Router::new()
        .route("/access_token", any(token_endpoint))
        .route(
            "/check-token",
            resource(Endpoint::CheckToken, resources::check_token),
        )
        .route("/user", resource(Endpoint::User, resources::user))
        .route(
            "/v2/auth/user",
            resource(Endpoint::Api, resources::api_user),
        )
        .route(
            "/v2/student/info",
            resource(Endpoint::Api, resources::student_info),
        )
}

/// Makes a GET route that runs `handler`. Its calls are counted under `endpoint`.
fn resource(endpoint: Endpoint, handler: Handler) -> MethodRouter<SharedState> {
    get(
        move |State(state): State<SharedState>, request: ClientRequest| {
            serve(state, request, endpoint, handler)
        },
    )
}

/// The token endpoint ([RFC 6749 §3.2]). `grant_type` chooses the handler.
///
/// [RFC 6749 §3.2]: https://www.rfc-editor.org/rfc/rfc6749#section-3.2
async fn token_endpoint(State(state): State<SharedState>, request: ClientRequest) -> Response {
    let dialect = state.lock().dialect;
    if let Err(error) = check_token_method(&request.method, dialect) {
        return error.to_response(dialect);
    }

    match request.parameter("grant_type") {
        Some("authorization_code") => {
            serve(state, request, Endpoint::Exchange, token::exchange_code).await
        }
        Some("refresh_token") => serve(state, request, Endpoint::Refresh, token::refresh).await,
        Some("client_credentials") => {
            serve(state, request, Endpoint::AppToken, token::app_token).await
        }
        _ => OAuthError::UnsupportedGrantType.to_response(dialect),
    }
}

/// Checks that the token endpoint accepts this HTTP method, as `dialect.token_methods` sets.
fn check_token_method(method: &Method, dialect: Dialect) -> Result<(), OAuthError> {
    match (method, dialect.token_methods) {
        (&Method::GET, TokenMethods::Get | TokenMethods::Both) => Ok(()),
        (&Method::POST, TokenMethods::Post | TokenMethods::Both) => Ok(()),
        (&Method::GET, _) if dialect.refuse_get_with_405 => Err(OAuthError::MethodNotAllowed),
        // A server that reads only the query, or only the form, finds no `grant_type` in a request
        // with the other method.
        (&Method::GET | &Method::POST, _) => Err(OAuthError::UnsupportedGrantType),
        _ => Err(OAuthError::MethodNotAllowed),
    }
}

/// Counts a call and answers it, with the fault that a test has set for it, if any.
async fn serve(
    state: SharedState,
    request: ClientRequest,
    endpoint: Endpoint,
    handler: Handler,
) -> Response {
    let run_handler = || {
        let mut state = state.lock();
        match handler(&mut state, &request) {
            Ok(body) => Json(body).into_response(),
            Err(error) => error.to_response(state.dialect),
        }
    };

    let fault = count_call_and_take_fault(&mut state.lock(), &request, endpoint);
    let reply = match fault {
        None => run_handler(),
        Some(fault) => run_with_fault(&fault, run_handler).await,
    };

    // No cache may keep a reply with tokens: https://www.rfc-editor.org/rfc/rfc6749#section-5.1
    ([(header::CACHE_CONTROL, "no-store")], reply).into_response()
}

/// Counts the call for the account that owns its code or token, and returns the fault to apply.
fn count_call_and_take_fault(
    state: &mut EmulatorState,
    request: &ClientRequest,
    endpoint: Endpoint,
) -> Option<Fault> {
    let credential = request
        .code_or_token()
        .and_then(|value| state.credentials.get(value));
    let is_spent = credential.is_some_and(|credential| credential.is_spent);
    let login = credential.and_then(|credential| credential.login.clone());

    let calls = state.calls_by_login.entry(login.clone()).or_default();
    calls.count(endpoint, is_spent);

    state.take_fault(endpoint, login.as_deref())
}

/// Delays the handler's reply, or replaces it with an error, or both.
async fn run_with_fault(fault: &Fault, run_handler: impl Fn() -> Response) -> Response {
    if fault.after_work {
        // The handler marks the code or token as used now, even if the client never gets its reply.
        let usual_reply = run_handler();
        sleep_ms(fault.delay_ms).await;
        fault.error_reply().unwrap_or(usual_reply)
    } else {
        sleep_ms(fault.delay_ms).await;
        fault.error_reply().unwrap_or_else(run_handler)
    }
}

async fn sleep_ms(milliseconds: u64) {
    if milliseconds > 0 {
        tokio::time::sleep(Duration::from_millis(milliseconds)).await;
    }
}
