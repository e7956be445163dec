//! The steps that a browser takes: start, come back, log out.

use axum::http::Method;
use tpu_oauth::{Attempt, Secret, Url};

use super::{
    Asker, Visitor,
    cookies::SessionId,
    guards,
    pending::{self, Pending},
};
use crate::{Error, event::Event, sign_ins::STATE_LIFETIME, store::hash};

pub(super) const CALLBACK_PATH: &str = "/auth/callback";
pub(super) const LOGGED_OUT_PATH: &str = "/auth/logged-out";
/// Behind forward auth the proxy names the page in this, as the app's host has none of ours.
pub(super) const PROXY_REDIRECT: &str = "x-auth-request-redirect";
const MAX_USER_AGENT_CHARS: usize = 256;

/// The query that the provider sends the browser back with.
#[derive(Clone, Debug, Default)]
pub struct Callback {
    /// Present if the user agreed.
    pub code: Option<Secret>,
    /// What [`Visitor::begin_sign_in`] sent.
    pub state: Option<Secret>,
    /// Present if they did not.
    pub error: Option<String>,
}

/// A callback that signed nobody in.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{error}")]
#[non_exhaustive]
pub struct CallbackError {
    /// What happened.
    pub error: Error,
    /// Where another try should lead.
    pub return_to: String,
}

pub(super) fn begin(visitor: &Visitor, return_to: Option<&str>, remember: bool) -> Url {
    let mut attempt = Attempt::new(visitor.auth().url(CALLBACK_PATH));
    pending::save(visitor, &mut attempt, &landing(visitor, return_to), remember);
    visitor.sign_ins().client.authorize_url(&attempt)
}

pub(super) async fn finish(visitor: &Visitor, callback: Callback) -> Result<String, CallbackError> {
    // Whoever may throw the reply away must leave the code for the real visit.
    if visitor.asker() == Asker::Speculative || visitor.method() == Method::HEAD {
        return Err(CallbackError { error: Error::SignedOut, return_to: landing(visitor, None) });
    }
    let pending = callback.state.as_ref().and_then(|state| pending::take(visitor, state));
    let return_to = landing(visitor, pending.as_ref().map(|it| &*it.return_to));
    match sign_in(visitor, callback, pending).await {
        Ok(()) => Ok(return_to),
        Err(error) => {
            tracing::info!(?error, "callback refused");
            Event::CallbackRefusal.count();
            Err(CallbackError { error, return_to })
        }
    }
}

pub(super) async fn sign_out(visitor: &Visitor) -> Result<Url, Error> {
    if let Some(user_id) = end_session(visitor).await? {
        tracing::info!(user_id, "logged out");
        Event::Logout.count();
    }
    visitor.send_cookie(visitor.cookies().remove(&visitor.cookies().session));
    Ok(visitor.sign_ins().client.logout_url(&visitor.auth().url(LOGGED_OUT_PATH)))
}

pub(super) fn landing(visitor: &Visitor, wanted: Option<&str>) -> String {
    let config = visitor.auth().config();
    let wanted = wanted.filter(|it| !it.is_empty()).or(visitor.header(PROXY_REDIRECT));
    guards::local_path(&config.origin, wanted.unwrap_or(&config.landing_path))
}

async fn sign_in(
    visitor: &Visitor,
    callback: Callback,
    pending: Option<Pending>,
) -> Result<(), Error> {
    let (sign_ins, cookies) = (visitor.sign_ins(), visitor.cookies());
    let _turn = sign_ins.exchanges.enter(visitor.address()).await?;
    let (state, pending) = match callback.state.zip(pending) {
        Some((state, pending)) if is_first_return(visitor, &state, &pending).await? => {
            (state, pending)
        }
        // The Back button or a bookmark: harmless to someone who is signed in.
        _ => return visitor.peek().await?.map(drop).ok_or(Error::LinkExpired),
    };
    let code = match callback.error.as_deref() {
        None | Some("") => callback.code.ok_or(Error::LinkExpired),
        Some("access_denied") => Err(Error::Declined),
        Some("server_error" | "temporarily_unavailable") => Err(Error::ProviderUnavailable),
        Some(_) => Err(Error::Misconfigured),
    }?;
    let redirect_uri = visitor.auth().url(CALLBACK_PATH);
    let attempt = Attempt { state, verifier: pending.verifier, redirect_uri };
    let user_agent = visitor.header("user-agent").unwrap_or_default();
    let user_agent = user_agent.chars().take(MAX_USER_AGENT_CHARS).collect();
    let sign_in = sign_ins.exchange(&attempt, &code, user_agent, visitor.address()).await?;
    visitor.check_allowed(&sign_in.user)?;

    let (session, user_id) = (SessionId::random(), sign_in.user.user_id);
    let is_remembered = sign_ins.config.remember.decide(pending.remember);
    sign_ins.start(session.row_id(), sign_in, is_remembered).await?;
    end_session(visitor).await?;
    visitor.send_cookie(cookies.set_session(&cookies.session, session, is_remembered));
    tracing::info!(user_id, "signed in");
    Event::SignIn.count();
    Ok(())
}

/// Whether the browser is back in time, and for the first time with this `state`.
async fn is_first_return(
    visitor: &Visitor,
    state: &Secret,
    pending: &Pending,
) -> Result<bool, Error> {
    let (sign_ins, state) = (visitor.sign_ins(), hash(state.expose().as_bytes()));
    let now = sign_ins.now();
    Ok(now - pending.started_at < STATE_LIFETIME && sign_ins.store.use_state(state, now).await?)
}

/// Deletes the sign-in that this request's cookie names, and returns whose it was.
async fn end_session(visitor: &Visitor) -> Result<Option<i64>, Error> {
    let Some((name, session)) = visitor.session() else { return Ok(None) };
    let (sign_ins, id) = (visitor.sign_ins(), session.row_id());
    let owner = sign_ins.changing(Some(id), sign_ins.store.remove(id)).await?;
    // A cookie without the port has only now proved to be ours.
    if owner.is_some() && name != visitor.cookies().session {
        visitor.send_cookie(visitor.cookies().remove(name));
    }
    Ok(owner)
}
