//! [`SessionManager`]: everything that the `http` layer may do with sessions.
//!
//! TPU is the university, whose sign-on server is our OAuth *provider*. The manager does not decide
//! when to call it. It loads a session, asks [`policy`] what to do, and does it. A refresh or a
//! recheck (asking TPU whether the token still works) is handed to [`SingleFlight`], which runs the
//! code of the `refresh` module in a task of its own.
//!
//! The *store* is the database, and the *repository* is the store with a cache in front of it.
//!
//! A session ends in one of these ways:
//!
//! - The user logs out, signs in again in the same browser, or ends it from another device. Those
//!   methods are below. An administrator can end it too, with [`Admin`](super::Admin).
//! - It passes [`Config::idle_timeout`] or [`Config::max_session_age`]. The repository then no
//!   longer returns it, and a timer deletes it.
//! - The app is set up for another provider or OAuth client. The repository no longer returns it.
//! - TPU refuses its tokens. The `refresh` module decides that.
//! - The user has too many sessions, and the store drops the one that was used longest ago.
//!
//! An outage at TPU does not end a session, with a few exceptions, such as a refresh whose reply is
//! lost. `docs/security.md` lists them, under "What cannot be promised".

use std::{net::IpAddr, sync::Arc, time::Duration};

use tokio::{
    sync::SemaphorePermit,
    time::{Instant, sleep, timeout, timeout_at},
};
use tokio_util::sync::CancellationToken;
use tpu_oauth::{Attempt, Client, Secret};

use super::{
    admin::{self, Device, Viewer},
    bearer::{BearerChecker, TokenOwner},
    exchange,
    ip_limiter::IpLimiter,
    maintenance,
    policy::{self, IdentityDecision, Reason, TokenDecision},
    provider::Provider,
    refresh::Refresher,
    repository::Repository,
    single_flight::SingleFlight,
    token_guard::{TokenGuard, TokenGuards},
};
use crate::{
    Config, Error, Keys, OpenError,
    clock::Millis,
    crypto::Hash,
    event::Event,
    signal,
    store::{self, RowId, Selection, Session, SessionData},
};

/// How long a shutdown may take. By default, a refresh waits up to a minute for TPU, and then its
/// tokens must be saved.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(70);

/// The sessions of one app in one process.
///
/// Its methods find a session by a [`RowId`], which is a hash of the id in the session cookie.
pub(crate) struct SessionManager {
    config: Arc<Config>,
    repository: Arc<Repository>,
    provider: Arc<Provider>,
    single_flight: Arc<SingleFlight>,
    token_guards: Arc<TokenGuards>,
    bearer_checker: BearerChecker,
    callback_limiter: IpLimiter,
    /// Cancelled by a stop signal, or by [`SessionManager::close`].
    stop: CancellationToken,
}

/// A session that a request may be served from.
pub(crate) struct ResolvedSession {
    pub session: Session,
    /// Present if the access token expires soon. The guard marks the token as in use. The request
    /// keeps it while it runs, and the token is refreshed in the background when the last guard is
    /// dropped.
    pub token_guard: Option<TokenGuard>,
}

/// Serving a request: who is the user, and what is their token?
impl SessionManager {
    /// Finds the session for a request, and rechecks it with TPU if that is due.
    ///
    /// Returns `None` if the session has ended. `is_activity` says whether the user caused the
    /// request, because only such a request restarts the idle timeout.
    pub async fn resolve(
        &self,
        id: RowId,
        is_activity: bool,
    ) -> Result<Option<ResolvedSession>, Error> {
        let Some(mut session) = self.repository.get(id).await? else {
            return Ok(None);
        };

        match policy::for_identity(&session, &self.config, self.now()) {
            IdentityDecision::Serve => {}
            IdentityDecision::ServeAndRecheck => {
                self.single_flight
                    .start_in_background(id, Reason::Scheduled);
            }
            IdentityDecision::WaitForRecheck => {
                // `Box::pin` keeps this rarely used future on the heap, so every request's future
                // stays small.
                let Some(rechecked) = Box::pin(self.wait_for_recheck(id, session)).await? else {
                    return Ok(None);
                };
                session = rechecked;
            }
        }

        let now = self.now();
        if is_activity {
            self.repository.record_activity(id, &session, now).await;
        }
        if policy::is_unconfirmed(&session, &self.config, now) {
            Event::Unconfirmed.count();
            return Err(Error::ProviderUnavailable);
        }

        let mut token_guard = None;
        if policy::should_refresh_early(&session.data, now) {
            let guard = self.guard_token(id);
            guard.refresh_on_release(Reason::TokenExpiring(session.data.refresh_count));
            token_guard = Some(guard);
        }
        Ok(Some(ResolvedSession {
            session,
            token_guard,
        }))
    }

