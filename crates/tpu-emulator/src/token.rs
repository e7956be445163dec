//! The three grant types of the token endpoint, `/access_token`.

use std::collections::BTreeMap;

use aws_lc_rs::hmac;
use serde_json::{Value, json};
use url::{Url, form_urlencoded};

use crate::{
    Application, Dialect, ErrorStyle, Pkce,
    error::{InvalidReason, OAuthError},
    pkce,
    request::ClientRequest,
    state::{CodeBinding, Credential, CredentialKind, EmulatorState},
    warning::Warning,
};

/// How far the `timestamp` of a signed request may be from the emulator's clock.
const MAX_CLOCK_SKEW_SECONDS: u64 = 300;

/// Exchanges an authorization code for tokens ([RFC 6749 §4.1.3]).
///
/// [RFC 6749 §4.1.3]: https://www.rfc-editor.org/rfc/rfc6749#section-4.1.3
pub(crate) fn exchange_code(
    state: &mut EmulatorState,
    request: &ClientRequest,
) -> Result<Value, OAuthError> {
    let client = authenticate_client(state, request, state.dialect.allow_code_grant)?;
    // league/oauth2-server 8 checks the redirect URI together with the client, before it reads the
    // code. TPU seems to use that library, so the emulator does the same, unless it is set to
    // imitate version 9.
    if state.dialect.errors != ErrorStyle::League9 {
        check_redirect_uri_is_trusted(&client, request)?;
    }

    let code = request.required_parameter("code")?;
    let credential = find_credential(state, &client, code).map_err(OAuthError::InvalidCode)?;
    let CredentialKind::Code(binding) = &credential.kind else {
        return Err(OAuthError::InvalidCode(InvalidReason::Unknown));
    };
    check_code_binding(binding, request, state.dialect)?;

    let login = credential.login.as_deref();
    if state.account(login).is_none() {
        return Err(OAuthError::DeletedUser);
    }

    warn_about_state(state, binding, request);

    // A code works once: https://www.rfc-editor.org/rfc/rfc6749#section-4.1.2
    // It is marked as used only after all checks, so a failed exchange can be tried again.
    state.spend(code);
    Ok(issue_token_pair(state, &client.id, login))
}

/// Exchanges a refresh token for new tokens ([RFC 6749 §6]). The old access token stops working
/// at once.
///
/// [RFC 6749 §6]: https://www.rfc-editor.org/rfc/rfc6749#section-6
pub(crate) fn refresh(
    state: &mut EmulatorState,
    request: &ClientRequest,
) -> Result<Value, OAuthError> {
    let client = authenticate_client(state, request, state.dialect.allow_refresh_grant)?;

    let refresh_token = request.required_parameter("refresh_token")?;
    let credential =
        find_credential(state, &client, refresh_token).map_err(OAuthError::InvalidRefreshToken)?;
    let CredentialKind::RefreshToken {
        access_token: old_access_token,
    } = &credential.kind
    else {
        return Err(OAuthError::InvalidRefreshToken(InvalidReason::Unknown));
    };

    let login = credential.login.as_deref();
    if state.account(login).is_none() {
        return Err(OAuthError::DeletedUser);
    }

    state.spend(old_access_token);

    // With rotation, a refresh token works once:
    // https://www.rfc-editor.org/rfc/rfc9700#section-4.14.2
    if state.dialect.rotate_refresh_tokens {
        state.spend(refresh_token);
        return Ok(issue_token_pair(state, &client.id, login));
    }

    // Without rotation the refresh token stays valid. It is linked to the new access token, so that
    // the next refresh makes that access token invalid too.
    let access_token = state.issue(CredentialKind::AccessToken, &client.id, login);
    let reply = token_reply(state, &access_token, login);
    if let Some(stored) = state.credentials.get_mut(refresh_token) {
        stored.kind = CredentialKind::RefreshToken { access_token };
    }
    Ok(reply)
}

/// Issues a token for the application itself, with no user ([RFC 6749 §4.4]). TPU adds two
/// parameters to the standard request: `timestamp`, and the signature `sig`.
///
/// [RFC 6749 §4.4]: https://www.rfc-editor.org/rfc/rfc6749#section-4.4
pub(crate) fn app_token(
    state: &mut EmulatorState,
    request: &ClientRequest,
) -> Result<Value, OAuthError> {
    // No setting of the dialect forbids this grant type. A client needs only a signing key for it.
    let is_grant_allowed = true;
    let client = authenticate_client(state, request, is_grant_allowed)?;
    let signing_key = client.signing_key.ok_or(OAuthError::UnsupportedGrantType(
        "this client has no `signing_key`",
    ))?;

    let timestamp: u64 = request
        .required_parameter("timestamp")?
        .parse()
        .map_err(|_| OAuthError::wrong("timestamp", "is not a whole number"))?;
    if timestamp.abs_diff(state.unix_time()) > MAX_CLOCK_SKEW_SECONDS {
        return Err(OAuthError::wrong(
            "timestamp",
            "is not the present Unix time in seconds",
        ));
    }
    check_signature(request, &signing_key)?;

    let access_token = state.issue(CredentialKind::AccessToken, &client.id, None);
    Ok(token_reply(state, &access_token, None))
}

