//! The authorization endpoint, `/authorize` ([RFC 6749 §3.1]). The user signs in here, and the
//! browser goes back to the app with a code.
//!
//! [RFC 6749 §3.1]: https://www.rfc-editor.org/rfc/rfc6749#section-3.1

use axum::{
    Extension, Form, Router,
    extract::{Query, State},
    http::{HeaderMap, header},
    response::{IntoResponse, Response},
    routing::get,
};
use serde::Deserialize;
use url::Url;

use crate::{
    Endpoint, Pkce,
    answer::{Call, answer},
    error::OAuthError,
    log::Cause,
    pages, pkce, sso_cookie,
    state::{CodeBinding, CredentialKind, EmulatorState, SharedState, random_hex},
    warning::{MIN_STATE_LENGTH, Warning},
};

const SSO_SESSION_ID_BYTES: usize = 16;

pub(crate) fn routes() -> Router<SharedState> {
    Router::new().route("/authorize", get(open_form).post(submit_form))
}

/// The query of `/authorize` ([RFC 6749 §4.1.1]). A parameter that is missing is empty here.
///
/// [RFC 6749 §4.1.1]: https://www.rfc-editor.org/rfc/rfc6749#section-4.1.1
#[derive(Default, Deserialize)]
#[serde(default)]
struct AuthorizationRequest {
    client_id: String,
    redirect_uri: String,
    response_type: String,
    state: String,
    scope: String,
    code_challenge: Option<String>,
    code_challenge_method: String,
}

/// The fields of `form.html`.
#[derive(Default, Deserialize)]
#[serde(default)]
struct LoginForm {
    login: String,
    password: String,
    /// Present if the user has ticked "Remember me".
    remember: Option<String>,
    /// Present if the user has pressed "Decline".
    decline: Option<String>,
}

async fn open_form(
    State(state): State<SharedState>,
    headers: HeaderMap,
    Query(request): Query<AuthorizationRequest>,
) -> Response {
    let login = state.lock().sso_login(&headers);
    let call = Call::new(Endpoint::Authorize, login);
    answer(&state, call, move |state| {
        show_form(state, &request, &headers)
    })
    .await
}

async fn submit_form(
    State(state): State<SharedState>,
    Query(request): Query<AuthorizationRequest>,
    Form(form): Form<LoginForm>,
) -> Response {
    // Only an account's login may reach the log, since a user can type a password in its place.
    let login = form.login.trim();
    let is_known = state.lock().accounts.contains_key(login);
    let call = Call::new(Endpoint::Authorize, is_known.then(|| login.into()));
    answer(&state, call, move |state| sign_in(state, &request, &form)).await
}

/// Shows the login form. A browser that has signed in here before gets its code with no form,
/// which is what single sign-on means.
fn show_form(
    state: &mut EmulatorState,
    request: &AuthorizationRequest,
    headers: &HeaderMap,
) -> Response {
    let redirect_uri = match request.validate(state) {
        Ok(redirect_uri) => redirect_uri,
        Err(error) => return error.to_response(state.dialect),
    };

    match state.sso_login(headers) {
        None => pages::login_form(state),
        Some(login) => request.redirect_with_code(state, redirect_uri, &login),
    }
}

/// Checks the password, starts a single-sign-on session, and sends the browser back with a code.
fn sign_in(
    state: &mut EmulatorState,
    request: &AuthorizationRequest,
    form: &LoginForm,
) -> Response {
    let redirect_uri = match request.validate(state) {
        Ok(redirect_uri) => redirect_uri,
        Err(error) => return error.to_response(state.dialect),
    };

    // https://www.rfc-editor.org/rfc/rfc6749#section-4.1.2.1 names this error.
    if form.decline.is_some() {
        let redirect = request.redirect_with(redirect_uri, "error", "access_denied");
        return (Extension(Cause("the user declined".into())), redirect).into_response();
    }

    let login = form.login.trim();
    let account = state.accounts.get(login);
    let is_password_right = account.is_some_and(|account| account.password == form.password);
    if !is_password_right {
        return pages::login_form_after_wrong_password(state);
    }

    let session_id = random_hex(SSO_SESSION_ID_BYTES);
    let cookie = sso_cookie::set(&state.sso_cookie_name, &session_id, form.remember.is_some());
    state.sso_sessions.insert(session_id, login.into());

    let redirect = request.redirect_with_code(state, redirect_uri, login);
    ([(header::SET_COOKIE, cookie)], redirect).into_response()
}

impl AuthorizationRequest {
    /// Checks every parameter, and returns the parsed redirect URI.
    ///
    /// The callers show an error directly, and do not redirect to the app. For an unknown client or
    /// an untrusted URI, [RFC 6749 §4.1.2.1] requires that.
    ///
    /// [RFC 6749 §4.1.2.1]: https://www.rfc-editor.org/rfc/rfc6749#section-4.1.2.1
    fn validate(&self, state: &mut EmulatorState) -> Result<Url, OAuthError> {
        if self.response_type != "code" {
            return Err(OAuthError::UnsupportedGrantType(
                "`response_type` is not `code`",
            ));
        }
        if self.client_id.is_empty() {
            return Err(OAuthError::UnsupportedGrantType("`client_id` is missing"));
        }

        let client = state
            .client(&self.client_id)
            .ok_or(OAuthError::UNKNOWN_CLIENT)?;
        let redirect_uri = Url::parse(&self.redirect_uri)
            .ok()
            .filter(|url| client.trusts(url))
            .ok_or(OAuthError::UNTRUSTED_REDIRECT_URI)?;

        // `state` is the app's protection against CSRF, so the emulator requires it:
        // https://www.rfc-editor.org/rfc/rfc6749#section-10.12
        if self.state.is_empty() {
            return Err(OAuthError::missing("state"));
        }
        pkce::check_challenge(
            state.dialect.pkce,
            self.code_challenge.as_deref(),
            &self.code_challenge_method,
        )?;

        if self.state.len() < MIN_STATE_LENGTH {
            state.log.warn(Warning::ShortState);
        }
        if !self.scope.is_empty() {
            state.log.warn(Warning::UnknownScope);
        }
        Ok(redirect_uri)
    }

    /// Issues a code for `login`, and sends the browser back to the app with it.
    fn redirect_with_code(
        &self,
        state: &mut EmulatorState,
        redirect_uri: Url,
        login: &str,
    ) -> Response {
        let code_challenge = match state.dialect.pkce {
            Pkce::Optional | Pkce::Required => self.code_challenge.clone(),
            Pkce::Ignored => None,
        };
        let binding = CodeBinding {
            redirect_uri: self.redirect_uri.clone(),
            state: self.state.clone(),
            code_challenge,
        };

        let code = state.issue(CredentialKind::Code(binding), &self.client_id, Some(login));
        self.redirect_with(redirect_uri, "code", &code)
    }

    /// Redirects to the app with one parameter and the app's own `state` ([RFC 6749 §4.1.2]).
    ///
    /// [RFC 6749 §4.1.2]: https://www.rfc-editor.org/rfc/rfc6749#section-4.1.2
    fn redirect_with(&self, mut redirect_uri: Url, name: &str, value: &str) -> Response {
        redirect_uri
            .query_pairs_mut()
            .append_pair(name, value)
            .append_pair("state", &self.state);
        pages::redirect(&redirect_uri)
    }
}
