//! TPU's logout page, `/auth/logout`. It is TPU's own addition, and not a part of OAuth.

use axum::{
    Router,
    extract::{Query, State},
    http::{HeaderMap, header},
    response::{IntoResponse, Response},
    routing::get,
};
use serde::Deserialize;
use url::Url;

use crate::{
    Endpoint,
    answer::{Call, answer},
    error::OAuthError,
    pages, sso_cookie,
    state::{EmulatorState, SharedState},
};

pub(crate) fn routes() -> Router<SharedState> {
    Router::new().route("/auth/logout", get(log_out))
}

#[derive(Deserialize)]
struct LogoutRequest {
    /// Where the browser goes afterwards.
    redirect: Option<String>,
}

async fn log_out(
    State(state): State<SharedState>,
    headers: HeaderMap,
    Query(request): Query<LogoutRequest>,
) -> Response {
    let login = state.lock().sso_login(&headers);
    let call = Call::new(Endpoint::Logout, login);
    answer(&state, call, move |state| {
        end_session(state, &headers, &request)
    })
    .await
}

/// Ends the browser's single-sign-on session, and sends it back to the app. Tokens stay valid.
fn end_session(
    state: &mut EmulatorState,
    headers: &HeaderMap,
    request: &LogoutRequest,
) -> Response {
    if let Some(session_id) = sso_cookie::read(&state.sso_cookie_name, headers) {
        state.sso_sessions.remove(session_id);
    }

    let reply = match request.trusted_redirect(state) {
        Some(url) => pages::redirect(&url),
        None => OAuthError::wrong(
            "redirect",
            "is missing, or is not a full URL on a trusted domain",
        )
        .to_response(state.dialect),
    };
    let cookie = sso_cookie::remove(&state.sso_cookie_name);
    ([(header::SET_COOKIE, cookie)], reply).into_response()
}

impl LogoutRequest {
    /// Returns the `redirect` URL if it is trusted. The request names no client, so it is enough
    /// that any one client trusts the URL.
    fn trusted_redirect(&self, state: &EmulatorState) -> Option<Url> {
        let url = Url::parse(self.redirect.as_ref()?).ok()?;
        let is_trusted = state.clients.iter().any(|client| client.trusts(&url));
        is_trusted.then_some(url)
    }
}
