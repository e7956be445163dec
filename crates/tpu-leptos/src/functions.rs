//! The server functions of the sign-in flow.
//!
//! Each one is a step of the flow and only calls `tpu-auth`, which has the rules, the client secret
//! and the tokens. Their paths are fixed, so that a tab opened before an update can still call
//! them.

use leptos::{prelude::*, server_fn::codec::GetUrl};

#[cfg(feature = "ssr")]
use crate::server::{require_user, respond_with, visitor};
use crate::{AuthError, TimeLimitedClient, User};

/// Starts a sign-in, and returns the URL of TPU's login page. This is the authorization request
/// of [RFC 6749, section 4.1.1](https://www.rfc-editor.org/rfc/rfc6749#section-4.1.1). After an
/// unfinished logout, the URL leads there through TPU's logout page.
///
/// # Errors
/// [`AuthError::Offline`] if the browser cannot reach the server.
#[server(endpoint = "start_sign_in", client = TimeLimitedClient)]
pub async fn start_sign_in(
    /// The page to come back to.
    return_to: Option<String>,
    /// Whether the user has asked to stay signed in on this device.
    #[server(default)]
    remember: bool,
) -> Result<String, AuthError> {
    let return_to = return_to.as_deref();
    let tpu_page = visitor()?.start_sign_in(return_to, remember).await;
    Ok(tpu_page.into())
}

/// Exchanges TPU's authorization code for tokens, and creates the session. See
/// [RFC 6749, section 4.1.3](https://www.rfc-editor.org/rfc/rfc6749#section-4.1.3).
///
/// In a Leptos app this function replaces the callback route of `tpu-auth`: `with_sign_in` mounts
/// it at `/auth/callback`. Both call `Visitor::finish_sign_in`, so their rules are the same.
///
/// Your code never calls it. TPU sends the browser here, so it answers with a redirect or a page.
///
/// # Errors
/// [`AuthError::Internal`] if the router lacks `with_sign_in`. A failed sign-in is not an `Err`:
/// it becomes the response.
#[server(endpoint = "exchange_code", input = GetUrl, client = TimeLimitedClient)]
pub async fn exchange_code(
    /// The authorization code. It is present if the user agreed.
    code: Option<String>,
    /// Ties the callback to the sign-in that this browser started
    /// ([RFC 6749, section 10.12](https://www.rfc-editor.org/rfc/rfc6749#section-10.12)).
    state: Option<String>,
    /// TPU's reason, if it has issued no code.
    error: Option<String>,
) -> Result<(), AuthError> {
    let callback = tpu_auth::Callback {
        code: code.map(Into::into),
        state: state.map(Into::into),
        error,
    };

    match visitor()?.finish_sign_in(callback).await {
        Ok(landing_page) => respond_with(axum::response::Redirect::to(&landing_page)),
        Err(failure) => respond_with(failure),
    }
    Ok(())
}

/// Returns the signed-in user, if there is one.
///
/// # Errors
/// [`AuthError::NotAllowed`], or a failure of the database or of TPU. Such a failure does not mean
/// that the user is signed out.
#[server(endpoint = "current_user", client = TimeLimitedClient)]
pub async fn current_user(
    /// Whether the user caused this call. Only such a call delays the session's idle timeout.
    #[server(default)]
    is_activity: bool,
) -> Result<Option<User>, AuthError> {
    let visitor = visitor()?;

    let signed_in = if is_activity {
        visitor.signed_in().await?
    } else {
        visitor.peek().await?
    };
    Ok(signed_in.as_ref().map(User::from))
}

/// Refreshes the access token and the profile now. Both also happen automatically when they are
/// due. See [RFC 6749, section 6](https://www.rfc-editor.org/rfc/rfc6749#section-6).
///
/// # Errors
/// [`AuthError::SignedOut`] if the session has ended, or a failure of the database or of TPU.
#[server(endpoint = "renew_sign_in", client = TimeLimitedClient)]
pub async fn renew_sign_in() -> Result<User, AuthError> {
    let signed_in = require_user().await?;
    let renewed = signed_in.renew().await?;
    Ok(User::from(&renewed))
}

/// Ends the session, and returns the URL of TPU's logout page. Send the browser there, or the user
/// stays signed in at TPU.
///
/// # Errors
/// [`AuthError::Unavailable`] if the database fails. The user is then still signed in.
#[server(endpoint = "log_out", client = TimeLimitedClient)]
pub async fn log_out() -> Result<String, AuthError> {
    let tpu_logout_page = visitor()?.sign_out().await?;
    Ok(tpu_logout_page.into())
}