    /// Returns the session with an access token that is safe to use, after a refresh if necessary.
    pub async fn with_valid_token(&self, id: RowId) -> Result<Session, Error> {
        let session = self.repository.get(id).await?.ok_or(Error::SignedOut)?;
        let has_task = self.single_flight.is_running(id);

        match policy::for_token(&session, has_task, self.now()) {
            TokenDecision::Serve => Ok(session),
            TokenDecision::Unavailable => Err(Error::ProviderUnavailable),
            TokenDecision::WaitForRefresh => {
                let reason = Reason::TokenExpiring(session.data.refresh_count);
                let refreshed = self.wait_for_new_token(id, reason).await;

                // If TPU has failed and the old token still has time left, we return the old token.
                let has_tpu_failed = matches!(
                    refreshed,
                    Err(Error::ProviderUnavailable | Error::Misconfigured)
                );
                if has_tpu_failed && policy::is_token_usable(&session.data, self.now()) {
                    return Ok(session);
                }
                refreshed
            }
        }
    }

    /// Refreshes the tokens now, because the user or the app has asked for it.
    ///
    /// `seen` is the session as the caller has read it. Callers who saw the same token share one
    /// refresh.
    pub async fn refresh(&self, id: RowId, seen: &Session) -> Result<Session, Error> {
        if seen.data.tokens.refresh_token.is_none() {
            tracing::warn!(
                user_id = seen.user_id(),
                "the provider gave no refresh token"
            );
            return Err(Error::Misconfigured);
        }
        if !policy::may_request_refresh(&seen.data, self.now()) {
            return Err(Error::Busy);
        }
        let reason = Reason::Requested(seen.data.refresh_count);
        self.wait_for_new_token(id, reason).await
    }

    /// Gets a newer token than the one in `seen`, which TPU's REST API has answered with 401.
    ///
    /// Returns [`Error::Misconfigured`] if a new token would not help.
    pub async fn replace_token_refused_by_api(
        &self,
        id: RowId,
        seen: &Session,
    ) -> Result<Session, Error> {
        let reason = Reason::RefusedByApi(seen.data.refresh_count);
        self.wait_for_new_token(id, reason).await
    }

    /// Waits for a permit, and then runs one call to TPU's REST API.
    ///
    /// The wait ends if the request is `abandoned`. Leptos finishes such a page, and its call would
    /// otherwise keep a place in the queue for nobody.
    pub async fn call_rest_api<Call: Future>(
        &self,
        abandoned: &CancellationToken,
        call: impl FnOnce(Client) -> Call,
    ) -> Result<Call::Output, Error> {
        let wait_limit = self.client().config().timeout;
        let permit = tokio::select! {
            biased;
            permit = self.provider.permits().for_rest_api() => permit?,
            () = abandoned.cancelled() => return Err(Error::ProviderUnavailable),
            () = sleep(wait_limit) => return Err(Error::ProviderUnavailable),
        };
        // `Box::pin` allocates this large future only now, so a waiting request takes little memory.
        Ok(Box::pin(call(permit.client())).await)
    }

    /// Marks the session's access token as in use. A refresh may revoke that token, so a refresh
    /// that is not urgent yet waits until every returned guard has been dropped.
    pub fn guard_token(&self, id: RowId) -> TokenGuard {
        self.token_guards.acquire(id)
    }

    /// Finds a session without calling TPU and without recording activity.
    pub async fn find(&self, id: RowId) -> Result<Option<Session>, Error> {
        self.repository.get(id).await
    }

    /// Finds out whose token a mobile app or a service has sent in place of a cookie.
    pub async fn check_bearer_token(
        &self,
        token: &Secret,
        address: Option<IpAddr>,
    ) -> Result<Option<Arc<TokenOwner>>, Error> {
        self.bearer_checker.check(token, address).await
    }

