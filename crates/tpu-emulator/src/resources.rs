//! What an access token opens: `/check-token`, `/user` and the REST API.

use std::time::SystemTime;

use serde_json::{Value, json};
use time::{
    OffsetDateTime,
    macros::{format_description, offset},
};

use crate::{
    Account,
    error::Refusal,
    request::Call,
    state::{Credential, Kind, State},
};

pub(crate) fn check_token(state: &mut State, call: &Call) -> Result<Value, Refusal> {
    let token = access_token(state, call.bearer.as_deref())?;
    let account = state.account(token.login.as_deref());
    Ok(json!({
        "message": "Valid",
        "body": {
            "created": tomsk_time(token.created),
            "expired": tomsk_time(token.expires),
            "client_id": token.client_id,
            "type": if token.login.is_some() { "personal" } else { "system" },
            "user_id": account.map(|account| account.user_id),
            "lichnost_id": account.map(|account| account.lichnost_id),
            "username": token.login,
        },
    }))
}

pub(crate) fn user(state: &mut State, call: &Call) -> Result<Value, Refusal> {
    let account = owner(state, call.bearer.as_deref())?;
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

pub(crate) fn api_user(state: &mut State, call: &Call) -> Result<Value, Refusal> {
    let account = api_caller(state, call)?;
    Ok(json!({
        "user_id": account.user_id,
        "lichnost_id": account.lichnost_id,
        "lichnost": { "imya": account.first_name, "familiya": account.last_name },
        "email": account.email,
    }))
}

pub(crate) fn student_info(state: &mut State, call: &Call) -> Result<Value, Refusal> {
    Ok(json!({ "studies": api_caller(state, call)?.studies }))
}

fn api_caller<'a>(state: &'a State, call: &Call) -> Result<&'a Account, Refusal> {
    let key = call
        .api_key
        .as_deref()
        .or(call.get("apiKey"))
        .ok_or(Refusal::WrongApiKey)?;
    if !state
        .clients
        .iter()
        .any(|client| client.api_key.as_deref() == Some(key))
    {
        return Err(Refusal::WrongApiKey);
    }
    owner(state, call.bearer.as_deref().or(call.get("access_token")))
}

fn owner<'a>(state: &'a State, token: Option<&str>) -> Result<&'a Account, Refusal> {
    state
        .account(access_token(state, token)?.login.as_deref())
        .ok_or(Refusal::DeadAccessToken)
}

fn access_token<'a>(state: &'a State, token: Option<&str>) -> Result<&'a Credential, Refusal> {
    let found = token.filter(|_| !state.dialect.refuse_access_tokens);
    let found = found.and_then(|token| state.live(token).ok());
    found
        .filter(|found| matches!(found.kind, Kind::Access))
        .ok_or(Refusal::DeadAccessToken)
}

fn tomsk_time(time: SystemTime) -> Option<String> {
    let format = format_description!("[year]-[month]-[day] [hour]:[minute]:[second]");
    OffsetDateTime::from(time)
        .to_offset(offset!(+7))
        .format(format)
        .ok()
}
