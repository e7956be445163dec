//! How a request passes through the portal. Most requests go through the list of middleware.
//! Identity checks, such as `/auth/verify`, skip it for speed: this is the "fast path".

use std::{any::Any, convert::Infallible, net::SocketAddr, panic::AssertUnwindSafe, sync::Arc};

use axum::{
    Router,
    body::Body,
    extract::{ConnectInfo, Request, State},
    http::HeaderValue,
    middleware::{Next, from_fn_with_state},
    response::{IntoResponse, Response},
};
use futures_util::FutureExt;
use hyper::body::Incoming;
use tower::{Layer, ServiceBuilder, ServiceExt, util::BoxCloneSyncService};
use tower_http::catch_panic::CatchPanicLayer;
use tpu_auth::{Auth, AuthService};
use tpu_leptos::AuthError;

use super::{
    AppState,
    failure::{self, RequestSummary},
    headers, host, limits, proxy_setup, robots,
};
use crate::settings::Settings;

/// The routes that only say who is signed in.
const IDENTITY_CHECKS: [&str; 3] = ["/auth/me", "/auth/verify", "/auth/identify"];

type BoxedService = BoxCloneSyncService<Request, Response, Infallible>;

/// Puts the middleware around `routes`. A request passes through the list from top to bottom, and
/// its response from bottom to top.
fn with_middleware(state: &Arc<AppState>, routes: Router) -> BoxedService {
    let service = ServiceBuilder::new()
        // These four layers act on every response, including a refusal by a check below.
        .map_response(state.response_counters.counting())
        .layer(headers::security_headers(state.is_https()))
        .layer(from_fn_with_state(state.clone(), failure::handle_failures))
        .layer(CatchPanicLayer::custom(response_for_panic))
        .layer(from_fn_with_state(state.clone(), check_request))
        .service(routes);
    BoxCloneSyncService::new(service)
}

/// Middleware with the checks that may answer a request themselves, without calling the routes.
///
/// They share one layer, because each layer keeps about a kilobyte for every waiting request.
async fn check_request(
    State(state): State<Arc<AppState>>,
    request: Request,
    next: Next,
) -> Response {
    let own_answer = limits::refuse_long_url(request.uri())
        .or_else(|| proxy_setup::check_portal_url(&state, &request))
        .or_else(|| host::answer_for_another_host(state.auth.config(), &request))
        .or_else(|| robots::answer(&request));
    if let Some(response) = own_answer {
        return response;
    }

    match limits::limit_body(request).await {
        Ok(request) => next.run(request).await,
        Err(refusal) => refusal.into_response(),
    }
}

/// Answers every request that the listener receives.
pub struct Service {
    state: Arc<AppState>,
    /// All routes, behind the middleware.
    routes: BoxedService,
    /// The routes of `tpu-auth` alone, for the fast path.
    auth_routes: AuthService<Router>,
}

impl Service {
    pub fn new(auth: Auth, settings: &Settings, is_demo: bool) -> anyhow::Result<Self> {
        let auth_routes = auth.layer().layer(auth.routes().with_state(()));
        let state = Arc::new(AppState::new(auth, settings, is_demo)?);
        let routes = with_middleware(&state, super::routes(&state));
        Ok(Self {
            state,
            routes,
            auth_routes,
        })
    }

    pub async fn handle(&self, mut request: Request<Incoming>, peer: SocketAddr) -> Response {
        request.extensions_mut().insert(ConnectInfo(peer));

        if is_identity_check(&request) {
            // A proxy may forward the body of the user's request, or only its `Content-Length`. The
            // check needs no body, so it does not wait for one.
            let request = request.map(|_| Body::empty());
            return self.identity_fast_path(request).await;
        }

        copy_head(&mut request);
        let Ok(response) = self.routes.clone().oneshot(request.map(Body::new)).await;
        response
    }

