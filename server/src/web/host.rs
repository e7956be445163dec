//! A portal serves one host. On any other, its cookies would be lost without a word.

use std::net::IpAddr;

use axum::{
    http::{Request, StatusCode, header, uri::Authority},
    response::{IntoResponse, Redirect, Response},
};
use tpu_auth::Config;

use super::pages::wants_page;

/// The answer to someone who has opened a page under another name than `PORTAL_URL` has.
pub fn misdirected<B>(config: &Config, request: &Request<B>, peer: IpAddr) -> Option<Response> {
    let (origin, path) = (&config.origin, request.uri().path());
    if ["/healthz", "/readyz"].contains(&path) {
        return None;
    }
    let asked = host_in_browser(config, request, peer)?;
    let (theirs, ours) = (asked.host().trim_end_matches('.'), origin.host_str()?);
    if theirs.eq_ignore_ascii_case(ours) || !wants_page(request) {
        return None;
    }
    if theirs == "localhost" || as_address(theirs).is_some_and(|it| it.is_loopback()) {
        // A proxy or a script on this machine may use either name. A browser can be helped along.
        let is_our_number =
            ours == "localhost" && origin.scheme() == "http" && asked.port_u16() == origin.port();
        let is_browser = request
            .headers()
            .get("sec-fetch-dest")
            .is_some_and(|it| it == "document");
        let target = request
            .uri()
            .path_and_query()?
            .as_str()
            .trim_start_matches('/');
        return (is_our_number && is_browser && request.method().is_safe())
            .then(|| Redirect::temporary(&format!("{origin}{target}")).into_response());
    }
    let message = format!(
        "Этот вход работает только на {origin} (один хост на портал).\n\
         This sign-in works only at {origin} (one host per portal; see PORTAL_URL).\n"
    );
    Some((StatusCode::MISDIRECTED_REQUEST, message).into_response())
}

/// `None` where `Host` may be only a proxy's own name for us.
fn host_in_browser<B>(config: &Config, request: &Request<B>, peer: IpAddr) -> Option<Authority> {
    let headers = request.headers();
    if let Some(forwarded) = headers.get("x-forwarded-host") {
        let is_trusted = config
            .trusted_proxies
            .iter()
            .any(|it| it.contains(&peer.to_canonical()));
        return forwarded
            .to_str()
            .ok()
            .filter(|_| is_trusted)?
            .split(',')
            .next()?
            .parse()
            .ok();
    }
    let host = Authority::try_from(headers.get(header::HOST)?.as_bytes()).ok()?;
    // Under https there is always a proxy, and the names of upstreams are bare or have a port.
    let is_direct = config.origin.scheme() == "http" && !headers.contains_key("x-forwarded-for");
    let is_public_name = host.port().is_none() && as_address(host.host()).is_none();
    (host.host().contains('.') && (is_direct || is_public_name)).then_some(host)
}

fn as_address(host: &str) -> Option<IpAddr> {
    host.trim_matches(['[', ']']).parse().ok()
}