/// Finds the request's client, and checks its secret ([RFC 6749 §2.3.1]).
///
/// [RFC 6749 §2.3.1]: https://www.rfc-editor.org/rfc/rfc6749#section-2.3.1
fn authenticate_client(
    state: &mut EmulatorState,
    request: &ClientRequest,
    is_grant_allowed: bool,
) -> Result<Application, OAuthError> {
    if request.basic_auth.is_some() {
        state.log.warn(Warning::BasicAuth);
        if !state.dialect.allow_basic_auth {
            return Err(OAuthError::InvalidClient(
                "the dialect does not allow HTTP Basic",
            ));
        }
    }

    let client_id = request
        .client_id()
        .ok_or(OAuthError::missing("client_id"))?;
    let client = state.client(client_id).ok_or(OAuthError::UNKNOWN_CLIENT)?;

    if !is_grant_allowed {
        return Err(OAuthError::GrantTypeNotAllowed);
    }
    if request.client_secret() != Some(&client.secret) {
        return Err(OAuthError::InvalidClient(
            "`client_secret` is missing or wrong",
        ));
    }
    Ok(client.clone())
}

/// Refuses a `redirect_uri` that the client does not trust. A missing one is refused later.
fn check_redirect_uri_is_trusted(
    client: &Application,
    request: &ClientRequest,
) -> Result<(), OAuthError> {
    let Some(redirect_uri) = request.parameter("redirect_uri") else {
        return Ok(());
    };
    match Url::parse(redirect_uri) {
        Ok(url) if client.trusts(&url) => Ok(()),
        _ => Err(OAuthError::UNTRUSTED_REDIRECT_URI),
    }
}

/// Checks that the exchange agrees with the authorization request that the code was issued for.
fn check_code_binding(
    binding: &CodeBinding,
    request: &ClientRequest,
    dialect: Dialect,
) -> Result<(), OAuthError> {
    let differs = |name| OAuthError::wrong(name, "differs from the one sent to /authorize");

    // The two URIs must be identical: https://www.rfc-editor.org/rfc/rfc6749#section-4.1.3
    if request.required_parameter("redirect_uri")? != binding.redirect_uri {
        return Err(differs("redirect_uri"));
    }
    if dialect.require_state && request.required_parameter("state")? != binding.state {
        return Err(differs("state"));
    }
    if dialect.pkce != Pkce::Ignored {
        let verifier = request.parameter("code_verifier");
        pkce::check_verifier(binding.code_challenge.as_deref(), verifier)?;
    }
    Ok(())
}

/// Warns if a successful exchange lacks `state`, or completes a second sign-in with the same one.
///
/// A repeat is not judged at `/authorize`, because a reload of the form repeats `state` harmlessly.
fn warn_about_state(state: &mut EmulatorState, binding: &CodeBinding, request: &ClientRequest) {
    if request.parameter("state").is_none() {
        state.log.warn(Warning::NoStateAtExchange);
    }
    let is_new = state.used_states.insert(binding.state.clone());
    if !is_new {
        state.log.warn(Warning::RepeatedState);
    }
}

/// Checks that `sig` is the HMAC-SHA256, in hex, of the other parameters sorted by name.
///
/// This algorithm is a guess. It has not been compared with TPU's.
fn check_signature(request: &ClientRequest, signing_key: &str) -> Result<(), OAuthError> {
    let wrong_signature = OAuthError::wrong("sig", "is not the right signature, in hex");
    let signature = hex::decode(request.required_parameter("sig")?).map_err(|_| wrong_signature)?;

    let sorted_parameters: BTreeMap<_, _> = request
        .parameters
        .iter()
        .filter(|(name, _)| *name != "sig")
        .collect();
    let signed_text = form_urlencoded::Serializer::new(String::new())
        .extend_pairs(sorted_parameters)
        .finish();

    let key = hmac::Key::new(hmac::HMAC_SHA256, signing_key.as_bytes());
    hmac::verify(&key, signed_text.as_bytes(), &signature).map_err(|_| wrong_signature)
}

/// Finds a valid code or token of this client. One issued to another client counts as unknown
/// ([RFC 6749 §4.1.3] for codes, [§6] for refresh tokens).
///
/// [RFC 6749 §4.1.3]: https://www.rfc-editor.org/rfc/rfc6749#section-4.1.3
/// [§6]: https://www.rfc-editor.org/rfc/rfc6749#section-6
fn find_credential(
    state: &EmulatorState,
    client: &Application,
    value: &str,
) -> Result<Credential, InvalidReason> {
    let credential = state.valid_credential(value)?;
    if credential.client_id != client.id {
        return Err(InvalidReason::Unknown);
    }
    Ok(credential.clone())
}

/// Issues an access token and a refresh token, and returns the reply that carries both.
fn issue_token_pair(state: &mut EmulatorState, client_id: &str, login: Option<&str>) -> Value {
    let access_token = state.issue(CredentialKind::AccessToken, client_id, login);
    let mut reply = token_reply(state, &access_token, login);

    let refresh_kind = CredentialKind::RefreshToken { access_token };
    reply["refresh_token"] = state.issue(refresh_kind, client_id, login).into();
    reply
}

/// Returns the body of a successful reply ([RFC 6749 §5.1]).
///
/// [RFC 6749 §5.1]: https://www.rfc-editor.org/rfc/rfc6749#section-5.1
fn token_reply(state: &EmulatorState, access_token: &str, login: Option<&str>) -> Value {
    json!({
        "token_type": "Bearer",
        "expires_in": state.lifetime_seconds(&CredentialKind::AccessToken, login),
        "access_token": access_token,
    })
}
