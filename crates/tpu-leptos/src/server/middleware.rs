//! The middleware around Leptos. Before Leptos runs, it finds the user. Afterwards, it corrects the
//! response: a protected route's redirect to the login becomes a proper HTTP redirect, an error
//! gets its own HTTP status, and no form returns to a stranger's site.

use std::sync::Arc;

use axum::{
    body::to_bytes,
    extract::{MatchedPath, Request, State},
    http::{HeaderValue, Uri, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use leptos_axum::ResponseOptions;
use tpu_auth::{Asker, Auth, Error, Visitor};

use super::{RequestState, abandoned, referer::keep_redirect_local, status::with_error_status};
use crate::{LOGIN_PATH, User};

pub(super) async fn around_leptos(
    State(auth): State<Auth>,
    visitor: Visitor,
    request: Request,
    next: Next,
) -> Response {
    let referer = request.headers().get(header::REFERER).cloned();

    let mut response = if may_be_a_page(&request) {
        serve_page(&visitor, request, next).await
    } else {
        serve_call(&visitor, request, next).await
    };

    if let Some(referer) = referer {
        keep_redirect_local(&mut response, &referer, &auth.config().origin);
    }
    response
}

/// Serves a server function, a file, or another request that is not for a page.
async fn serve_call(visitor: &Visitor, mut request: Request, next: Next) -> Response {
    // A server function finds the user itself if it needs one, with `require_user`.
    let uri = request.uri().clone();
    let state = share_state(&mut request, None);
    let response = next.run(request).await;
    let response = wait_for_late_redirect(response, &state).await;
    correct_response(response, &state, visitor, &uri).await
}

/// Whether Leptos may render a page for this request. We know for certain only afterwards, from
/// `RequestState::is_page`.
fn may_be_a_page(request: &Request) -> bool {
    let has_route = request.extensions().get::<MatchedPath>().is_some();
    // If no route matches, a person gets the 404 page, and a script or an image tag gets a file.
    let is_from_program = Asker::of(request.headers()) == Asker::Program;
    let is_static_file = !has_route && is_from_program;

    request.method().is_safe() && !is_static_file
}

/// Finds the user, and then lets Leptos render.
async fn serve_page(visitor: &Visitor, mut request: Request, next: Next) -> Response {
    let uri = request.uri().clone();
    let lookup = find_user(visitor).await;
    let user = lookup.clone().unwrap_or_default();
    let state = share_state(&mut request, user);

    let response = abandoned::finish_page(request, next, &state).await;
    let response = wait_for_late_redirect(response, &state).await;

    if state.is_page() {
        match lookup {
            // This call records the user's activity, which delays the idle timeout. Only a page
            // view counts, and we know only now that this request was one. If the call fails,
            // `tpu-auth` has logged that, and the page is still correct.
            Ok(Some(_)) => {
                let _ = visitor.signed_in().await;
            }
            Ok(None) => {}
            // The lookup of the user has failed, so the page was rendered as if nobody were signed
            // in. That may not be true, so the error replaces the page.
            Err(error) => return error.into_response(),
        }
    }
    correct_response(response, &state, visitor, &uri).await
}

async fn find_user(visitor: &Visitor) -> Result<Option<User>, Error> {
    let signed_in = visitor.peek().await?;
    Ok(signed_in.as_ref().map(User::from))
}

/// Puts a new [`RequestState`] into the request, where the code inside Leptos will find it.
fn share_state(request: &mut Request, user: Option<User>) -> Arc<RequestState> {
    let state = Arc::new(RequestState {
        user,
        ..RequestState::default()
    });
    request.extensions_mut().insert(state.clone());
    state
}

async fn correct_response(
    response: Response,
    state: &RequestState,
    visitor: &Visitor,
    uri: &Uri,
) -> Response {
    let location = response.headers().get(header::LOCATION);
    let login_url = location.filter(|location| is_login_url(location));
    if state.is_page()
        && let Some(login_url) = login_url
    {
        return send_to_login(visitor, uri, login_url);
    }

    let own_response = state.own_response.lock().take();
    match own_response {
        Some(own_response) => own_response,
        None => with_error_status(response, visitor.rejection()).await,
    }
}

/// Replaces the redirect to the login that a protected route has made. Leptos sends that redirect
/// with the whole page as its body, and gives a client such as curl the status 200.
fn send_to_login(visitor: &Visitor, page: &Uri, login_url: &HeaderValue) -> Response {
    let return_to = page.path_and_query().map_or("/", |target| target.as_str());
    let mut response = visitor.challenge(return_to);

    // The app may have redirected to `/auth/login` with a query of its own, such as another
    // `return_to`. We then keep the app's URL.
    let has_own_query = login_url != LOGIN_PATH;
    if has_own_query && response.status().is_redirection() {
        let headers = response.headers_mut();
        headers.insert(header::LOCATION, login_url.clone());
    }
    response
}

/// If the page may still redirect to the login, renders it to its end, and puts that redirect into
/// its headers. This happens only for a signed-out visitor, so a user's pages still stream.
async fn wait_for_late_redirect(response: Response, state: &RequestState) -> Response {
    let Some(options) = state.late_redirect.get() else {
        return response;
    };

    let (mut parts, body) = response.into_parts();
    let body = to_bytes(body, usize::MAX).await.unwrap_or_default();

    if let Some(login_url) = location_in(options).filter(is_login_url) {
        parts.headers.insert(header::LOCATION, login_url);
    }
    Response::from_parts(parts, body.into())
}

fn location_in(options: &ResponseOptions) -> Option<HeaderValue> {
    let response = options.0.read().ok()?;
    response.headers.get(header::LOCATION).cloned()
}

fn is_login_url(location: &HeaderValue) -> bool {
    let url = location.to_str().unwrap_or_default();
    url.split('?').next() == Some(LOGIN_PATH)
}
