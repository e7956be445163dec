//! The routes that an app's server calls directly, with no browser in between.

use axum::{
    Json, Router,
    extract::State,
    http::{Method, header},
    response::{IntoResponse, Response},
    routing::{MethodRouter, any, get},
};
use serde_json::Value;

use crate::{
    Dialect, Endpoint, TokenMethods,
    answer::{Call, answer},
    error::OAuthError,
    request::ClientRequest,
    resources,
    state::{EmulatorState, SharedState},
    token,
    warning::Warning,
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
    if request.is_from_browser {
        state.lock().log.warn(Warning::TokenRequestFromBrowser);
    }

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
        Some(_) => {
            let cause =
                "`grant_type` is not authorization_code, refresh_token or client_credentials";
            OAuthError::UnsupportedGrantType(cause).to_response(dialect)
        }
        None => {
            let cause = "`grant_type` is missing. A POST is read as a form, so its query and JSON are ignored";
            OAuthError::UnsupportedGrantType(cause).to_response(dialect)
        }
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
        (&Method::GET | &Method::POST, _) => Err(OAuthError::UnsupportedGrantType(
            "the dialect's `token_methods` does not include this HTTP method",
        )),
        _ => Err(OAuthError::MethodNotAllowed),
    }
}

/// Answers a call with the JSON that `handler` returns, or with its error.
async fn serve(
    state: SharedState,
    request: ClientRequest,
    endpoint: Endpoint,
    handler: Handler,
) -> Response {
    let call = describe_call(&state.lock(), &request, endpoint);
    let reply = answer(&state, call, move |state| match handler(state, &request) {
        Ok(body) => Json(body).into_response(),
        Err(error) => error.to_response(state.dialect),
    })
    .await;

    // No cache may keep a reply with tokens: https://www.rfc-editor.org/rfc/rfc6749#section-5.1
    ([(header::CACHE_CONTROL, "no-store")], reply).into_response()
}

/// A call belongs to the account that owns its code or token.
fn describe_call(state: &EmulatorState, request: &ClientRequest, endpoint: Endpoint) -> Call {
    let credential = request
        .code_or_token()
        .and_then(|value| state.credentials.get(value));
    let login = credential.and_then(|credential| credential.login.clone());

    let mut call = Call::new(endpoint, login);
    if endpoint == Endpoint::Refresh {
        call.refresh_token = request.parameter("refresh_token").map(String::from);
    }
    call
}
