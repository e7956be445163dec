//! Refreshes or rechecks one session with TPU, and stores the result.
//!
//! We infer that TPU rotates refresh tokens ([RFC 9700 §4.14.2]): each one works once, and a second
//! use is refused. Three things keep two refreshes from sending the same token:
//!
//! 1. In one process, `single_flight` runs one task for each session, and requests share that task.
//! 2. Between processes, the task first takes the session's *lease*: a lock in its database row.
//! 3. The task gets the lease only if the row has not changed since the task read it. If another
//!    process has refreshed meanwhile, the task sees the new token, and does nothing.
//!
//! A recheck takes the same lease, so it never tests a token that a refresh has just revoked.
//!
//! TPU ends a session in two cases only:
//!
//! - TPU refuses the refresh token, or the access token no longer works and TPU never gave a
//!   refresh token.
//! - TPU refuses two new access tokens in a row, while it accepts the token of another session.
//!
//! Any other failure counts as an outage: the session stays, and a later request tries again. If
//! TPU did refresh and only its reply was lost, that later try is refused, and the user must sign
//! in.
//!
//! [RFC 9700 §4.14.2]: https://www.rfc-editor.org/rfc/rfc9700#section-4.14.2

use std::sync::Arc;

use tpu_oauth::Cause;

use super::{
    lease,
    permits::Permit,
    policy::{self, Call, Reason},
    provider::{Failure, Provider},
    repository::Repository,
};
use crate::{
    Config, Error,
    event::Event,
    store::{RowId, Session},
};

/// Runs the refreshes and rechecks of this process.
pub(super) struct Refresher {
    repository: Arc<Repository>,
    provider: Arc<Provider>,
    config: Arc<Config>,
}

impl Refresher {
    pub fn new(repository: Arc<Repository>, provider: Arc<Provider>, config: Arc<Config>) -> Self {
        Self {
            repository,
            provider,
            config,
        }
    }

    /// Takes the session's lease, and makes the calls that `reason` needs.
    ///
    /// The permit comes before the lease, so that no lease is held by a task that is waiting for a
    /// permit.
    ///
    /// `Ok` means that no call or write has failed. The session may have ended, so read it again.
    pub async fn run(&self, id: RowId, reason: Reason, permit: Permit) -> Result<(), Error> {
        let outcome = self.run_under_lease(id, reason, permit).await;
        // This task or another process has changed the session, so the cached copy is out of date.
        self.repository.remove_from_cache(id);
        outcome
    }

    async fn run_under_lease(
        &self,
        id: RowId,
        reason: Reason,
        permit: Permit,
    ) -> Result<(), Error> {
        let is_needed = |session: &Session| {
            policy::is_still_needed(reason, session, &self.config, self.provider.now())
        };
        let Some(session) = lease::acquire(&self.repository, id, is_needed).await? else {
            return Ok(());
        };

        let leased = LeasedSession {
            repository: &self.repository,
            provider: &self.provider,
            config: &self.config,
            id,
            reason,
            session,
        };
        // The heartbeat tells other processes that we are still working. If we crash, it stops, and
        // another process can take the lease. `send_heartbeats` loops until `update` has finished.
        tokio::select! {
            outcome = leased.update(permit) => outcome,
            never = lease::send_heartbeats(&self.repository, id) => match never {},
        }
    }
}

/// A session whose lease this task holds.
struct LeasedSession<'a> {
    repository: &'a Repository,
    provider: &'a Provider,
    config: &'a Config,
    id: RowId,
    reason: Reason,
    session: Session,
}

/// What has caused a refresh.
#[derive(PartialEq)]
enum Trigger {
    /// The token expires soon, the sign-on server has refused it, or someone wants a new one.
    Usual,
    /// Only the REST API has refused the token. The new tokens are marked, so that the REST API
    /// cannot cause a second refresh of them.
    ApiRefusal,
}

/// Why a refresh or a recheck did not succeed.
enum Problem {
    /// TPU no longer accepts this session.
    Revoked(tpu_oauth::Error),
    /// TPU gave no answer that we can trust.
    Outage(Failure),
    /// The stored session was deleted or changed meanwhile, for example by a logout.
    SessionChanged,
}

