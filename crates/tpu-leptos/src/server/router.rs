//! What goes round a Leptos app's router: the user before it, and the true status after it.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use axum::{
    Router,
    body::to_bytes,
    extract::{MatchedPath, Request, State},
    http::{HeaderValue, header},
    middleware::{Next, from_fn, from_fn_with_state},
    response::{IntoResponse, Response},
    routing::{any, get, get_service},
};
use leptos::server_fn::ServerFn;
use leptos_axum::ResponseOptions;
use tpu_auth::{Asker, Auth, Error, Visitor};

use super::{
    Handover,
    abandoned::{self, Lane},
    leptos_redirects,
    status::with_true_status,
};
use crate::{ExchangeCode, LOGIN_PATH, LOGOUT_PATH, User};

/// Adds sign-in to a Leptos app's router.
pub trait WithSignIn {
    /// Call it last, after `with_state`. It adds the routes and the layer of [`Auth`], which take
    /// the place of any that the router has already, so nothing is mounted twice.
    fn with_sign_in(self, auth: &Auth) -> Router;
}

impl WithSignIn for Router {
    fn with_sign_in(self, auth: &Auth) -> Router {
        let around = from_fn_with_state(auth.clone(), around_leptos);
        let app = self.layer(around.clone());
        // An app may have a page at the logout's address, for links to lead to.
        let rest = auth
            .routes()
            .route(LOGOUT_PATH, get_service(app.clone()))
            .fallback_service(app);
        Router::new()
            .route("/auth/callback", get(callback).layer(around))
            .route(ExchangeCode::PATH, any(async || Error::NotFound))
            .fallback_service(rest)
            .layer(auth.layer())
            .layer(from_fn(abandoned::finish_changes))
    }
}

async fn callback(mut request: Request) -> Response {
    let query = request.uri().query().unwrap_or_default();
    let Ok(uri) = format!("{}?{query}", ExchangeCode::PATH).parse() else {
        return Error::LinkExpired.into_response();
    };
    *request.uri_mut() = uri;
    leptos_axum::handle_server_fns(request)
        .await
        .into_response()
}

async fn around_leptos(
    State(auth): State<Auth>,
    visitor: Visitor,
    mut request: Request,
    next: Next,
) -> Response {
    // What no route matches, and a script or an image asks for, is a file: it needs no user.
    let may_be_a_page = request.method().is_safe()
        && (request.extensions().get::<MatchedPath>().is_some()
            || Asker::of(request.headers()) != Asker::Program);
    let signed_in = if may_be_a_page {
        visitor.peek().await
    } else {
        Ok(None)
    };
    let user = signed_in
        .as_ref()
        .ok()
        .and_then(Option::as_ref)
        .map(User::from);
    let handover = Arc::new(Handover {
        user,
        ..Handover::default()
    });
    request.extensions_mut().insert(handover.clone());
    keep_referer_local(&auth, &mut request);
    let uri = request.uri().clone();

    let mut response = if may_be_a_page {
        let lane = Lane::enter(handover.user.as_ref().map(|user| user.user_id)).await;
        lane.render(next.run(request), || handover.is_user_shown.load(Relaxed))
            .await
    } else {
        next.run(request).await
    };
    if let Some(options) = handover.may_redirect_late.get() {
        response = wait_for_redirect(response, options).await;
    }

    let is_user_shown = handover.is_user_shown.load(Relaxed);
    if is_user_shown && handover.user.is_some() {
        // Only now is it known to be a page view, and so activity. A failure has been logged.
        let _ = visitor.signed_in().await;
    }
    let login = response
        .headers()
        .get(header::LOCATION)
        .filter(|it| is_login(it))
        .cloned();
    let own_response = handover.response.lock().take();
    match (signed_in, login) {
        // To show the page as signed out would be a lie.
        (Err(error), _) if is_user_shown => error.into_response(),
        // Leptos's redirect has a body, and for a client such as curl the status 200.
        (_, Some(login)) if is_user_shown => {
            let mut challenge =
                visitor.challenge(uri.path_and_query().map_or("/", |it| it.as_str()));
            if challenge.status().is_redirection() && login != LOGIN_PATH {
                challenge.headers_mut().insert(header::LOCATION, login);
            }
            challenge
        }
        _ => match own_response {
            Some(own) => own,
            None => with_true_status(response, visitor.rejection()).await,
        },
    }
}

/// Holds the head back until the page is whole. Only a signed-out visitor's page can be held.
async fn wait_for_redirect(response: Response, options: &ResponseOptions) -> Response {
    let (mut parts, body) = response.into_parts();
    let body = to_bytes(body, usize::MAX).await.unwrap_or_default();
    let location = options
        .0
        .read()
        .ok()
        .and_then(|late| late.headers.get(header::LOCATION).cloned());
    parts.headers.extend(
        location
            .filter(is_login)
            .map(|login| (header::LOCATION, login)),
    );
    Response::from_parts(parts, body.into())
}

fn is_login(location: &HeaderValue) -> bool {
    location
        .to_str()
        .is_ok_and(|location| location.split('?').next() == Some(LOGIN_PATH))
}

/// Leptos sends a plain form back to its `Referer`, wherever that is, and TPU trusts our whole
/// domain with its codes.
fn keep_referer_local(auth: &Auth, request: &mut Request) {
    let is_function = !request.method().is_safe() || request.uri().path().starts_with("/api/");
    if is_function && leptos_redirects(request.headers()) {
        let referer = request
            .headers()
            .get(header::REFERER)
            .and_then(|it| it.to_str().ok());
        let local = auth
            .config()
            .origin
            .join(&auth.local_path(referer.unwrap_or("/")));
        if let Some(local) = local.ok().and_then(|url| url.as_str().parse().ok()) {
            request.headers_mut().insert(header::REFERER, local);
        }
    }
}
