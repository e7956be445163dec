//! Detects a common mistake behind a forward-auth proxy: `PORTAL_URL` is the portal's own URL.
//!
//! Behind such a proxy, `PORTAL_URL` must be the URL of the protected app, because TPU sends the
//! browser back to it. Otherwise a sign-in ends on the portal, which does not have the app's pages.

use std::sync::Once;

use axum::{
    extract::Request,
    http::{StatusCode, uri::Authority},
    response::{IntoResponse, Response},
};
use url::Url;

use super::{
    AppState, X_AUTH_REQUEST_REDIRECT,
    host::{forwarded_host, has_same_host, is_loopback},
    reply_format::ReplyFormat,
};

/// Logs a warning if `PORTAL_URL` seems wrong. If it is certainly wrong, the visitor gets an
/// explanation too.
pub fn check_portal_url(state: &AppState, request: &Request) -> Option<Response> {
    let portal_url = &state.auth.config().origin;

    if let Some(app_host) = app_that_starts_a_sign_in(request)
        && !is_same_address(&app_host, portal_url)
    {
        warn_once(portal_url, &app_host);

        let wants_page = !ReplyFormat::of(request).is_json();
        if wants_page && is_certainly_wrong(state, &app_host) {
            return Some(explanation(portal_url));
        }
    }
    None
}

/// The host of the app, if this request is a sign-in that a forward-auth proxy has started for it.
///
/// The proxy does not have to be in `PORTAL_TRUSTED_PROXIES`, because a new set-up often lacks that
/// setting too. This is safe: forged headers can only make the sender's own request fail.
fn app_that_starts_a_sign_in(request: &Request) -> Option<Authority> {
    let is_login = request.uri().path() == "/auth/login";
    if !is_login || !request.headers().contains_key(X_AUTH_REQUEST_REDIRECT) {
        return None;
    }
    forwarded_host(request)
}

fn is_same_address(app_host: &Authority, portal_url: &Url) -> bool {
    let has_same_port = match app_host.port_u16() {
        Some(port) => portal_url.port_or_known_default() == Some(port),
        None => portal_url.port().is_none(),
    };
    has_same_port && has_same_host(app_host, portal_url)
}

/// Whether `PORTAL_URL` is the address on which the portal itself listens, and the app is elsewhere.
///
/// Any other difference may be harmless: a proxy can leave out the port, and a second proxy in front
/// of it can change the host.
fn is_certainly_wrong(state: &AppState, app_host: &Authority) -> bool {
    let portal_url = &state.auth.config().origin;
    let names_this_machine = portal_url.host_str().is_some_and(is_loopback);
    let names_our_port = portal_url.port_or_known_default() == Some(state.listen_port);
    let may_only_lack_the_port = app_host.port().is_none() && has_same_host(app_host, portal_url);

    names_this_machine && names_our_port && !may_only_lack_the_port
}

/// Writes the warning once for each run of the portal. Anyone can forge the headers that cause it,
/// and could otherwise fill the log.
fn warn_once(portal_url: &Url, app_host: &Authority) {
    static WARNING: Once = Once::new();

    WARNING.call_once(|| {
        // The header may be very long, so only its start is logged.
        let forwarded_host = format!("{:.100}", app_host.as_str());
        tracing::warn!(
            %portal_url,
            forwarded_host,
            "a proxy started a sign-in for an app that is not at PORTAL_URL; if sign-ins do not \
             return to the app, set PORTAL_URL to the app's address in the browser"
        );
    });
}

fn explanation(portal_url: &Url) -> Response {
    let message = format!(
        "Вход не вернёт вас в приложение: в PORTAL_URL указан адрес самого портала, {portal_url}\n\
         Укажите в PORTAL_URL адрес приложения, как в адресной строке, и перезапустите портал.\n\
         \n\
         Signing in cannot bring you back to the app: PORTAL_URL is the portal's own address, \
         {portal_url}\n\
         Set PORTAL_URL to the app's address, as in the address bar, and restart the portal.\n"
    );
    (StatusCode::MISDIRECTED_REQUEST, message).into_response()
}