impl LeasedSession<'_> {
    /// Calls TPU, and then keeps or ends the session according to the answer.
    async fn update(mut self, permit: Permit) -> Result<(), Error> {
        let now = self.provider.now();
        if matches!(self.reason, Reason::Requested(_)) {
            policy::count_requested_refresh(self.session.data_mut(), now);
        }

        let result = match policy::first_call(self.reason, &self.session.data, now) {
            Call::Refresh => self.refresh(&permit, Trigger::Usual).await,
            Call::Recheck => self.recheck(&permit).await,
        };
        if let Err(Problem::Outage(failure)) = result {
            // The circuit breaker must know of this before the next task gets the permit.
            self.provider
                .record_failure(Some(self.session.user_id()), failure);
        }
        drop(permit);

        match result {
            Ok(()) => {
                self.save_and_release_lease().await;
                Ok(())
            }
            Err(Problem::Outage(failure)) => {
                self.start_backoff(failure);
                self.save_and_release_lease().await;
                Err(Error::of_provider(
                    failure.error,
                    Error::ProviderUnavailable,
                ))
            }
            Err(Problem::Revoked(cause)) => self.end_session(cause).await,
            // Our copy is out of date, and saving it could undo a logout.
            Err(Problem::SessionChanged) => Ok(()),
        }
    }

    /// Trades the refresh token for new tokens, saves them, and confirms that they work.
    async fn refresh(&mut self, permit: &Permit, trigger: Trigger) -> Result<(), Problem> {
        let Some(refresh_token) = self.session.refresh_token() else {
            return Err(Problem::Revoked(tpu_oauth::Error::Rejected(
                Cause::DeadToken,
            )));
        };

        let asked_at = self.provider.now();
        let tokens = match permit.refresh(&refresh_token).await {
            Ok(tokens) => tokens,
            Err(failure) if failure.is_rejection() => return Err(Problem::Revoked(failure.error)),
            Err(failure) => return Err(Problem::Outage(failure)),
        };
        tracing::info!(user_id = self.session.user_id(), "token refreshed");
        Event::Refresh.count();

        let data = self.session.data_mut();
        data.tokens = policy::schedule_tokens(&tokens, asked_at, self.provider.now());
        data.tokens.is_result_of_api_refusal = trigger == Trigger::ApiRefusal;
        data.refresh_count += 1;
        data.token_info = None;

        // In a crowd, another session's token matters more than a recheck of this one. `update`
        // saves the tokens next, and a later request starts the recheck when it is due.
        let may_wait =
            policy::may_recheck_later(self.reason, &self.session, self.config, self.provider.now());
        if may_wait && permit.spare().is_none() {
            self.provider.record_success();
            return Ok(());
        }

        // The old tokens may no longer work, so we save the new ones before anything else can fail.
        // If the database is down, `save` keeps trying. `false` means that the row has changed.
        let is_saved = self.repository.save(self.id, &mut self.session).await;
        if !is_saved {
            return Err(Problem::SessionChanged);
        }

        match self.confirm_access_token(permit).await {
            Ok(()) => Ok(()),
            Err(failure) if failure.is_rejection() => {
                Err(self.judge_refused_new_token(permit, failure).await)
            }
            Err(failure) => Err(Problem::Outage(failure)),
        }
    }

    /// Asks TPU whether the access token still works, and refreshes it if it does not.
    async fn recheck(&mut self, permit: &Permit) -> Result<(), Problem> {
        let result = self.confirm_access_token(permit).await;
        let data = &self.session.data;

        match result {
            Ok(()) if policy::should_refresh_accepted_token(self.reason, data) => {
                self.refresh(permit, Trigger::ApiRefusal).await
            }
            Ok(()) => Ok(()),
            Err(failure) if failure.is_rejection() => {
                let last_confirmed_at = self.provider.last_confirmed_at();
                if policy::should_refresh_refused_token(
                    data,
                    last_confirmed_at,
                    self.provider.now(),
                ) {
                    self.refresh(permit, Trigger::Usual).await
                } else {
                    Err(Problem::Outage(failure.into_outage()))
                }
            }
            Err(failure) => Err(Problem::Outage(failure)),
        }
    }

    /// Sends the access token to TPU's `/user` and `/check-token`, and copies their answers into
    /// the session.
    ///
    /// `/user` returns the profile, and `/check-token` describes the token itself. Either endpoint
    /// can refuse the token. An answer from `/user` alone is enough to confirm it.
    async fn confirm_access_token(&mut self, permit: &Permit) -> Result<(), Failure> {
        let user_id = self.session.user_id();
        let token = self.session.access_token();
        let asked_at = self.provider.now();
        let (user, token_info) = permit.user_and_token_info(&token).await;

        if let Err(failure) = token_info
            && failure.is_rejection()
        {
            return Err(failure);
        }
        let user = user?;
        // Apps store their own data under the user id, so a session must never change its user. A
        // reply about another user counts as a broken reply, and so as an outage.
        if user.user_id != user_id {
            let wrong_user = tpu_oauth::Error::Unavailable(Cause::MissingField("user_id"));
            return Err(wrong_user.into());
        }
        self.provider.record_success();

        let data = self.session.data_mut();
        data.user = user;
        data.issuer = Some(self.provider.issuer());
        match token_info {
            Ok(token_info) => {
                data.token_info = Some(token_info);
                self.provider.record_confirmed_token(&token, asked_at);
            }
            Err(failure) if failure.is_rate_limit() => {
                self.provider.record_failure(Some(user_id), failure);
            }
            // `/user` has confirmed the session, so this failure of `/check-token` is only counted.
            Err(Failure { error, .. }) => {
                tracing::debug!(user_id, %error, "confirmed without the token check");
                Event::ProviderFailure.count();
            }
        }
        data.checked_at = self.provider.now();
        data.failures = 0;
        data.retry_at = 0;
        data.new_token_refused_at = None;
        Ok(())
    }

    /// Decides what it means that TPU has refused an access token which it has just issued.
    ///
    /// TPU may have blocked this user. But a fault of its own looks the same, and would affect
    /// every user. So the session ends only at the second such refusal in a row, and only if TPU
    /// has accepted another session's token between the two, and still accepts that token now.
    async fn judge_refused_new_token(&mut self, permit: &Permit, refusal: Failure) -> Problem {
        let outage = Problem::Outage(refusal.into_outage());
        let now = self.provider.now();
        // If TPU was so slow that the new token has expired already, the refusal proves nothing.
        if now >= self.session.data.tokens.expires_at {
            return outage;
        }

        let previous_refusal = self.session.data.new_token_refused_at;
        self.session.data_mut().new_token_refused_at = Some(now);
        let Some(previous_refusal) = previous_refusal else {
            return outage;
        };

        // This sends TPU the last token that it has accepted, which `record_confirmed_token` kept.
        let accepts_others = self
            .provider
            .accepts_token_confirmed_after(permit, previous_refusal)
            .await;
        if accepts_others {
            Problem::Revoked(refusal.error)
        } else {
            outage
        }
    }

    fn start_backoff(&mut self, failure: Failure) {
        let data = self.session.data_mut();
        data.retry_at = self.provider.now() + policy::backoff(data.failures, failure.retry_after);
        data.failures = data.failures.saturating_add(1);
    }

    async fn save_and_release_lease(&mut self) {
        // A lease of 0 is free. If another process has changed or deleted the stored session
        // meanwhile, `save` writes nothing, so we cannot release a lease that is no longer ours.
        self.session.lease = 0;
        self.repository.save(self.id, &mut self.session).await;
    }

    /// Deletes the session, unless another process has stored newer tokens in it meanwhile.
    async fn end_session(&self, error: tpu_oauth::Error) -> Result<(), Error> {
        // A refusal is a normal answer, so it shows that TPU is working, and paused calls may
        // resume.
        self.provider.record_success();

        let store = self.repository.store();
        let is_deleted = store
            .delete_session_if_unchanged(self.id, &self.session)
            .await?;
        if is_deleted {
            tracing::info!(user_id = self.session.user_id(), %error, "sign-in ended by the provider");
            Event::Revocation.count();
        }
        Ok(())
    }
}
