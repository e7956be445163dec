//! The built-in routes. Each reads its query, calls one step of the flow, and builds the response.

use axum::{
    Json, Router,
    extract::RawQuery,
    response::{IntoResponse, Redirect, Response},
    routing::{any, get, post},
};
use serde_json::json;
use tpu_oauth::Secret;
use url::form_urlencoded;

use super::{
    Asker, Callback, Visitor,
    forward_auth::{self, IDENTIFY_PATH, VERIFY_PATH},
    links::{
        CALLBACK_PATH, LOGGED_OUT_PATH, LOGIN_PATH, LOGOUT_PATH, REMEMBER_PARAMETER,
        SWITCH_TO_PARAMETER,
    },
    logout::{self, NextSignIn},
    rest_proxy,
    studies::studies_json,
};
use crate::Error;

pub(super) fn router<S: Clone + Send + Sync + 'static>() -> Router<S> {
    Router::new()
        .route(LOGIN_PATH, get(login))
        .route(CALLBACK_PATH, get(callback))
        .route("/auth/me", get(me))
        .route("/auth/refresh", post(refresh))
        .route(LOGOUT_PATH, post(log_out))
        .route(LOGGED_OUT_PATH, get(logged_out))
        .route(VERIFY_PATH, any(forward_auth::verify))
        .route(IDENTIFY_PATH, any(forward_auth::identify))
        .route("/tpu-api/{*path}", get(rest_proxy::call_rest_api))
}

async fn login(visitor: Visitor, query: RawQuery) -> Result<Redirect, Error> {
    if !visitor.can_sign_in() {
        return Err(Error::SignedOut);
    }

    // `rd` is oauth2-proxy's name for the page to return to, and `next` is Django's.
    let return_to = ["return_to", "rd", "next"]
        .into_iter()
        .find_map(|name| parameter(&query, name));
    let tpu_page = visitor
        .start_sign_in(return_to.as_deref(), wants_to_be_remembered(&query))
        .await;
    Ok(Redirect::to(tpu_page.as_str()))
}

/// In a Leptos app this handler never runs: `with_sign_in` of `tpu-leptos` replaces it with the
/// server function `exchange_code`. Both call [`Visitor::finish_sign_in`].
async fn callback(visitor: Visitor, query: RawQuery) -> Response {
    let callback = Callback {
        code: parameter(&query, "code").map(Secret::from),
        state: parameter(&query, "state").map(Secret::from),
        error: parameter(&query, "error"),
    };
    match visitor.finish_sign_in(callback).await {
        Ok(next_url) => Redirect::to(&next_url).into_response(),
        // A person gets a page with a link to try again, and a program gets JSON.
        Err(failure) if visitor.asker().can_sign_in() => failure.into_response(),
        Err(failure) => failure.error.into_response(),
    }
}

async fn me(visitor: Visitor, query: RawQuery) -> Result<Response, Error> {
    // Pages poll this route in the background, so it uses `peek`, which does not restart the
    // session's idle timeout.
    let signed_in = visitor.peek().await?.ok_or(Error::SignedOut)?;
    if parameter(&query, "with").as_deref() != Some("studies") {
        return Ok(Json(signed_in.user()).into_response());
    }

    let mut user = json!(signed_in.user());
    user["studies"] = studies_json(&visitor, &signed_in).await;
    Ok(Json(user).into_response())
}

async fn refresh(visitor: Visitor) -> Result<Response, Error> {
    let signed_in = visitor.require().await?;
    let refreshed = signed_in.renew().await?;

    // A person has submitted a plain form, and needs a page to see next, not JSON.
    if visitor.asker() == Asker::Person {
        return Ok(Redirect::to(&visitor.landing_page(None)).into_response());
    }
    Ok(Json(refreshed.user()).into_response())
}

async fn log_out(visitor: Visitor, query: RawQuery) -> Result<Redirect, Error> {
    let tpu_logout = logout::log_out(&visitor, next_sign_in(&query)).await?;
    Ok(Redirect::to(tpu_logout.as_str()))
}

async fn logged_out(visitor: Visitor, query: RawQuery) -> Response {
    let next_page = logout::finish_logout(&visitor, next_sign_in(&query)).await;
    let redirect = Redirect::to(&next_page);

    // An app behind a proxy may have let the browser cache its pages, and the Back button would
    // show them after the logout. So we tell the browser to clear its cache.
    let is_behind_proxy = visitor.page_named_by_proxy().is_some();
    if is_behind_proxy {
        return ([("clear-site-data", "\"cache\"")], redirect).into_response();
    }
    redirect.into_response()
}

fn next_sign_in(query: &RawQuery) -> Option<NextSignIn> {
    Some(NextSignIn {
        return_to: parameter(query, SWITCH_TO_PARAMETER)?,
        remember: wants_to_be_remembered(query),
    })
}

fn wants_to_be_remembered(query: &RawQuery) -> bool {
    parameter(query, REMEMBER_PARAMETER).as_deref() == Some("1")
}

/// Returns the first value of a query parameter that is not empty.
///
/// axum's `Query` extractor would refuse a repeated parameter, and show its own plain-text error in
/// place of our error page.
fn parameter(RawQuery(query): &RawQuery, wanted: &str) -> Option<String> {
    let mut pairs = form_urlencoded::parse(query.as_ref()?.as_bytes());
    let (_, value) = pairs.find(|(name, value)| name == wanted && !value.is_empty())?;
    Some(value.into_owned())
}