    /// Answers an identity check. A forward-auth proxy sends one before it lets any request reach
    /// the app that it protects, so these are by far the most frequent requests.
    ///
    /// Layers are cloned and boxed for each request. This function avoids that cost: it does the
    /// work of the first four layers of [`with_middleware`] with plain calls.
    async fn identity_fast_path(&self, request: Request) -> Response {
        let summary = RequestSummary::of(&request);

        let check = self.auth_routes.clone().oneshot(request);
        let mut response = match AssertUnwindSafe(check).catch_unwind().await {
            Ok(Ok(response)) => response,
            Err(panic) => response_for_panic(panic),
        };

        if failure::needs_handling(&summary, &response) {
            // This future is large and rarely needed. A future stores the futures that it awaits,
            // so without the box this one would make the future of every identity check larger.
            response = Box::pin(failure::reply(&self.state, &summary, response)).await;
        }
        headers::add_security_headers(&mut response, self.state.is_https());
        self.state.response_counters.count(&response);
        response
    }
}

/// Whether the request may take the fast path. A URL that is too long is left to the middleware,
/// which refuses it.
fn is_identity_check<B>(request: &Request<B>) -> bool {
    IDENTITY_CHECKS.contains(&request.uri().path()) && !limits::is_url_too_long(request.uri())
}

/// Gives the request its own copy of its URL and headers, which point into hyper's read buffer.
///
/// hyper keeps reading, to notice a client that disconnects. While that buffer is in use, it takes a
/// second one of 8 KiB for this, which is a fifth of the memory of a request that has to wait.
fn copy_head<B>(request: &mut Request<B>) {
    if let Ok(uri) = request.uri().to_string().parse() {
        *request.uri_mut() = uri;
    }
    for value in request.headers_mut().values_mut() {
        if let Ok(copy) = HeaderValue::from_bytes(value.as_bytes()) {
            *value = copy;
        }
    }
}

/// Turns a panic into an ordinary internal error. Rust has already printed the panic's message.
fn response_for_panic(_panic: Box<dyn Any + Send>) -> Response {
    AuthError::Internal.into_response()
}

#[cfg(test)]
mod tests {
    use axum::{body::to_bytes, routing::get};
    use testkit::{Database, Engine};

    use super::*;
    use crate::web::{assets::Assets, response_counters::ResponseCounters};

    async fn test_state(database: &Database) -> Arc<AppState> {
        let mut provider = tpu_oauth::Config::new("unused", "unused");
        provider.oauth_url = "http://127.0.0.1:1".parse().unwrap();
        let client = tpu_oauth::Client::new(provider).unwrap();

        let mut config = tpu_auth::Config::new("http://localhost".parse().unwrap());
        config.database_url = database.url.as_str().into();

        Arc::new(AppState {
            auth: Auth::open(client, config).await.unwrap(),
            assets: Assets::find().unwrap(),
            response_counters: ResponseCounters::register(),
            listen_port: 3000,
            is_demo: false,
            has_study_card: false,
        })
    }

    async fn broken_handler() -> &'static str {
        panic!("internal details")
    }

    #[tokio::test(flavor = "multi_thread")]
    async fn a_panic_becomes_an_error_page_with_the_security_headers() {
        let database = Database::new(Engine::Sqlite).await;
        let state = test_state(&database).await;
        let routes = crate::web::routes(&state).route("/broken", get(broken_handler));

        let service = with_middleware(&state, routes);
        let mut request = Request::default();
        *request.uri_mut() = "/broken".parse().unwrap();
        let Ok(response) = service.oneshot(request).await;

        let (parts, body) = response.into_parts();
        assert_eq!(parts.status, 500);
        assert_eq!(parts.headers["x-frame-options"], "DENY");

        let body = to_bytes(body, usize::MAX).await.unwrap();
        let page = str::from_utf8(&body).unwrap();
        assert!(page.contains(parts.headers["x-request-id"].to_str().unwrap()));
        assert!(!page.contains("internal details"));
    }
}
