//! The server functions. Each names one step; the rules, the secret and the tokens are in `tpu-auth`.
//!
//! Their paths are fixed, so that a tab from an earlier release still finds them.

use leptos::{prelude::*, server_fn::codec::GetUrl};

#[cfg(feature = "ssr")]
use crate::server::{Caller, present};
use crate::{
    model::{Account, Device, Study},
    problem::Problem,
};

/// Returns the provider's page to go to.
#[server(endpoint = "start_sign_in")]
pub async fn start_sign_in(return_to: Option<String>) -> Result<String, Problem> {
    Ok(Caller::current().visitor.begin_sign_in(return_to.as_deref()).into())
}

/// `GET /auth/callback`: the provider sends the browser straight to this function.
#[server(prefix = "/auth", endpoint = "callback", input = GetUrl)]
pub async fn exchange_code(
    code: Option<String>,
    state: Option<String>,
    error: Option<String>,
) -> Result<(), Problem> {
    let caller = Caller::current();
    let callback =
        tpu_auth::Callback { code: code.map(Into::into), state: state.map(Into::into), error };
    let outcome = caller.visitor.finish_sign_in(callback).await;
    caller.then_show(outcome.as_ref().unwrap_or_else(|failure| &failure.return_to));
    Ok(outcome.map(drop).map_err(|failure| failure.error)?)
}

/// A call that the user did not cause must not keep an abandoned sign-in alive.
#[server(endpoint = "current_user")]
pub async fn current_user(#[server(default)] is_activity: bool) -> Result<Account, Problem> {
    let Caller { visitor, language, .. } = Caller::current();
    let signed_in = if is_activity { visitor.signed_in().await } else { visitor.peek().await };
    Ok(present::account(&signed_in?.ok_or(Problem::SignedOut)?, language))
}

#[server(endpoint = "renew_token")]
pub async fn renew_token() -> Result<Account, Problem> {
    let caller = Caller::current();
    caller.then_show("/profile#token");
    Ok(present::account(&caller.signed_in().await?.renew().await?, caller.language))
}

/// Ends the sign-in, and returns the provider's logout page to go to.
#[server(endpoint = "log_out")]
pub async fn log_out() -> Result<String, Problem> {
    Ok(Caller::current().visitor.sign_out().await?.into())
}

#[server(endpoint = "list_studies")]
pub async fn list_studies() -> Result<Vec<Study>, Problem> {
    present::studies(&Caller::current().signed_in().await?).await
}

#[server(endpoint = "list_devices")]
pub async fn list_devices() -> Result<Vec<Device>, Problem> {
    let caller = Caller::current();
    present::devices(&caller.signed_in().await?, caller.language).await
}

#[server(endpoint = "end_device")]
pub async fn end_device(id: String) -> Result<(), Problem> {
    let caller = Caller::current();
    caller.then_show("/sessions");
    Ok(caller.signed_in().await?.end_device(&id).await?)
}

#[server(endpoint = "end_other_devices")]
pub async fn end_other_devices() -> Result<u64, Problem> {
    let caller = Caller::current();
    caller.then_show("/sessions");
    Ok(caller.signed_in().await?.end_other_devices().await?)
}

/// How an open tab learns that it is out of date. This signature must never change.
#[server(endpoint = "current_build")]
pub async fn current_build() -> Result<String, Problem> {
    Ok(Caller::current().build.to_string())
}
