//! The controls over HTTP, for tests in any language. The README lists them.
//!
//! Each control takes a POST of JSON. Before a browser sends that to another origin, it asks for
//! permission (a CORS preflight), which the emulator does not give. So another site's page cannot
//! use the controls.

use axum::{Json, Router, extract::State, http::StatusCode, routing::post};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{
    Account, Calls, Dialect, Fault,
    state::{CredentialKind, EmulatorState, SharedState},
};

pub(crate) fn routes() -> Router<SharedState> {
    Router::new()
        .route("/account", post(put_account))
        .route("/expire", post(expire))
        .route("/revoke", post(revoke))
        .route("/delete", post(delete))
        .route("/fault", post(inject_fault))
        .route("/recover", post(recover))
        .route("/calls", post(calls))
        .route("/secrets", post(secrets))
        .route("/token", post(issue_token))
        .route("/dialect", post(set_dialect))
}

/// The body of most controls: one account, or all of them if there is no login.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Selection {
    login: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TokenRequest {
    client_id: String,
    login: Option<String>,
}

/// A status, and its reason in plain text.
type ControlError = (StatusCode, String);

/// A control's reply. `Json(())` is sent as `null`, so every success is JSON.
type ControlResult<T> = Result<Json<T>, ControlError>;

async fn put_account(State(state): State<SharedState>, Json(account): Json<Account>) -> Json<()> {
    state.lock().put_account(account);
    Json(())
}

async fn expire(
    State(state): State<SharedState>,
    Json(body): Json<Selection>,
) -> ControlResult<()> {
    let mut state = state.lock();
    let login = existing_login(&state, body.login.as_deref())?;
    state.expire(login);
    Ok(Json(()))
}

async fn revoke(
    State(state): State<SharedState>,
    Json(body): Json<Selection>,
) -> ControlResult<()> {
    let mut state = state.lock();
    let login = existing_login(&state, body.login.as_deref())?;
    state.revoke(login);
    Ok(Json(()))
}

async fn delete(
    State(state): State<SharedState>,
    Json(body): Json<Selection>,
) -> ControlResult<()> {
    let mut state = state.lock();
    let login = existing_login(&state, body.login.as_deref())?;
    state.delete(login);
    Ok(Json(()))
}

async fn inject_fault(State(state): State<SharedState>, Json(fault): Json<Fault>) -> Json<()> {
    state.lock().faults.push(fault);
    Json(())
}

async fn recover(
    State(state): State<SharedState>,
    Json(body): Json<Selection>,
) -> ControlResult<()> {
    let mut state = state.lock();
    let login = existing_login(&state, body.login.as_deref())?;
    state.recover(login);
    Ok(Json(()))
}

async fn calls(
    State(state): State<SharedState>,
    Json(body): Json<Selection>,
) -> ControlResult<Calls> {
    let state = state.lock();
    let login = existing_login(&state, body.login.as_deref())?;
    Ok(Json(state.calls(login)))
}

async fn secrets(
    State(state): State<SharedState>,
    Json(body): Json<Selection>,
) -> ControlResult<Vec<String>> {
    let state = state.lock();
    let login = existing_login(&state, body.login.as_deref())?;
    Ok(Json(state.secrets(login)))
}

async fn issue_token(
    State(state): State<SharedState>,
    Json(body): Json<TokenRequest>,
) -> ControlResult<Value> {
    let mut state = state.lock();
    let login = existing_login(&state, body.login.as_deref())?;
    let access_token = state.issue(CredentialKind::AccessToken, &body.client_id, login);
    Ok(Json(json!({ "access_token": access_token })))
}

async fn set_dialect(State(state): State<SharedState>, Json(dialect): Json<Dialect>) -> Json<()> {
    state.lock().dialect = dialect;
    Json(())
}

/// Refuses a login that has no account. Otherwise a control with a misspelt login would do
/// nothing, and the test could pass for the wrong reason.
fn existing_login<'a>(
    state: &EmulatorState,
    login: Option<&'a str>,
) -> Result<Option<&'a str>, ControlError> {
    if let Some(login) = login
        && !state.accounts.contains_key(login)
    {
        return Err((StatusCode::NOT_FOUND, format!("no account {login}")));
    }
    Ok(login)
}
