//! The three grants of `/access_token`.

use std::{collections::BTreeMap, time::UNIX_EPOCH};

use aws_lc_rs::{
    digest::{SHA256, digest},
    hmac,
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use serde_json::{Value, json};
use url::form_urlencoded::Serializer;

use crate::{
    Application, ErrorStyle, Pkce,
    error::{Death, Refusal},
    request::Call,
    state::{Credential, Kind, State},
};

const MAX_CLOCK_SKEW_SECONDS: u64 = 300;

pub(crate) fn exchange(state: &mut State, call: &Call) -> Result<Value, Refusal> {
    let client = authenticate(state, call, state.dialect.allow_code_grant)?;
    // league 8 checks this with the client, before it reads the code.
    let is_trusted = |uri: &str| uri.parse().is_ok_and(|uri| client.trusts(&uri));
    if state.dialect.errors != ErrorStyle::League9
        && !call.get("redirect_uri").is_none_or(is_trusted)
    {
        return Err(Refusal::WrongClient);
    }
    let code = call.require("code")?;
    let Credential { kind, login, .. } = owned(state, &client, code).map_err(Refusal::DeadCode)?;
    let Kind::Code {
        redirect_uri,
        state: sent,
        challenge,
    } = kind
    else {
        return Err(Refusal::DeadCode(Death::Unknown));
    };
    if call.require("redirect_uri")? != redirect_uri {
        return Err(Refusal::BadParameter("redirect_uri"));
    }
    if state.dialect.require_state && call.require("state")? != sent {
        return Err(Refusal::BadParameter("state"));
    }
    if state.dialect.pkce != Pkce::Ignored {
        verify_pkce(challenge.as_deref(), call.get("code_verifier"))?;
    }
    state
        .account(login.as_deref())
        .ok_or(Refusal::DeletedUser)?;
    state.spend(code);
    Ok(issue_pair(state, &client.id, login.as_deref()))
}

fn verify_pkce(challenge: Option<&str>, verifier: Option<&str>) -> Result<(), Refusal> {
    match (challenge, verifier) {
        (None, None) => Ok(()),
        (None, Some(_)) => Err(Refusal::BadParameter("code_challenge")),
        (Some(challenge), Some(verifier)) if is_pkce_value(verifier) => {
            let hash = BASE64_URL_SAFE_NO_PAD.encode(digest(&SHA256, verifier.as_bytes()));
            if hash == challenge {
                Ok(())
            } else {
                Err(Refusal::WrongVerifier)
            }
        }
        (Some(_), _) => Err(Refusal::BadParameter("code_verifier")),
    }
}

/// The form that RFC 7636 gives verifiers and challenges.
pub(crate) fn is_pkce_value(value: &str) -> bool {
    let is_unreserved = |byte: u8| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte);
    (43..=128).contains(&value.len()) && value.bytes().all(is_unreserved)
}

pub(crate) fn refresh(state: &mut State, call: &Call) -> Result<Value, Refusal> {
    let client = authenticate(state, call, state.dialect.allow_refresh_grant)?;
    let presented = call.require("refresh_token")?;
    let Credential { kind, login, .. } =
        owned(state, &client, presented).map_err(Refusal::DeadRefreshToken)?;
    let Kind::Refresh { access_token } = kind else {
        return Err(Refusal::DeadRefreshToken(Death::Unknown));
    };
    state
        .account(login.as_deref())
        .ok_or(Refusal::DeletedUser)?;
    state.spend(&access_token);
    if state.dialect.rotate_refresh_tokens {
        state.spend(presented);
        return Ok(issue_pair(state, &client.id, login.as_deref()));
    }
    let (access_token, reply) = issue_access(state, &client.id, login.as_deref());
    if let Some(kept) = state.credentials.get_mut(presented) {
        kept.kind = Kind::Refresh { access_token };
    }
    Ok(reply)
}

pub(crate) fn app_token(state: &mut State, call: &Call) -> Result<Value, Refusal> {
    let client = authenticate(state, call, true)?;
    let key = client.signing_key.ok_or(Refusal::UnsupportedGrant)?;
    let now = state
        .now()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default()
        .as_secs();
    let timestamp = call.require("timestamp")?.parse::<u64>();
    if !timestamp.is_ok_and(|timestamp| timestamp.abs_diff(now) <= MAX_CLOCK_SKEW_SECONDS) {
        return Err(Refusal::BadParameter("timestamp"));
    }
    let sorted: BTreeMap<_, _> = call
        .parameters
        .iter()
        .filter(|(name, _)| *name != "sig")
        .collect();
    let query = Serializer::new(String::new()).extend_pairs(sorted).finish();
    let signature = hex::decode(call.require("sig")?).unwrap_or_default();
    hmac::verify(
        &hmac::Key::new(hmac::HMAC_SHA256, key.as_bytes()),
        query.as_bytes(),
        &signature,
    )
    .map_err(|_| Refusal::BadParameter("sig"))?;
    Ok(issue_access(state, &client.id, None).1)
}

fn authenticate(state: &State, call: &Call, is_allowed: bool) -> Result<Application, Refusal> {
    let (basic_id, basic_secret) = call.basic.as_ref().map(|(a, b)| (&**a, &**b)).unzip();
    let id = call
        .get("client_id")
        .or(basic_id)
        .ok_or(Refusal::BadParameter("client_id"))?;
    let client = state.client(id).ok_or(Refusal::WrongClient)?;
    if !is_allowed {
        return Err(Refusal::GrantNotAllowed);
    }
    let is_authentic = call.get("client_secret").or(basic_secret) == Some(&client.secret);
    is_authentic
        .then(|| client.clone())
        .ok_or(Refusal::WrongClient)
}

fn owned(state: &State, client: &Application, value: &str) -> Result<Credential, Death> {
    Some(state.live(value)?)
        .filter(|it| it.client_id == client.id)
        .cloned()
        .ok_or(Death::Unknown)
}

fn issue_access(state: &mut State, client_id: &str, login: Option<&str>) -> (String, Value) {
    let token = state.issue(Kind::Access, client_id, login);
    let expires_in = state.lifetime(&Kind::Access, login);
    let reply = json!({ "token_type": "Bearer", "expires_in": expires_in, "access_token": token });
    (token, reply)
}

fn issue_pair(state: &mut State, client_id: &str, login: Option<&str>) -> Value {
    let (access_token, mut reply) = issue_access(state, client_id, login);
    reply["refresh_token"] = state
        .issue(Kind::Refresh { access_token }, client_id, login)
        .into();
    reply
}
