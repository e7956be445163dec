//! The ready routes.

use axum::{
    Json, Router,
    extract::RawQuery,
    response::{IntoResponse, Redirect, Response},
    routing::{any, get, post},
};
use serde_json::{Value, json};
use tpu_oauth::{Secret, Study};
use url::form_urlencoded;

use super::{
    Asker, Callback, Visitor,
    flow::{self, CALLBACK_PATH, LOGGED_OUT_PATH, PROXY_REDIRECT},
    forward_auth::{self, IDENTIFY_PATH, VERIFY_PATH},
    pending::Start,
    rest_proxy,
};
use crate::Error;

pub(super) fn all<S: Clone + Send + Sync + 'static>() -> Router<S> {
    Router::new()
        .route("/auth/login", get(login))
        .route(CALLBACK_PATH, get(callback))
        .route("/auth/me", get(me))
        .route("/auth/refresh", post(refresh))
        .route("/auth/logout", post(logout))
        .route(LOGGED_OUT_PATH, get(logged_out))
        .route(VERIFY_PATH, any(forward_auth::verify))
        .route(IDENTIFY_PATH, any(forward_auth::identify))
        .route("/tpu-api/{*path}", get(rest_proxy::get))
}

fn parameter(query: &Option<String>, name: &str) -> Option<String> {
    let mut pairs = form_urlencoded::parse(query.as_ref()?.as_bytes());
    pairs
        .find(|(key, value)| key == name && !value.is_empty())
        .map(|(_, value)| value.into_owned())
}

async fn login(visitor: Visitor, RawQuery(query): RawQuery) -> Result<Redirect, Error> {
    if !visitor.can_sign_in() {
        return Err(Error::SignedOut);
    }
    let return_to = parameter(&query, "return_to")
        .or_else(|| parameter(&query, "rd"))
        .or_else(|| parameter(&query, "next"));
    let remember = parameter(&query, "remember").is_some_and(|it| it == "1");
    let start = if remember {
        Start::Remembered
    } else {
        Start::Plain
    };
    Ok(Redirect::to(
        flow::begin(&visitor, return_to.as_deref(), start).as_str(),
    ))
}

async fn callback(visitor: Visitor, RawQuery(query): RawQuery) -> Response {
    let callback = Callback {
        code: parameter(&query, "code").map(Secret::from),
        state: parameter(&query, "state").map(Secret::from),
        error: parameter(&query, "error"),
    };
    match visitor.finish_sign_in(callback).await {
        Ok(return_to) => Redirect::to(&return_to).into_response(),
        Err(failure) if visitor.asker().can_sign_in() => failure.into_response(),
        Err(failure) => failure.error.into_response(),
    }
}

async fn me(visitor: Visitor, RawQuery(query): RawQuery) -> Result<Response, Error> {
    let signed_in = visitor.peek().await?.ok_or(Error::SignedOut)?;
    if parameter(&query, "with").is_none_or(|it| it != "studies") {
        return Ok(Json(signed_in.user()).into_response());
    }
    let has_key = visitor.sign_ins().client.config().api_key.is_some();
    let studies = if has_key {
        signed_in.studies().await.ok()
    } else {
        None
    };
    let mut user = json!(signed_in.user());
    user["studies"] = json!(studies.map(|all| all.iter().map(study_json).collect::<Value>()));
    Ok(Json(user).into_response())
}

fn study_json(it: &Study) -> Value {
    json!({ "group": it.group, "school": it.school, "programme": it.programme, "form": it.form })
}

async fn refresh(visitor: Visitor) -> Result<Response, Error> {
    let renewed = visitor.require().await?.renew().await?;
    Ok(match visitor.asker() {
        Asker::Person => Redirect::to(&flow::landing(&visitor, None)).into_response(),
        _ => Json(renewed.user()).into_response(),
    })
}

async fn logout(visitor: Visitor, RawQuery(query): RawQuery) -> Result<Redirect, Error> {
    let switch_to = parameter(&query, "switch_to");
    Ok(Redirect::to(
        flow::sign_out(&visitor, switch_to.as_deref())
            .await?
            .as_str(),
    ))
}

/// Any site can link here, so it removes only a cookie that is dead already.
async fn logged_out(visitor: Visitor, RawQuery(query): RawQuery) -> Response {
    if let Some((name, session)) = visitor.session()
        && name == visitor.cookies().session
        && matches!(
            visitor.sign_ins().live_row(session.row_id()).await,
            Ok(None)
        )
    {
        visitor.send_cookie(visitor.cookies().remove(name));
    }
    // An app behind a proxy may have let its pages into the cache, where Back would find them.
    let clear_cache = visitor
        .header(PROXY_REDIRECT)
        .map(|_| [("clear-site-data", "\"cache\"")]);
    let next = match parameter(&query, "switch_to") {
        Some(link) => super::login_path(&visitor.auth().local_path(&link)),
        None => "/".into(),
    };
    (clear_cache, Redirect::to(&next)).into_response()
}
