//! The second step of a sign-in with TPU, the university: the OAuth callback ([RFC 6749 §4.1.2]).
//!
//! In the first step, `login.rs` generated a `state` and a PKCE verifier. The verifier is a random
//! secret that TPU will ask for together with the code. The `state` is a random value, followed by
//! the encrypted address of the page that the user wanted. `login.rs` put the verifier in an
//! encrypted *state cookie* that is named after the `state`, and sent the browser to TPU's form.
//! The user has now entered their password there, and TPU has sent the browser back to
//! `/auth/callback?code=…&state=…`. We then:
//!
//! 1. check that this browser started the sign-in, and has no unfinished logout;
//! 2. exchange the code for tokens, and check that the app allows this account;
//! 3. create a session that holds the tokens, and give the browser only the session's id;
//! 4. redirect to the page that the user wanted.
//!
//! In the code, a [`Visitor`] is the current request. It also collects the cookies for the reply.
//!
//! A plain axum app gets here through the route in `routes.rs`. In a Leptos app, the server
//! function `exchange_code` of `tpu-leptos` replaces that route, and calls the same code.
//!
//! [RFC 6749 §4.1.2]: https://www.rfc-editor.org/rfc/rfc6749#section-4.1.2

use axum::http::Method;
use tpu_oauth::{Attempt, Secret};

use super::{
    Asker, RefusedAccount, Visitor,
    cookies::SessionId,
    links::CALLBACK_PATH,
    login,
    logout::{self, NextSignIn},
    old_formats,
    pending::{self, ReturnedState, SignInKind},
    unfinished_logout::{self, Stage},
};
use crate::{
    Error,
    crypto::{Hash, hash},
    event::Event,
    session::SessionData,
};

/// The list of a user's devices shows this much of a browser's `User-Agent`.
const MAX_USER_AGENT_CHARS: usize = 256;

/// The query parameters with which TPU sends the browser back.
#[derive(Clone, Debug, Default)]
pub struct Callback {
    /// The authorization code. It is present if the user has signed in at TPU.
    pub code: Option<Secret>,
    /// The value that [`Visitor::start_sign_in`] sent to TPU.
    pub state: Option<Secret>,
    /// TPU's error code. It is present if the user has declined, or TPU has failed.
    pub error: Option<String>,
}

/// Why a callback signed nobody in.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{error}")]
#[non_exhaustive]
pub struct CallbackError {
    /// What went wrong.
    pub error: Error,
    /// The page that the user wanted. A new sign-in should lead there.
    pub return_to: String,
    /// The account's name for the error page, if the app's allow list has refused the account.
    pub(super) refused_account: Option<RefusedAccount>,
}

/// Handles a callback, and returns the URL to redirect the browser to.
pub(super) async fn finish_sign_in(
    visitor: &Visitor,
    callback: Callback,
) -> Result<String, CallbackError> {
    // A code works only once. The reply to a prefetch or a HEAD request may be thrown away, so such
    // a request must leave the code unused for the real visit. It is told that nobody is signed in
    // yet.
    let is_prefetch = visitor.asker() == Asker::Speculative;
    if is_prefetch || visitor.method() == Method::HEAD {
        return Err(CallbackError {
            error: Error::SignedOut,
            return_to: visitor.landing_page(None),
            refused_account: None,
        });
    }

    // This finds the state cookie, and tells the browser to delete it.
    let state = callback
        .state
        .clone()
        .and_then(|state| pending::take_state(visitor, state));
    let wanted_page = state.as_ref().and_then(|state| state.return_to.as_deref());
    let return_to = visitor.landing_page(wanted_page);

    let outcome = match &state {
        Some(state) => sign_in(visitor, &callback, state).await,
        None => recover_without_state(visitor).await,
    };

    // Step 4: redirect.
    match outcome {
        Ok(Outcome::SignedIn) => Ok(return_to),
        Ok(Outcome::StartAgain) => {
            tracing::info!("no live pending sign-in; starting again");
            let logout_stage = unfinished_logout::stage_in_cookie(visitor);
            let tpu_page =
                login::begin_sign_in(visitor, Some(&return_to), SignInKind::Restart, logout_stage);
            Ok(tpu_page.into())
        }
        Ok(Outcome::LogOutFirst { remember }) => {
            let next = NextSignIn {
                return_to,
                remember,
            };
            Ok(logout::retry_at_tpu(visitor, &next, Stage::RetriedTwice).into())
        }
        Err(error) => {
            tracing::info!(?error, "callback refused");
            Event::CallbackRefusal.count();
            Err(CallbackError {
                error,
                return_to,
                refused_account: visitor.refused_account(),
            })
        }
    }
}

