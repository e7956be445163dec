//! Runs the server functions, for the wasm and for plain forms.

use std::sync::Arc;

use app::{problem::Problem, server::Caller};
use axum::{
    extract::{Request, State},
    http::{Method, header},
    response::{IntoResponse, Redirect, Response},
};
use leptos::context::provide_context;
use tpu_auth::Visitor;

use super::{
    Site,
    failure::{Failure, accepts_html},
    language,
};

pub async fn call(
    State(site): State<Arc<Site>>,
    visitor: Visitor,
    mut request: Request,
) -> Result<Response, Failure> {
    let is_navigation = request.method() == Method::GET || accepts_html(request.headers());
    let caller = Caller {
        visitor,
        language: language::of(request.headers()),
        build: site.assets.version().into(),
        next_page: Arc::default(),
    };
    let next_page = caller.next_page.clone();
    // Given this header, Leptos would redirect a form to its `Referer`, wherever that is.
    request.headers_mut().remove(header::ACCEPT);
    let context = move || provide_context(caller.clone());
    let response =
        leptos_axum::handle_server_fns_with_context(context, request).await.into_response();

    let next_page = next_page.get().cloned();
    if !response.status().is_success() {
        // Leptos sends every error as a 500, and some in its own words.
        let body = axum::body::to_bytes(response.into_body(), 1024).await.unwrap_or_default();
        let problem = serde_json::from_slice(&body).unwrap_or(Problem::Unreadable);
        return Err(Failure { return_to: next_page, ..problem.into() });
    }
    Ok(match is_navigation {
        true => Redirect::to(next_page.as_deref().unwrap_or("/")).into_response(),
        false => response,
    })
}
