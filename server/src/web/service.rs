//! What happens to every request: limits on the way in; error pages and headers on the way out.

use std::{net::SocketAddr, panic::AssertUnwindSafe, sync::Arc, time::Duration};

use axum::{
    Router,
    body::Body,
    extract::{ConnectInfo, Request},
    http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use futures_util::FutureExt;
use http_body_util::{BodyExt, Limited};
use hyper::body::{Body as _, Incoming};
use metrics::Counter;
use tower::{Layer, ServiceExt};
use tpu_auth::{Auth, AuthService};
use tpu_leptos::AuthError;

use super::{
    AppState,
    failure::{self, Asked},
    host,
    pages::MayBeFramed,
};
use crate::settings::Settings;

const MAX_URL_BYTES: usize = 8 * 1024;
const MAX_BODY_BYTES: usize = 16 * 1024;
const BODY_TIMEOUT: Duration = Duration::from_secs(10);

/// Each is added unless the response has its own.
static DEFAULT_HEADERS: [(HeaderName, HeaderValue); 5] = [
    (header::CACHE_CONTROL, HeaderValue::from_static("no-store")),
    (
        header::CONTENT_SECURITY_POLICY,
        HeaderValue::from_static("default-src 'none'; frame-ancestors 'none'"),
    ),
    (
        header::X_CONTENT_TYPE_OPTIONS,
        HeaderValue::from_static("nosniff"),
    ),
    (header::X_FRAME_OPTIONS, HeaderValue::from_static("DENY")),
    // A plain form is sent back to its `Referer`, and no other site needs to see ours.
    (
        header::REFERRER_POLICY,
        HeaderValue::from_static("same-origin"),
    ),
];

/// A crawler that followed the links there would start sign-ins, and load TPU with them.
const ROBOTS: &str = "User-agent: *\nDisallow: /auth/\n";

/// The busiest requests, which need nothing but `tpu-auth`.
const IDENTITY_CHECKS: [&str; 3] = ["/auth/me", "/auth/verify", "/auth/identify"];

pub struct Service {
    state: Arc<AppState>,
    routes: Router,
    /// A part of `routes`, reached directly.
    identity_checks: AuthService<Router>,
    /// By the first digit of the status.
    responses: [Counter; 5],
}

impl Service {
    pub fn new(auth: Auth, settings: &Settings, is_demo: bool) -> anyhow::Result<Self> {
        let state = Arc::new(AppState::new(auth, settings, is_demo)?);
        Ok(Self {
            routes: super::routes(&state),
            identity_checks: state.auth.layer().layer(state.auth.routes().with_state(())),
            responses: ["1xx", "2xx", "3xx", "4xx", "5xx"]
                .map(|status| metrics::counter!("tpu_portal_responses_total", "status" => status)),
            state,
        })
    }

    pub async fn answer(&self, request: Request<Incoming>, peer: SocketAddr) -> Response {
        let asked = Asked::of(&request);
        let routed = AssertUnwindSafe(self.route(request, peer))
            .catch_unwind()
            .await;
        let mut response = routed.unwrap_or_else(|_| AuthError::Internal.into_response());
        if response.status().as_u16() >= 400 || asked.is_framing(&response) {
            response = Box::pin(failure::explain(&self.state, response, asked)).await;
        }
        self.secure(response.headers_mut());
        if response.extensions().get::<MayBeFramed>().is_some() {
            response.headers_mut().remove(header::X_FRAME_OPTIONS);
        }
        if let Some(counter) = self
            .responses
            .get(usize::from(response.status().as_u16() / 100 - 1))
        {
            counter.increment(1);
        }
        response
    }

    async fn route(&self, request: Request<Incoming>, peer: SocketAddr) -> Response {
        if request
            .uri()
            .path_and_query()
            .is_some_and(|it| it.as_str().len() > MAX_URL_BYTES)
        {
            return (StatusCode::URI_TOO_LONG, "The URL is longer than 8 KiB.").into_response();
        }
        let is_identity_check = IDENTITY_CHECKS.contains(&request.uri().path());
        if !is_identity_check
            && let Some(answer) = host::misdirected(self.state.auth.config(), &request, peer.ip())
        {
            return answer;
        }
        if asks_for_robots(&request) {
            return ROBOTS.into_response();
        }
        let (mut parts, body) = request.into_parts();
        // A proxy may pass on, or only announce, the body of the request that it asks about.
        let body = if body.is_end_stream() || is_identity_check || parts.method.is_safe() {
            Body::empty()
        } else {
            match Box::pin(read_body(body)).await {
                Ok(body) => body,
                Err(refusal) => return refusal.into_response(),
            }
        };
        parts.extensions.insert(ConnectInfo(peer));
        let request = Request::from_parts(parts, body);
        let Ok(response) = if is_identity_check {
            self.identity_checks.clone().oneshot(request).await
        } else {
            self.routes.clone().oneshot(request).await
        };
        response
    }

    fn secure(&self, headers: &mut HeaderMap) {
        for (name, value) in &DEFAULT_HEADERS {
            headers.entry(name).or_insert_with(|| value.clone());
        }
        if self.state.is_https() {
            let two_years = HeaderValue::from_static("max-age=63072000");
            headers.insert(header::STRICT_TRANSPORT_SECURITY, two_years);
        }
    }
}

/// For an app that guards its own file, a proxy asks us to sign the crawler in.
fn asks_for_robots<B>(request: &Request<B>) -> bool {
    let wanted_by_proxy = || request.headers().get("x-auth-request-redirect");
    match request.uri().path() {
        "/auth/login" => wanted_by_proxy().is_some_and(|page| page == "/robots.txt"),
        path => path == "/robots.txt",
    }
}

async fn read_body(body: Incoming) -> Result<Body, (StatusCode, &'static str)> {
    let too_large = (
        StatusCode::PAYLOAD_TOO_LARGE,
        "The body is larger than 16 KiB.",
    );
    if body.size_hint().lower() > MAX_BODY_BYTES as u64 {
        return Err(too_large);
    }
    match tokio::time::timeout(BODY_TIMEOUT, Limited::new(body, MAX_BODY_BYTES).collect()).await {
        Ok(Ok(body)) => Ok(body.to_bytes().into()),
        Ok(Err(_)) => Err(too_large),
        Err(_) => Err((
            StatusCode::REQUEST_TIMEOUT,
            "The body took longer than 10 seconds.",
        )),
    }
}
