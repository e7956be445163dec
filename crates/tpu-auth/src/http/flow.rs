//! The steps that a browser takes: start, come back, log out.

use std::sync::Arc;

use axum::http::Method;
use tpu_oauth::{Attempt, Secret, Url};

use super::{
    Asker, Visitor,
    cookies::SessionId,
    guards,
    pending::{self, Pending, Returned, Start},
};
use crate::{Error, event::Event, session::SignIns, store::hash};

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
    pub(super) refused_account: Option<super::RefusedAccount>,
}

pub(super) fn begin(visitor: &Visitor, return_to: Option<&str>, start: Start) -> Url {
    let mut attempt = Attempt::new(visitor.auth().url(CALLBACK_PATH));
    pending::save(visitor, &mut attempt, &landing(visitor, return_to), start);
    visitor.sign_ins().client.authorize_url(&attempt)
}

pub(super) async fn finish(
    visitor: &Visitor,
    mut callback: Callback,
) -> Result<String, CallbackError> {
    // Whoever may throw the reply away must leave the code for the real visit.
    if visitor.asker() == Asker::Speculative || visitor.method() == Method::HEAD {
        return Err(CallbackError {
            error: Error::SignedOut,
            return_to: landing(visitor, None),
            refused_account: None,
        });
    }
    let returned = callback
        .state
        .take()
        .and_then(|state| pending::take(visitor, state));
    let return_to = landing(
        visitor,
        returned.as_ref().and_then(|it| it.return_to.as_deref()),
    );
    match come_back(visitor, callback, returned).await {
        Ok(Next::Link) => Ok(return_to),
        Ok(Next::Restart) => {
            tracing::info!("no live pending sign-in; starting again");
            Ok(begin(visitor, Some(&return_to), Start::Restart).into())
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

pub(super) async fn sign_out(visitor: &Visitor, switch_to: Option<&str>) -> Result<Url, Error> {
    end_session(visitor, |user_id| {
        tracing::info!(user_id, "logged out");
        Event::Logout.count();
    })
    .await?;
    visitor.send_cookie(visitor.cookies().remove(&visitor.cookies().session));
    let mut back = visitor.auth().url(LOGGED_OUT_PATH);
    if let Some(link) = switch_to {
        back.query_pairs_mut()
            .append_pair("switch_to", &visitor.auth().local_path(link));
    }
    Ok(visitor.sign_ins().client.logout_url(&back))
}

pub(super) fn landing(visitor: &Visitor, wanted: Option<&str>) -> String {
    let config = visitor.auth().config();
    let wanted = wanted
        .filter(|it| !it.is_empty())
        .or(visitor.header(PROXY_REDIRECT));
    guards::local_path(&config.origin, wanted.unwrap_or(&config.landing_path))
}

enum Next {
    Link,
    Restart,
}

/// A code is exchanged only on its state's first return, in time, to the browser that started it.
async fn come_back(
    visitor: &Visitor,
    callback: Callback,
    returned: Option<Returned>,
) -> Result<Next, Error> {
    let Some(Returned {
        state,
        is_restart,
        is_ours,
        pending,
        ..
    }) = returned
    else {
        return visitor
            .peek()
            .await?
            .map(|_| Next::Link)
            .ok_or(Error::LinkExpired);
    };
    let sign_ins = visitor.sign_ins();
    let _turn = sign_ins.exchanges.enter(visitor.address()).await?;
    let (now, has_cookie) = (sign_ins.now(), pending.is_some());
    let is_first = is_first_return(sign_ins, &state, has_cookie, is_ours).await?;
    if let Some(pending) = pending.filter(|it| is_first && it.is_live(now)) {
        return sign_in(visitor, code_of(callback)?, state, pending)
            .await
            .map(|()| Next::Link);
    }
    if visitor.peek().await?.is_some() {
        return Ok(Next::Link);
    }
    // Our reply removes the cookie, so a person who still has it has reloaded before that came.
    let is_reload = has_cookie && visitor.asker() == Asker::Person;
    if !is_first && !is_reload {
        // The Back button or a bookmark, perhaps after a logout.
        return Err(Error::LinkExpired);
    }
    code_of(callback)?;
    match (is_restart, has_cookie) {
        (false, _) if visitor.can_sign_in() => Ok(Next::Restart),
        (true, false) => Err(Error::CookiesRefused),
        _ => Err(Error::LinkExpired),
    }
}

/// A return with no cookie is recorded apart, or a link scanner could use the state up.
async fn is_first_return(
    sign_ins: &SignIns,
    state: &Secret,
    has_cookie: bool,
    is_ours: bool,
) -> Result<bool, Error> {
    let (store, now, state) = (
        &sign_ins.store,
        sign_ins.now(),
        hash(state.expose().as_bytes()),
    );
    if has_cookie {
        return store.use_state(state, now).await;
    }
    if store.is_state_used(state).await? {
        return Ok(false);
    }
    // Anyone can make up a state, so only one that we issued is recorded.
    Ok(!is_ours || store.use_state(hash(&state), now).await?)
}

fn code_of(callback: Callback) -> Result<Secret, Error> {
    match callback.error.as_deref() {
        None | Some("") => callback.code.ok_or(Error::LinkExpired),
        Some("access_denied") => Err(Error::Declined),
        Some("server_error" | "temporarily_unavailable") => Err(Error::ProviderUnavailable),
        Some(_) => Err(Error::Misconfigured),
    }
}

async fn sign_in(
    visitor: &Visitor,
    code: Secret,
    state: Secret,
    pending: Pending,
) -> Result<(), Error> {
    let (sign_ins, cookies) = (visitor.sign_ins(), visitor.cookies());
    let redirect_uri = visitor.auth().url(CALLBACK_PATH);
    let attempt = Attempt {
        state,
        verifier: pending.verifier,
        redirect_uri,
    };
    let user_agent = visitor.header("user-agent").unwrap_or_default();
    let user_agent = user_agent.chars().take(MAX_USER_AGENT_CHARS).collect();
    let sign_in = sign_ins
        .exchange(&attempt, &code, user_agent, visitor.address())
        .await?;
    visitor.check_allowed(&sign_in.user)?;

    let (session, user_id) = (SessionId::random(), sign_in.user.user_id);
    let is_remembered = sign_ins.config.remember.decide(pending.remember);
    sign_ins
        .start(session.row_id(), sign_in, is_remembered)
        .await?;
    end_session(visitor, drop).await?;
    visitor.send_cookie(cookies.set_session(&cookies.session, session, is_remembered));
    tracing::info!(user_id, "signed in");
    Event::SignIn.count();
    Ok(())
}

/// Deletes the sign-in that this request's cookie names, and tells `report` whose it was.
async fn end_session(visitor: &Visitor, report: fn(i64)) -> Result<(), Error> {
    let Some((name, session)) = visitor.session() else {
        return Ok(());
    };
    let id = session.row_id();
    let remove = move |it: Arc<SignIns>| async move { Ok(it.store.remove(id).await?.map(report)) };
    let has_ended = visitor.sign_ins().change(Some(id), remove).await?.is_some();
    // A cookie without the port has only now proved to be ours.
    if has_ended && name != visitor.cookies().session {
        visitor.send_cookie(visitor.cookies().remove(name));
    }
    Ok(())
}
