//! `GET /auth/problem?kind=…`, which shows the error page that its query names.
//!
//! It has two uses. When `/auth/verify` refuses a request, nginx cannot forward the body of that
//! reply, so it gets the error page from here. Also, the language switch on an error page returns
//! here.
//!
//! Anyone can open this URL, and nothing has failed when they do. So the request is not logged as
//! an error, and not counted as a 5xx response.

use axum::{
    Extension,
    extract::{Query, Request, rejection::QueryRejection},
    http::StatusCode,
    response::{IntoResponse, Response},
};
use serde::Deserialize;
use tpu_auth::{Error, RefusedAccount, Visitor};
use tpu_leptos::AuthError;

use super::reply_format::ReplyFormat;

#[derive(Deserialize)]
pub struct ProblemQuery {
    kind: AuthError,
    return_to: Option<String>,
}

/// A response extension that marks an error page which the client has asked for.
#[derive(Clone)]
pub struct RequestedErrorPage {
    pub return_to: Option<String>,
    /// The account to name on the page for `not-allowed`.
    pub account: Option<String>,
    /// Whether the page describes an error of the server, whatever its status is.
    pub is_about_server_error: bool,
}

/// Whether `response` is an error page that the client has asked for.
pub fn is_requested_error_page(response: &Response) -> bool {
    response.extensions().get::<RequestedErrorPage>().is_some()
}

/// Answers with the error that the query names. [`super::failure`] turns it into a page.
pub async fn show(
    visitor: Visitor,
    query: Result<Query<ProblemQuery>, QueryRejection>,
    request: Request,
) -> Response {
    let Ok(Query(query)) = query else {
        return Error::NotFound.into_response();
    };

    let mut response = error_response(query.kind);
    let is_about_server_error = response.status().is_server_error();

    // nginx gives the status of the `unavailable` page to its client, so it must stay 503. The
    // pages of other server errors are requested only when a user changes the language of such a
    // page. Nothing has failed in that request, so it gets 200.
    if is_about_server_error && query.kind != AuthError::Unavailable {
        *response.status_mut() = StatusCode::OK;
    }

    let is_page = matches!(ReplyFormat::of(&request), ReplyFormat::Page(_));
    let account = if is_page && query.kind == AuthError::NotAllowed {
        signed_in_account(&visitor).await
    } else {
        None
    };

    let page = RequestedErrorPage {
        return_to: query.return_to,
        account,
        is_about_server_error,
    };
    (Extension(page), response).into_response()
}

fn error_response(kind: AuthError) -> Response {
    match kind {
        // A program behind nginx gets the same JSON that `/auth/verify` would have given it.
        AuthError::NotAllowed => Error::NotAllowed.into_response(),
        AuthError::Unavailable => Error::StoreUnavailable.into_response(),
        other => other.into_response(),
    }
}

/// Returns the signed-in user's name, for the page that says "this account is not allowed". We
/// never take the name from the URL, or a link could put any text on our page.
///
/// This works for a user who is only barred from one page, by `/auth/verify?allow=…`. If
/// `PORTAL_ALLOW` bars the user from the whole site, `peek` fails and we return `None`. The page
/// then gets the name from the [`RefusedAccount`] that `tpu-auth` adds to the response.
async fn signed_in_account(visitor: &Visitor) -> Option<String> {
    let signed_in = visitor.peek().await.ok().flatten()?;
    Some(RefusedAccount::of(signed_in.user()).name)
}
