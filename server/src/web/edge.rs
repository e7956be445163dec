//! What happens to every request: limits on the way in; error pages and headers on the way out.

use std::{net::SocketAddr, panic::AssertUnwindSafe, sync::Arc, time::Duration};

use app::problem::Problem;
use axum::{
    Router,
    body::Body,
    extract::{ConnectInfo, Request},
    http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header},
    response::{IntoResponse, Redirect, Response},
};
use futures_util::FutureExt;
use http_body_util::{BodyExt, Limited};
use hyper::body::{Body as _, Incoming};
use metrics::Counter;
use tower::{Layer, ServiceExt};
use tpu_auth::{Auth, AuthService};

use super::{
    Site,
    failure::{self, Failure, Reader},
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
    (header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")),
    (header::X_FRAME_OPTIONS, HeaderValue::from_static("DENY")),
    // With `no-referrer`, browsers would send our own forms with `Origin: null`.
    (header::REFERRER_POLICY, HeaderValue::from_static("same-origin")),
];

pub struct Service {
    site: Arc<Site>,
    routes: AuthService<Router>,
    /// A part of `routes`. Reaching it directly saves the busiest requests a second lookup.
    ready_routes: AuthService<Router>,
    /// By the first digit of the status.
    responses: [Counter; 5],
    /// `127.0.0.1:PORT` if our origin is `localhost`. Cookies set there would be lost.
    numeric_host: Option<String>,
}

impl Service {
    pub fn new(auth: Auth, settings: &Settings, is_demo: bool) -> anyhow::Result<Self> {
        // It fails only if there is an executor already.
        let _ = any_spawner::Executor::init_tokio();
        let site = Arc::new(Site::new(auth, settings, is_demo)?);
        let is_localhost = site.origin.host_str() == Some("localhost") && !site.is_https();
        Ok(Self {
            routes: site.auth.layer().layer(super::routes(&site)),
            ready_routes: site.auth.layer().layer(site.auth.routes().with_state(())),
            responses: ["1xx", "2xx", "3xx", "4xx", "5xx"]
                .map(|status| metrics::counter!("tpu_portal_responses_total", "status" => status)),
            numeric_host: site
                .origin
                .port()
                .filter(|_| is_localhost)
                .map(|it| format!("127.0.0.1:{it}")),
            site,
        })
    }

    pub async fn answer(&self, request: Request<Incoming>, peer: SocketAddr) -> Response {
        let reader = Reader::of(&request);
        let routed = AssertUnwindSafe(self.route(request, peer)).catch_unwind().await;
        let mut response =
            routed.unwrap_or_else(|_| Failure::from(Problem::Internal).into_response());
        if response.status().as_u16() >= 400 {
            response = Box::pin(failure::explain(&self.site, response, reader)).await;
        }
        self.secure(response.headers_mut());
        if let Some(counter) = self.responses.get(usize::from(response.status().as_u16() / 100 - 1))
        {
            counter.increment(1);
        }
        response
    }

    async fn route(&self, request: Request<Incoming>, peer: SocketAddr) -> Response {
        let (mut parts, body) = request.into_parts();
        let target = parts.uri.path_and_query().map_or("/", |target| target.as_str());
        if target.len() > MAX_URL_BYTES {
            return (StatusCode::URI_TOO_LONG, "The URL is longer than 8 KiB.").into_response();
        }
        if self.is_visit_to_numeric_host(&parts.headers) && parts.method.is_safe() {
            let origin = self.site.origin.as_str();
            let url = [origin, target.trim_start_matches('/')].concat();
            return Redirect::temporary(&url).into_response();
        }
        // A proxy may announce the body of the request that it asks about, and not send it.
        let body = if body.is_end_stream() || parts.uri.path() == "/auth/verify" {
            Body::empty()
        } else {
            match Box::pin(read_body(body)).await {
                Ok(body) => body,
                Err(refusal) => return refusal.into_response(),
            }
        };
        parts.extensions.insert(ConnectInfo(peer));
        let is_identity_check = matches!(parts.uri.path(), "/auth/me" | "/auth/verify");
        let routes = if is_identity_check { &self.ready_routes } else { &self.routes };
        let Ok(response) = routes.clone().oneshot(Request::from_parts(parts, body)).await;
        response
    }

    fn is_visit_to_numeric_host(&self, headers: &HeaderMap) -> bool {
        self.numeric_host.as_ref().is_some_and(|host| {
            headers.get(header::HOST).is_some_and(|it| it == host)
                && headers.get("sec-fetch-dest").is_some_and(|it| it == "document")
        })
    }

    fn secure(&self, headers: &mut HeaderMap) {
        for (name, value) in &DEFAULT_HEADERS {
            headers.entry(name).or_insert_with(|| value.clone());
        }
        if self.site.is_https() {
            let two_years = HeaderValue::from_static("max-age=63072000");
            headers.insert(header::STRICT_TRANSPORT_SECURITY, two_years);
        }
    }
}

async fn read_body(body: Incoming) -> Result<Body, (StatusCode, &'static str)> {
    let too_large = (StatusCode::PAYLOAD_TOO_LARGE, "The body is larger than 16 KiB.");
    if body.size_hint().lower() > MAX_BODY_BYTES as u64 {
        return Err(too_large);
    }
    match tokio::time::timeout(BODY_TIMEOUT, Limited::new(body, MAX_BODY_BYTES).collect()).await {
        Ok(Ok(body)) => Ok(body.to_bytes().into()),
        Ok(Err(_)) => Err(too_large),
        Err(_) => Err((StatusCode::REQUEST_TIMEOUT, "The body took longer than 10 seconds.")),
    }
}
