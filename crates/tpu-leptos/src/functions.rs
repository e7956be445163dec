//! The server functions of the flow. Each names one step; the rules, the secret and the tokens are
//! in `tpu-auth`. Their paths are fixed, so that a tab from an earlier release still finds them.

use leptos::{prelude::*, server_fn::codec::GetUrl};

#[cfg(feature = "ssr")]
use crate::server::{require_user, respond_with, visitor};
use crate::{AuthError, User};

/// Starts a sign-in, and returns TPU's page to go to.
#[server(endpoint = "start_sign_in")]
pub async fn start_sign_in(
    /// The page to come back to.
    return_to: Option<String>,
    /// Whether the user has asked to stay signed in on this device.
    #[server(default)]
    remember: bool,
) -> Result<String, AuthError> {
    let (visitor, return_to) = (visitor()?, return_to.as_deref());
    Ok(match remember {
        true => visitor.begin_remembered_sign_in(return_to).into(),
        false => visitor.begin_sign_in(return_to).into(),
    })
}

/// Exchanges the code. TPU sends the browser to `/auth/callback`, which is this function, so it
/// answers with a redirect or a page.
#[server(endpoint = "exchange_code", input = GetUrl)]
pub async fn exchange_code(
    /// Present if the user agreed.
    code: Option<String>,
    /// Ties the callback to the sign-in that this browser started.
    state: Option<String>,
    /// Present if they did not.
    error: Option<String>,
) -> Result<(), AuthError> {
    let (code, state) = (code.map(Into::into), state.map(Into::into));
    let outcome = visitor()?
        .finish_sign_in(tpu_auth::Callback { code, state, error })
        .await;
    respond_with(outcome.map(|page| axum::response::Redirect::to(&page)));
    Ok(())
}

/// Who is signed in, if anyone.
#[server(endpoint = "current_user")]
pub async fn current_user(
    /// A call that the user did not cause must not keep an abandoned sign-in alive.
    #[server(default)]
    is_activity: bool,
) -> Result<Option<User>, AuthError> {
    let visitor = visitor()?;
    let signed_in = if is_activity {
        visitor.signed_in().await
    } else {
        visitor.peek().await
    };
    Ok(signed_in?.as_ref().map(User::from))
}

/// Refreshes the token and the profile now. Both also happen by themselves when they are due.
#[server(endpoint = "renew_sign_in")]
pub async fn renew_sign_in() -> Result<User, AuthError> {
    Ok(User::from(&require_user().await?.renew().await?))
}

/// Ends the sign-in, and returns TPU's logout page to go to.
#[server(endpoint = "log_out")]
pub async fn log_out() -> Result<String, AuthError> {
    Ok(visitor()?.sign_out().await?.into())
}
