//! Checks that the browser has opened the portal at `PORTAL_URL`.
//!
//! A cookie belongs to the host that has set it
//! ([RFC 6265, section 5.3](https://www.rfc-editor.org/rfc/rfc6265#section-5.3)), and TPU always
//! sends the browser back to `PORTAL_URL`. So a sign-in that starts on another host cannot work:
//! the callback would not get the cookie that was set at the start.

use std::net::{IpAddr, SocketAddr};

use axum::{
    extract::{ConnectInfo, Request},
    http::{StatusCode, header, uri::Authority},
    response::{IntoResponse, Redirect, Response},
};
use tpu_auth::Config;
use url::Url;

use super::reply_format::ReplyFormat;

const X_FORWARDED_HOST: &str = "x-forwarded-host";

/// The health checks. A load balancer may call them under any host name.
const PROBES: [&str; 2] = ["/healthz", "/readyz"];

/// Explains the mistake to someone who opens a page on another host.
pub fn answer_for_another_host(config: &Config, request: &Request) -> Option<Response> {
    if PROBES.contains(&request.uri().path()) {
        return None;
    }

    let origin = &config.origin;
    let requested = host_in_browser(config, request)?;
    if has_same_host(&requested, origin) || ReplyFormat::of(request).is_json() {
        return None;
    }

    if is_loopback(host_name(&requested)) {
        return redirect_to_localhost(origin, &requested, request);
    }

    let message = format!(
        "Этот вход работает только на {origin} (один хост на портал).\n\
         This sign-in works only at {origin} (one host per portal; see PORTAL_URL).\n"
    );
    Some((StatusCode::MISDIRECTED_REQUEST, message).into_response())
}

/// Redirects a browser from `http://127.0.0.1:PORT` to `http://localhost:PORT`, if `origin` is the
/// second URL. A proxy or a script on this machine may use either name, so it is not redirected.
fn redirect_to_localhost(
    origin: &Url,
    requested: &Authority,
    request: &Request,
) -> Option<Response> {
    let is_same_server = origin.scheme() == "http"
        && origin.host_str() == Some("localhost")
        && origin.port() == requested.port_u16();

    let destination = request.headers().get("sec-fetch-dest");
    let is_page_load =
        request.method().is_safe() && destination.is_some_and(|value| value == "document");

    if !is_same_server || !is_page_load {
        return None;
    }

    // The origin is printed with a slash at its end.
    let target = request.uri().path_and_query()?.as_str();
    let location = format!("{origin}{}", target.trim_start_matches('/'));
    Some(Redirect::temporary(&location).into_response())
}

/// The host in the browser's address bar, or `None` if the request does not tell it reliably.
fn host_in_browser(config: &Config, request: &Request) -> Option<Authority> {
    let headers = request.headers();
    if headers.contains_key(X_FORWARDED_HOST) {
        if !is_from_trusted_proxy(config, request) {
            return None;
        }
        return forwarded_host(request);
    }

    let host = Authority::try_from(headers.get(header::HOST)?.as_bytes()).ok()?;

    // A proxy may replace `Host` with the internal name by which it reaches the portal. Such a name
    // usually has no dot (`tpu_portal`), or has a port, or is an IP address.
    let has_dot = host.host().contains('.');
    let is_public_name = host.port().is_none() && ip_address(host.host()).is_none();
    // The portal cannot serve TLS itself, so an https `PORTAL_URL` means that there is a proxy.
    let has_no_proxy = config.origin.scheme() == "http" && !headers.contains_key("x-forwarded-for");

    let is_from_browser = has_no_proxy || is_public_name;
    (has_dot && is_from_browser).then_some(host)
}

/// The first host in `X-Forwarded-Host`. Each further proxy may add one after it.
pub fn forwarded_host(request: &Request) -> Option<Authority> {
    let hosts = request.headers().get(X_FORWARDED_HOST)?.to_str().ok()?;
    hosts.split(',').next()?.parse().ok()
}

fn is_from_trusted_proxy(config: &Config, request: &Request) -> bool {
    let Some(ConnectInfo(peer)) = request.extensions().get::<ConnectInfo<SocketAddr>>() else {
        return false;
    };
    let address = peer.ip().to_canonical();
    let proxies = &config.trusted_proxies;
    proxies.iter().any(|network| network.contains(&address))
}

pub fn has_same_host(requested: &Authority, origin: &Url) -> bool {
    let our_host = origin.host_str().unwrap_or_default();
    host_name(requested).eq_ignore_ascii_case(our_host)
}

/// The host without its port, and without the final dot that DNS allows.
fn host_name(authority: &Authority) -> &str {
    authority.host().trim_end_matches('.')
}

pub fn is_loopback(host: &str) -> bool {
    host == "localhost" || ip_address(host).is_some_and(|address| address.is_loopback())
}

/// Parses a host that is an IP address. A URL has an IPv6 address in square brackets.
fn ip_address(host: &str) -> Option<IpAddr> {
    host.trim_matches(['[', ']']).parse().ok()
}
