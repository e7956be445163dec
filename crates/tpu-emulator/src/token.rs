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
    Application,
    call::Call,
    refusal::Refusal,
    state::{Credential, Kind, State},
};

const MAX_CLOCK_SKEW_SECONDS: u64 = 300;

pub(crate) fn exchange(state: &mut State, call: &Call) -> Result<Value, Refusal> {
    let client = authenticate(state, call)?;
    let code = call.require("code")?;
    let found = state.live(code).filter(|found| found.client_id == client.id).cloned();
    let Some(Credential {
        kind: Kind::Code { redirect_uri, state: sent, challenge }, login, ..
    }) = found
    else {
        return Err(Refusal::DeadCode);
    };
    if call.require("redirect_uri")? != redirect_uri {
        return Err(Refusal::BadParameter("redirect_uri"));
    }
    if state.dialect.require_state && call.require("state")? != sent {
        return Err(Refusal::BadParameter("state"));
    }
    if let Some(challenge) = challenge {
        let verifier = call.require("code_verifier")?;
        let hash = BASE64_URL_SAFE_NO_PAD.encode(digest(&SHA256, verifier.as_bytes()));
        if hash != challenge || !(43..=128).contains(&verifier.len()) {
            return Err(Refusal::WrongVerifier);
        }
    }
    state.spend(code);
    Ok(issue_pair(state, &client.id, login.as_deref()))
}

pub(crate) fn refresh(state: &mut State, call: &Call) -> Result<Value, Refusal> {
    let client = authenticate(state, call)?;
    let presented = call.require("refresh_token")?;
    let found = state.live(presented).filter(|found| found.client_id == client.id).cloned();
    let Some(Credential { kind: Kind::Refresh { access_token }, login, .. }) = found else {
        return Err(Refusal::DeadRefreshToken);
    };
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
    let client = authenticate(state, call)?;
    let key = client.signing_key.ok_or(Refusal::UnsupportedGrant)?;
    let now = state.now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
    let timestamp = call.require("timestamp")?.parse::<u64>();
    if !timestamp.is_ok_and(|timestamp| timestamp.abs_diff(now) <= MAX_CLOCK_SKEW_SECONDS) {
        return Err(Refusal::BadParameter("timestamp"));
    }
    let sorted: BTreeMap<_, _> =
        call.parameters.iter().filter(|(name, _)| *name != "sig").collect();
    let query = Serializer::new(String::new()).extend_pairs(sorted).finish();
    let signature = hex::decode(call.require("sig")?).unwrap_or_default();
    hmac::verify(&hmac::Key::new(hmac::HMAC_SHA256, key.as_bytes()), query.as_bytes(), &signature)
        .map_err(|_| Refusal::BadParameter("sig"))?;
    Ok(issue_access(state, &client.id, None).1)
}

fn authenticate(state: &State, call: &Call) -> Result<Application, Refusal> {
    let client = state.client(call.require("client_id")?);
    let client = client.filter(|client| Some(&*client.secret) == call.get("client_secret"));
    client.cloned().ok_or(Refusal::WrongClient)
}

fn issue_access(state: &mut State, client_id: &str, login: Option<&str>) -> (String, Value) {
    let token = state.issue(Kind::Access, client_id, login);
    let expires_in = state.lifetime(&Kind::Access, login);
    let reply = json!({ "token_type": "Bearer", "expires_in": expires_in, "access_token": token });
    (token, reply)
}

fn issue_pair(state: &mut State, client_id: &str, login: Option<&str>) -> Value {
    let (access_token, mut reply) = issue_access(state, client_id, login);
    reply["refresh_token"] = state.issue(Kind::Refresh { access_token }, client_id, login).into();
    reply
}