    /// Waits a limited time for a recheck, and returns the session as it is afterwards.
    async fn wait_for_recheck(
        &self,
        id: RowId,
        session: Session,
    ) -> Result<Option<Session>, Error> {
        let now = self.now();
        let priority = policy::recheck_priority(&session, &self.config, now);
        let Some(task) = self
            .single_flight
            .start_or_join(id, Reason::Scheduled, priority)
        else {
            // TPU is failing, so calls to it are paused. We continue with the session as it is
            // stored.
            return Ok(Some(session));
        };

        let wait_limit = policy::recheck_wait_limit(
            &session,
            priority,
            task.is_in_background,
            self.client().config().timeout,
        );
        // The task stores its result in the session, so its return value is not needed here.
        let _ = timeout_at(task.started_at + wait_limit, task.outcome()).await;
        self.repository.get(id).await
    }

    /// Waits until the session has a newer token than the one that `reason` is about.
    async fn wait_for_new_token(&self, id: RowId, reason: Reason) -> Result<Session, Error> {
        let deadline = Instant::now() + self.client().config().timeout;
        loop {
            let task = self
                .single_flight
                .start_or_join(id, reason, reason.priority());
            let task = task.ok_or(Error::ProviderUnavailable)?;
            let has_same_reason = task.reason == reason;
            let outcome = timeout_at(deadline, task.outcome()).await;

            let session = self.repository.get(id).await?.ok_or(Error::SignedOut)?;
            if reason.is_token_replaced(&session.data) {
                return Ok(session);
            }

            // There is no new token. If the task has failed or taken too long, that is the reason.
            let task_result = outcome.map_err(|_elapsed| Error::ProviderUnavailable)?;
            task_result?;
            if !has_same_reason {
                // We have joined a task with another job, such as a recheck. Ours starts next.
                continue;
            }
            if session.data.failures > 0 {
                // The task did not call TPU, because the session is in its backoff (the pause after
                // a failed call).
                return Err(Error::ProviderUnavailable);
            }
            if matches!(reason, Reason::RefusedByApi(_)) {
                // The task has kept the token, because the sign-on server has accepted it within
                // the last minute. So the REST API must be refusing our API key.
                tracing::warn!("the REST API refuses a token that works; check the API key");
                return Err(Error::Misconfigured);
            }
            // The task has stored no new token, for example because another process changed the
            // session meanwhile. We try again, until the deadline.
        }
    }
}

/// Signing in: the steps of the OAuth callback.
impl SessionManager {
    /// Waits until this IP address may run one more callback. Keep the permit until the callback
    /// ends.
    pub async fn callback_permit(
        &self,
        address: Option<IpAddr>,
    ) -> Result<SemaphorePermit<'_>, Error> {
        self.callback_limiter.acquire(address).await
    }

    /// Records that an OAuth `state` has come back. Returns `false` if it has come back before.
    pub async fn spend_state(&self, state: Hash) -> Result<bool, Error> {
        self.repository.store().spend_state(state, self.now()).await
    }

    /// Whether an OAuth `state` has come back before.
    pub async fn is_state_spent(&self, state: Hash) -> Result<bool, Error> {
        self.repository.store().is_state_spent(state).await
    }

    /// Trades an authorization code for tokens, and asks TPU whose they are. Nothing is stored yet.
    pub async fn exchange_code(
        &self,
        attempt: &Attempt,
        code: &Secret,
        user_agent: String,
        address: Option<IpAddr>,
    ) -> Result<SessionData, Error> {
        exchange::exchange_code(&self.provider, attempt, code, user_agent, address).await
    }

    /// Stores a new session, and ends the one that it replaces. Returns whether that one existed.
    ///
    /// `is_remembered` says whether the new session's cookie is kept after the browser closes.
    pub async fn create(
        &self,
        id: RowId,
        data: SessionData,
        is_remembered: bool,
        replaced: Option<RowId>,
    ) -> Result<bool, Error> {
        let session = Session::new(data, is_remembered, self.now());
        self.repository.insert(id, &session, replaced).await
    }
}

/// Changing and ending sessions. A session is ended even if the user closes the window meanwhile.
impl SessionManager {
    /// Ends a session because its user logs out. Returns whether the session existed.
    pub async fn log_out(&self, id: RowId) -> Result<bool, Error> {
        self.repository.log_out(id).await
    }