enum Outcome {
    /// The browser has a session, either a new one or one that it had already.
    SignedIn,
    /// This sign-in cannot be finished, but a new one probably can.
    StartAgain,
    /// TPU's session may be that of the last user, whose logout is unfinished.
    LogOutFirst { remember: bool },
}

/// The usual case: steps 1 to 3.
async fn sign_in(
    visitor: &Visitor,
    callback: &Callback,
    state: &ReturnedState,
) -> Result<Outcome, Error> {
    let sessions = visitor.sessions();
    // Anyone can send us callbacks, so each IP address may run only a limited number at a time.
    let _permit = sessions.callback_permit(visitor.address()).await?;
    let now = sessions.now();

    // Step 1: check. The `state` must be unused, and the browser must have its unexpired state
    // cookie. Only the browser that started the sign-in has that cookie. Without this check, an
    // attacker's link could sign a victim in to the attacker's account:
    // https://www.rfc-editor.org/rfc/rfc6749#section-10.12
    let is_first_use = mark_state_as_used(visitor, state).await?;
    let cookie = match &state.cookie {
        Some(cookie) if is_first_use && !cookie.has_expired(now) => cookie,
        _ => return recover(visitor, callback, state, is_first_use).await,
    };
    let code = authorization_code(callback)?;
    let remember = cookie.wants_to_be_remembered;
    if unfinished_logout::must_retry_at_callback(visitor, cookie.began_during_logout()).await? {
        return Ok(Outcome::LogOutFirst { remember });
    }

    // Step 2: exchange. Our server calls TPU directly, with the client secret. The PKCE verifier
    // proves that the code was issued for exactly this sign-in:
    // https://www.rfc-editor.org/rfc/rfc7636#section-4.5
    let attempt = Attempt {
        state: state.value.clone(),
        verifier: cookie.verifier.clone(),
        redirect_uri: visitor.auth().url(CALLBACK_PATH),
    };
    let tokens_and_user = sessions
        .exchange_code(&attempt, code, user_agent(visitor), visitor.address())
        .await?;
    visitor.check_allow_list(&tokens_and_user.user)?;

    // Step 3: create the session.
    create_session(visitor, tokens_and_user, remember).await?;
    Ok(Outcome::SignedIn)
}

/// Stores the tokens on the server, and sets the session cookie.
async fn create_session(
    visitor: &Visitor,
    data: SessionData,
    wants_to_be_remembered: bool,
) -> Result<(), Error> {
    let user_id = data.user.user_id;
    // The cookie of a remembered user is kept after the browser closes. The app's settings may
    // override the user's choice.
    let is_remembered = visitor
        .auth()
        .config()
        .remember
        .decide(wants_to_be_remembered);

    // The id is always new, so an id that an attacker has planted in the browser (session fixation)
    // never becomes valid. If the browser had a session already, that one ends.
    let id = SessionId::random();
    let old_cookie = visitor.session_cookie();
    let replaced = old_cookie.map(|cookie| cookie.id.row_id());
    let has_replaced = visitor
        .sessions()
        .create(id.row_id(), data, is_remembered, replaced)
        .await?;
    if has_replaced && let Some(cookie) = old_cookie {
        old_formats::remove_portless_cookie(visitor, cookie);
    }
    unfinished_logout::end(visitor);

    let cookies = visitor.cookies();
    visitor.send_cookie(cookies.session_cookie(&cookies.session_name, id, is_remembered));
    tracing::info!(user_id, "signed in");
    Event::SignIn.count();
    Ok(())
}

/// Returns the code, or the error that TPU has sent in its place ([RFC 6749 §4.1.2.1]).
///
/// [RFC 6749 §4.1.2.1]: https://www.rfc-editor.org/rfc/rfc6749#section-4.1.2.1
fn authorization_code(callback: &Callback) -> Result<&Secret, Error> {
    match callback.error.as_deref() {
        None | Some("") => callback.code.as_ref().ok_or(Error::LinkExpired),
        Some("access_denied") => Err(Error::Declined),
        Some("server_error" | "temporarily_unavailable") => Err(Error::ProviderUnavailable),
        Some(_) => Err(Error::Misconfigured),
    }
}

