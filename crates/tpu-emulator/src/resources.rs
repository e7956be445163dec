//! The endpoints that need an access token: `/check-token`, `/user` and the REST API.

use std::time::SystemTime;

use serde_json::{Value, json};
use time::{
    OffsetDateTime,
    macros::{format_description, offset},
};

use crate::{
    Account,
    error::OAuthError,
    request::ClientRequest,
    state::{Credential, CredentialKind, EmulatorState},
};

/// `/user`: the profile of the token's owner.
pub(crate) fn user(
    state: &mut EmulatorState,
    request: &ClientRequest,
) -> Result<Value, OAuthError> {
    let account = token_owner(state, request.bearer_token.as_deref())?;
    Ok(json!({
        "user_id": account.user_id,
        "lichnost_id": account.lichnost_id,
        "elements": {
            "familiya": account.last_name,
            "imya": account.first_name,
            "otchestvo": account.patronymic,
        },
        "full_name": account.full_name(),
        "last_name": account.last_name,
        "first_name": account.first_name,
        "patronymic": account.patronymic,
        "email": account.email,
        "login": account.login,
        "message": "OK",
    }))
}

/// `/check-token`: whose the token is, which client it was issued to, and when it expires.
pub(crate) fn check_token(
    state: &mut EmulatorState,
    request: &ClientRequest,
) -> Result<Value, OAuthError> {
    let token = valid_access_token(state, request.bearer_token.as_deref())?;
    let account = state.account(token.login.as_deref());
    let token_type = match token.login {
        Some(_) => "personal",
        None => "system",
    };

    Ok(json!({
        "message": "Valid",
        "body": {
            "created": tomsk_time(token.created_at),
            "expired": tomsk_time(token.expires_at),
            "client_id": token.client_id,
            "type": token_type,
            "user_id": account.map(|account| account.user_id),
            "lichnost_id": account.map(|account| account.lichnost_id),
            "username": token.login,
        },
    }))
}

/// The REST method `auth/user`: a shorter profile.
pub(crate) fn api_user(
    state: &mut EmulatorState,
    request: &ClientRequest,
) -> Result<Value, OAuthError> {
    let account = authenticate_api_request(state, request)?;
    Ok(json!({
        "user_id": account.user_id,
        "lichnost_id": account.lichnost_id,
        "lichnost": { "imya": account.first_name, "familiya": account.last_name },
        "email": account.email,
    }))
}

/// The REST method `student/info`: what the token's owner studies.
pub(crate) fn student_info(
    state: &mut EmulatorState,
    request: &ClientRequest,
) -> Result<Value, OAuthError> {
    let account = authenticate_api_request(state, request)?;
    Ok(json!({ "studies": account.studies }))
}

/// Checks the API key and the access token of a REST call, and returns the token's owner.
///
/// Each of the two may come in a header, or in the query ([RFC 6750 §2.3] for the token).
///
/// [RFC 6750 §2.3]: https://www.rfc-editor.org/rfc/rfc6750#section-2.3
fn authenticate_api_request<'a>(
    state: &'a EmulatorState,
    request: &ClientRequest,
) -> Result<&'a Account, OAuthError> {
    let api_key = request
        .api_key
        .as_deref()
        .or(request.parameter("apiKey"))
        .ok_or(OAuthError::WrongApiKey)?;
    let is_known_key = state
        .clients
        .iter()
        .any(|client| client.api_key.as_deref() == Some(api_key));
    if !is_known_key {
        return Err(OAuthError::WrongApiKey);
    }

    let token = request
        .bearer_token
        .as_deref()
        .or(request.parameter("access_token"));
    token_owner(state, token)
}

/// Returns the account that an access token belongs to. It fails for an application's own token,
/// which has no account, and for the token of a deleted account.
fn token_owner<'a>(
    state: &'a EmulatorState,
    token: Option<&str>,
) -> Result<&'a Account, OAuthError> {
    let credential = valid_access_token(state, token)?;
    state
        .account(credential.login.as_deref())
        .ok_or(OAuthError::InvalidAccessToken("belongs to no account"))
}

/// Checks that `token` is a valid access token. A code or a refresh token is refused.
fn valid_access_token<'a>(
    state: &'a EmulatorState,
    token: Option<&str>,
) -> Result<&'a Credential, OAuthError> {
    let invalid = OAuthError::InvalidAccessToken;
    if state.dialect.refuse_access_tokens {
        return Err(invalid("is refused by the dialect"));
    }

    let token = token.ok_or(invalid("is missing; send it in `Authorization: Bearer`"))?;
    let credential = state
        .valid_credential(token)
        .map_err(|reason| invalid(reason.problem()))?;
    if credential.kind != CredentialKind::AccessToken {
        return Err(invalid("is in fact a code or a refresh token"));
    }
    Ok(credential)
}

/// Formats a time as `/check-token` does, with no time zone. We assume that TPU uses Tomsk time.
fn tomsk_time(time: SystemTime) -> Option<String> {
    let format = format_description!("[year]-[month]-[day] [hour]:[minute]:[second]");
    OffsetDateTime::from(time)
        .to_offset(offset!(+7))
        .format(format)
        .ok()
}
