//! The controls over HTTP. Each takes a JSON POST, which no other site's page can send.

use axum::{
    Json, Router,
    extract::State,
    http::StatusCode,
    routing::{MethodRouter, post},
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::json;

use crate::{
    Dialect, Fault, Shared,
    state::{self, Kind},
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Who {
    login: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TokenFor {
    client_id: String,
    login: Option<String>,
}

pub(crate) fn routes() -> Router<Shared> {
    Router::new()
        .route("/expire", for_login(state::State::expire))
        .route("/revoke", for_login(state::State::revoke))
        .route("/delete", for_login(state::State::delete))
        .route("/recover", for_login(state::State::recover))
        .route("/calls", for_login(|state, login| state.calls(login)))
        .route("/secrets", for_login(state::State::secrets))
        .route("/account", setter(state::State::put_account))
        .route(
            "/fault",
            setter(|state, fault: Fault| state.faults.push(fault)),
        )
        .route(
            "/dialect",
            setter(|state, dialect: Dialect| state.dialect = dialect),
        )
        .route("/token", control(issue_token))
}

fn issue_token(state: &mut state::State, order: TokenFor) -> Result<serde_json::Value, String> {
    let login = known(state, order.login.as_deref())?;
    Ok(json!({ "access_token": state.issue(Kind::Access, &order.client_id, login) }))
}

/// A misspelt login would otherwise do nothing, and let a test pass for the wrong reason.
fn known<'a>(state: &state::State, login: Option<&'a str>) -> Result<Option<&'a str>, String> {
    match login {
        Some(login) if !state.accounts.contains_key(login) => Err(format!("no account {login}")),
        _ => Ok(login),
    }
}

fn for_login<Out: Serialize + Send + 'static>(
    act: fn(&mut state::State, Option<&str>) -> Out,
) -> MethodRouter<Shared> {
    control(move |state, who: Who| {
        let login = known(state, who.login.as_deref())?;
        Ok(act(state, login))
    })
}

fn setter<In: DeserializeOwned + Send + 'static>(
    set: fn(&mut state::State, In),
) -> MethodRouter<Shared> {
    control(move |state, input: In| {
        set(state, input);
        Ok(())
    })
}

fn control<In: DeserializeOwned + Send + 'static, Out: Serialize + Send + 'static>(
    act: impl Fn(&mut state::State, In) -> Result<Out, String> + Clone + Send + Sync + 'static,
) -> MethodRouter<Shared> {
    post(
        move |State(state): State<Shared>, Json(input): Json<In>| async move {
            act(&mut state.lock(), input)
                .map(Json)
                .map_err(|why| (StatusCode::NOT_FOUND, why))
        },
    )
}