    /// Ends a session if it belongs to this user. Returns how many were ended: 0 or 1.
    pub async fn end_own(&self, user_id: i64, id: RowId) -> Result<u64, Error> {
        self.repository.end(Selection::Own { user_id, id }).await
    }

    /// Ends all of a user's sessions except `kept`. Returns how many were ended.
    pub async fn end_others(&self, user_id: i64, kept: RowId) -> Result<u64, Error> {
        let kept = Some(kept);
        self.repository
            .end(Selection::OfUser { user_id, kept })
            .await
    }

    /// Whether a session was ended by a logout, from another device, or by an administrator.
    pub async fn was_ended_on_purpose(&self, id: RowId) -> Result<bool, Error> {
        // `Box::pin` keeps the read's future on the heap, so the caller's future stays small.
        Box::pin(self.repository.store().was_ended_on_purpose(id)).await
    }

    /// Lists a user's sessions, with `current` first.
    pub async fn list(&self, user_id: i64, current: RowId) -> Result<Vec<Device>, Error> {
        let store = self.repository.store();
        let viewer = Viewer {
            session: current,
            issuer: self.provider.issuer(),
        };
        admin::list_devices(store, &self.config, Some(user_id), Some(viewer)).await
    }

    /// Records whether the session's cookie is kept after the browser closes. Returns whether the
    /// session exists.
    pub async fn set_remembered(&self, id: RowId, is_remembered: bool) -> Result<bool, Error> {
        self.repository.set_remembered(id, is_remembered).await
    }

    /// Reads the app's own session data, still encrypted.
    pub async fn app_data(&self, id: RowId) -> Result<Option<Vec<u8>>, Error> {
        self.repository.store().app_data(id).await
    }

    /// Replaces the app's own session data. Returns whether the session exists.
    pub async fn set_app_data(&self, id: RowId, sealed: &[u8]) -> Result<bool, Error> {
        self.repository.store().set_app_data(id, sealed).await
    }
}

/// Starting, stopping, and the settings.
impl SessionManager {
    /// Opens the database, puts the parts together, and starts the timers.
    pub async fn open(client: Client, config: Config) -> Result<Self, OpenError> {
        Event::register_all();
        let store = store::open_to_serve(&config).await?;
        let config = Arc::new(config);

        let stop = signal::STOP.child_token();
        let provider = Arc::new(Provider::new(client, &config, stop.clone()));
        let repository = Arc::new(Repository::new(store, config.clone(), provider.issuer()));
        let refresher = Refresher::new(repository.clone(), provider.clone(), config.clone());
        let single_flight = Arc::new(SingleFlight::new(refresher, provider.clone()));
        maintenance::start(&repository, &config);

        Ok(Self {
            token_guards: Arc::new(TokenGuards::new(single_flight.clone())),
            bearer_checker: BearerChecker::new(provider.clone(), config.clone()),
            callback_limiter: IpLimiter::new(),
            stop,
            config,
            repository,
            provider,
            single_flight,
        })
    }

    /// Drops the work that has not called TPU, saves the work that has, and closes the database.
    pub async fn close(&self) {
        self.stop.cancel();
        self.repository.begin_closing();

        let finish = async {
            // The store logs a failed flush, and nothing more can be done about it now.
            let _ = tokio::join!(
                self.single_flight.finish(),
                self.repository.flush_activity()
            );
            self.repository.store().close().await;
        };
        if timeout(SHUTDOWN_TIMEOUT, finish).await.is_err() {
            tracing::error!("gave up waiting for TPU or the database; some changes are not saved");
        }
    }

    /// Whether a new session could be stored right now.
    pub async fn is_ready(&self) -> bool {
        self.repository.store().is_ready().await
    }

    /// Whether no refresh or recheck is in progress.
    pub fn is_idle(&self) -> bool {
        self.single_flight.is_idle()
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    /// The OAuth client, for its settings and for building TPU's URLs. A call needs a permit.
    pub fn client(&self) -> &Client {
        self.provider.client()
    }

    /// The encryption keys, which also protect the cookie of a sign-in that is in progress.
    pub fn keys(&self) -> &Keys {
        self.repository.store().keys()
    }

    pub fn now(&self) -> Millis {
        self.config.clock.now()
    }
}
