//! The steps that a browser takes: start, come back, log out.

use std::sync::Arc;

use tpu_oauth::{Attempt, Secret, Url};

use crate::{
    Error, Visitor,
    config::millis,
    error::count,
    guards,
    keys::hash,
    pending::{self, Pending},
    sign_in::{Grant, Row, SignIn},
    store::id_of,
};

pub(crate) const CALLBACK_PATH: &str = "/auth/callback";
pub(crate) const LOGGED_OUT_PATH: &str = "/auth/logged-out";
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

impl Visitor {
    /// Starts a sign-in and returns the provider's page to send the browser to. A `return_to` that
    /// is not a page of this app becomes `/`.
    pub fn begin_sign_in(&self, return_to: Option<&str>) -> Url {
        let core = self.core();
        let return_to = self.landing(return_to);
        let attempt = Attempt::new(core.url(CALLBACK_PATH));
        self.remember_attempt(&attempt, &return_to);
        core.client.authorize_url(&attempt)
    }

    /// Exchanges the code, stores the sign-in under a new session id, and returns the page to go to.
    ///
    /// # Errors
    /// If the callback is declined, forged, expired or used, or the provider or the store fails.
    pub async fn finish_sign_in(&self, callback: Callback) -> Result<String, CallbackError> {
        let pending = callback.state.as_ref().and_then(|state| self.take_attempt(state));
        let return_to = self.landing(pending.as_ref().map(|it| &*it.return_to));
        let outcome = match self.spend(callback.state, pending).await {
            Ok(Some(attempt)) => self.admit(&attempt, callback.code, callback.error).await,
            // The Back button or a bookmark: harmless to someone who is signed in.
            Ok(None) => self.peek().await.and_then(|it| it.map(drop).ok_or(Error::LinkExpired)),
            Err(error) => Err(error),
        };
        match outcome {
            Ok(()) => Ok(return_to),
            Err(error) => {
                tracing::info!(?error, "callback refused");
                count("callback_refusal");
                Err(CallbackError { error, return_to })
            }
        }
    }

    /// Ends the sign-in here, if there is one, and returns the provider's logout page.
    ///
    /// # Errors
    /// [`Error::StoreUnavailable`]. The cookie then stays, so that the user can try again.
    pub async fn sign_out(&self) -> Result<Url, Error> {
        let core = self.core();
        if let Some(user_id) = self.end_session().await? {
            tracing::info!(user_id, "logged out");
            count("logout");
        }
        self.send_cookie(core.cookies.remove(&core.cookies.session));
        Ok(core.client.logout_url(&core.url(LOGGED_OUT_PATH)))
    }

    /// Behind forward auth the proxy names the page, as the app's host has none of ours.
    fn landing(&self, wanted: Option<&str>) -> String {
        let config = &self.core().config;
        let wanted = wanted.filter(|it| !it.is_empty()).or(self.header("x-auth-request-redirect"));
        guards::local_path(&config.origin, wanted.unwrap_or(&config.landing_path))
    }

    /// The attempt, if this browser started it, lately, and has not come back with it before.
    async fn spend(
        &self,
        state: Option<Secret>,
        pending: Option<Pending>,
    ) -> Result<Option<Attempt>, Error> {
        let (Some(state), Some(pending)) = (state, pending) else { return Ok(None) };
        let (core, now) = (self.core(), self.core().now());
        let _turn = core.exchanges.enter(self.address()).await?;
        let is_good = now - pending.started_at < pending::LIFETIME
            && core.store.spend_state(hash(state.expose().as_bytes()), now).await?;
        let redirect_uri = core.url(CALLBACK_PATH);
        Ok(is_good.then_some(Attempt { state, verifier: pending.verifier, redirect_uri }))
    }

    async fn admit(
        &self,
        attempt: &Attempt,
        code: Option<Secret>,
        error: Option<String>,
    ) -> Result<(), Error> {
        let code = match error.as_deref() {
            None | Some("") => code.ok_or(Error::LinkExpired),
            Some("access_denied") => Err(Error::Declined),
            Some("server_error" | "temporarily_unavailable") => Err(Error::ProviderUnavailable),
            Some(_) => Err(Error::Misconfigured),
        }?;
        let core = self.core();
        let _turn = core.exchanges.enter(self.address()).await?;
        let sign_in = self.exchange(attempt, &code).await?;
        self.check_allowed(&sign_in.user)?;

        let (user_id, now) = (sign_in.user.user_id, core.now());
        let sign_in = Arc::new(sign_in);
        let row = Row { created_at: now, seen_at: now, version: 0, lease: 0, sign_in };
        let session = core.store.start_session(row).await?;
        self.end_session().await?;
        let lifetime = millis(core.config.max_session_age);
        self.send_cookie(core.cookies.set(&core.cookies.session, &session.to_string(), lifetime));
        tracing::info!(user_id, "signed in");
        count("sign_in");
        Ok(())
    }

    async fn exchange(&self, attempt: &Attempt, code: &Secret) -> Result<SignIn, Error> {
        let (core, client) = (self.core(), &self.core().client);
        let failed = |error| Error::of_provider(error, Error::LinkExpired, None);
        let asked_at = core.now();
        let tokens = client.exchange(attempt, &attempt.state, code).await.map_err(failed)?;
        let token = &tokens.access_token;
        let (user, token_info) = tokio::join!(client.user(token), client.check_token(token));
        let user_agent = self.header("user-agent").unwrap_or_default();
        Ok(SignIn {
            user: user.map_err(failed)?,
            grant: Grant::new(&tokens, asked_at, core.now()),
            renewals: 0,
            // The token has just worked, so its details can wait for the next round.
            token_info: token_info.map_err(failed).ok(),
            checked_at: asked_at,
            failures: 0,
            retry_at: 0,
            user_agent: user_agent.chars().take(MAX_USER_AGENT_CHARS).collect(),
            address: self.address(),
        })
    }

    /// Deletes the sign-in that this request's cookie names, and returns whose it was.
    async fn end_session(&self) -> Result<Option<i64>, Error> {
        let Some(id) = self.session_id().map(id_of) else { return Ok(None) };
        let owner = self.core().store.remove(id).await;
        self.core().rows.forget(Some(id));
        owner
    }
}