/// Records in the database that this `state` has come back. Returns whether this is the first time.
async fn mark_state_as_used(visitor: &Visitor, state: &ReturnedState) -> Result<bool, Error> {
    let state_hash = hash(state.value.expose().as_bytes());
    if state.cookie.is_some() {
        visitor.sessions().spend_state(state_hash).await
    } else {
        mark_visit_without_cookie(visitor, state, state_hash).await
    }
}

/// Handles a callback that has failed the check of step 1. Its code is never exchanged.
///
/// This is rarely an attack. Usually the user has reloaded the page, has pressed Back, has left
/// TPU's form open for too long, or began in another browser, such as the one inside a messenger.
async fn recover(
    visitor: &Visitor,
    callback: &Callback,
    state: &ReturnedState,
    is_first_use: bool,
) -> Result<Outcome, Error> {
    if has_session(visitor).await? {
        return Ok(Outcome::SignedIn);
    }

    // If this `state` has come back before, our reply to that earlier visit deleted the state
    // cookie. A browser that still has the cookie never got that reply, because the user reloaded
    // the page. `Asker::Person` means a visit to a page, and not a `fetch()` call.
    let has_cookie = state.cookie.is_some();
    let is_reload = !is_first_use && has_cookie && visitor.asker() == Asker::Person;
    let may_start_again = is_first_use || is_reload;
    if !may_start_again {
        // This is the Back button or a bookmark. It may follow a logout, so it must not start a new
        // sign-in.
        return Err(Error::LinkExpired);
    }
    // If the user has declined, or TPU has failed, we say so and do not start again.
    authorization_code(callback)?;

    // We start again only once, or a browser that refuses cookies would be redirected for ever. To
    // recognise that second try, we begin its `state` with `again-`.
    if state.is_restart {
        let error = if has_cookie {
            Error::LinkExpired
        } else {
            Error::CookiesRefused
        };
        return Err(error);
    }
    // A `fetch()` call, or a frame on another site, cannot show TPU's form to the user.
    if !visitor.can_sign_in() {
        return Err(Error::LinkExpired);
    }
    // If the user has just entered their password in this browser, TPU has set a cookie of its own.
    // It then sends the browser straight back, and does not ask for the password again.
    Ok(Outcome::StartAgain)
}

/// Like [`mark_state_as_used`], for a callback that has come without its state cookie.
///
/// Such a visit signs nobody in. It is recorded only so that [`recover`] can distinguish two cases:
/// the first visit starts the sign-in again, and a return by the Back button must not.
async fn mark_visit_without_cookie(
    visitor: &Visitor,
    state: &ReturnedState,
    state_hash: Hash,
) -> Result<bool, Error> {
    let sessions = visitor.sessions();
    if sessions.is_state_spent(state_hash).await? {
        return Ok(false);
    }

    // A `state` of ours has a part that only our key decrypts. Anyone can invent other values, and
    // they must not fill our database. So they are not recorded, and always count as a first visit.
    if !state.is_issued_by_us() {
        return Ok(true);
    }

    // The browser that has the cookie may still come: for example, an antivirus may have opened the
    // URL first. So `state_hash` must stay unused. We record this visit in the same table, but
    // under another key.
    let visit_hash = hash(&state_hash);
    sessions.spend_state(visit_hash).await
}

/// Handles a callback whose `state` is missing or has the wrong length.
async fn recover_without_state(visitor: &Visitor) -> Result<Outcome, Error> {
    if has_session(visitor).await? {
        Ok(Outcome::SignedIn)
    } else {
        Err(Error::LinkExpired)
    }
}

/// Whether this browser is signed in. `peek` finds the session without counting it as activity.
async fn has_session(visitor: &Visitor) -> Result<bool, Error> {
    Ok(visitor.peek().await?.is_some())
}

fn user_agent(visitor: &Visitor) -> String {
    let header = visitor.header("user-agent").unwrap_or_default();
    header.chars().take(MAX_USER_AGENT_CHARS).collect()
}
