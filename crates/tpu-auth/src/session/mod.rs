//! From an id to a live sign-in: the cache, refreshes and rechecks, and activity. It knows no
//! header and no cookie.

mod activity;
mod admin;
mod bearer;
mod cache;
mod circuit_breaker;
mod exchange;
mod ip_limiter;
mod lease;
mod maintenance;
mod policy;
mod readiness;
mod reason;
mod refresh;
mod repository;
mod single_flight;
mod token_guard;

use std::{sync::Arc, time::Duration};

pub use admin::{Admin, Device};
pub(crate) use bearer::Holder;
pub(crate) use policy::CLOCK_TOLERANCE;
pub(crate) use token_guard::Hold;
use tokio::time::{Instant, timeout, timeout_at};
use tokio_util::task::TaskTracker;
use tpu_oauth::Client;

use self::{
    activity::Activity,
    bearer::Bearers,
    cache::Cache,
    circuit_breaker::{Need, Pace},
    ip_limiter::AddressQueue,
    policy::Urgency,
    readiness::Readiness,
    reason::Reason,
    refresh::LastConfirmed,
    single_flight::Tasks,
    token_guard::Holds,
};
use crate::{
    Config, Error, OpenError,
    config::Millis,
    event::Event,
    store::{self, Hash, Row, SignIn, Store},
};

/// How long a row is trusted, and so the longest that a logout takes to reach another process.
const ROW_CACHE_LIFETIME: Millis = 900;
/// How long a request waits for an overdue recheck, or for a note of its activity, before it is
/// served without.
const PATIENCE: Duration = Duration::from_secs(1);

pub(crate) struct SignIns {
    pub client: Client,
    pub config: Config,
    pub store: Store,
    pub bearers: Bearers,
    pub exchanges: AddressQueue,
    rows: Cache<Row>,
    activity: Activity,
    tasks: Tasks,
    changes: TaskTracker,
    pace: Pace,
    holds: Holds,
    last_confirmed: LastConfirmed,
    readiness: Readiness,
}

impl SignIns {
    pub async fn open(client: Client, config: Config) -> Result<Arc<Self>, OpenError> {
        Event::register_all();
        let sign_ins = Arc::new(Self {
            client,
            store: store::open_to_serve(&config).await?,
            bearers: Bearers::new(&config),
            exchanges: AddressQueue::new(),
            rows: Cache::new(ROW_CACHE_LIFETIME),
            activity: Activity::default(),
            tasks: Tasks::default(),
            changes: TaskTracker::new(),
            pace: Pace::default(),
            holds: Holds::default(),
            last_confirmed: LastConfirmed::default(),
            readiness: Readiness::default(),
            config,
        });
        maintenance::start(&sign_ins);
        Ok(sign_ins)
    }

    /// The store logs a failure to write the activity; there is nothing more to do about it.
    pub async fn close(&self) {
        let _ = self.activity.write(&self.store).await;
        self.changes.close();
        tokio::join!(self.tasks.finish(), self.changes.wait());
        self.store.close().await;
    }

    pub async fn is_ready(&self) -> bool {
        self.readiness.check(&self.store).await
    }

    pub fn now(&self) -> Millis {
        self.config.clock.now()
    }

    /// Logs a failed call to the provider, and lets it set the pace.
    fn failed(
        &self,
        client: &Client,
        user_id: Option<i64>,
        error: tpu_oauth::Error,
        if_rejected: Error,
    ) -> Error {
        match error {
            tpu_oauth::Error::Rejected(_) => tracing::info!(user_id, %error, "refused"),
            _ => self.pace.note_failure(
                user_id,
                error,
                circuit_breaker::stated_wait(error, client.retry_after()),
                self.now(),
            ),
        }
        Error::of_provider(error, if_rejected)
    }

    /// The row as it is stored, if it is within the idle and age limits.
    pub async fn live_row(&self, id: Hash) -> Result<Option<Row>, Error> {
        let now = self.now();
        match self.rows.get(id, now) {
            Ok(row) if self.config.keeps(row.created_at, row.seen_at, now) => Ok(Some(row)),
            Ok(_) => Box::pin(self.read_live_row(id)).await,
            // The rare paths are boxed, here and below, to keep every request's future small.
            Err(ticket) => {
                let Some(mut row) = Box::pin(self.read_live_row(id)).await? else {
                    return Ok(None);
                };
                let app_data = row.app_data.take();
                self.rows.put(id, row.clone(), ticket);
                Ok(Some(Row { app_data, ..row }))
            }
        }
    }

    async fn read_live_row(&self, id: Hash) -> Result<Option<Row>, Error> {
        // Asked first, so that activity which is being written just now counts one way or the other.
        let unwritten = self.activity.unwritten(id);
        let Some(mut row) = self.store.get(id).await? else {
            return Ok(None);
        };
        let now = self.now();
        row.seen_at = row.seen_at.max(unwritten);
        policy::correct_future_times(&mut row, &self.config, now);
        Ok(self
            .config
            .keeps(row.created_at, row.seen_at, now)
            .then_some(row))
    }

    /// The sign-in for a request, rechecked first if it must be. Keep the hold until the request
    /// ends: the token is then refreshed ahead of time.
    pub async fn resolve(
        self: &Arc<Self>,
        id: Hash,
        is_activity: bool,
    ) -> Result<Option<(Row, Option<Arc<Hold>>)>, Error> {
        let Some(mut row) = self.live_row(id).await? else {
            return Ok(None);
        };
        match policy::urgency(&row, &self.config, self.now()) {
            Urgency::None => {}
            Urgency::Due => single_flight::start_in_background(self, id, Reason::Due),
            Urgency::Overdue => match Box::pin(self.wait_for_recheck(id, &row)).await? {
                Some(rechecked) => row = rechecked,
                None => return Ok(None),
            },
        }
        let now = self.now();
        if is_activity && policy::is_time_to_note_activity(&row, &self.config, now) {
            Box::pin(self.note_activity(id, &row, now)).await;
        }
        if policy::is_unconfirmed(&row, &self.config, now) {
            Event::Unconfirmed.count();
            return Err(Error::ProviderUnavailable);
        }
        let hold = (policy::may_renew_early(&row.sign_in, now) && now >= row.sign_in.retry_at)
            .then(|| Hold::until_refresh(self, id, row.sign_in.renewals));
        Ok(Some((row, hold)))
    }

    async fn wait_for_recheck(self: &Arc<Self>, id: Hash, row: &Row) -> Result<Option<Row>, Error> {
        let is_unconfirmed = policy::is_unconfirmed(row, &self.config, self.now());
        let need = if is_unconfirmed {
            Need::Urgent
        } else {
            Need::Routine
        };
        let Some(task) = single_flight::start(self, id, Reason::Due, need) else {
            return Ok(Some(row.clone()));
        };
        // Where giving up means a 503, a provider that has not failed yet gets its full time.
        let is_last_chance = is_unconfirmed && row.sign_in.failures == 0;
        let patience = match (is_last_chance, task.is_in_background) {
            (true, _) => self.client.config().timeout,
            (false, true) => Duration::ZERO,
            (false, false) => PATIENCE,
        };
        // Whatever the outcome, the row tells what holds now.
        let _ = timeout_at(task.started + patience, task.outcome()).await;
        self.live_row(id).await
    }

    /// Puts off the idle limit. The write waits for the next batch, unless the limit is so near
    /// that another process might apply it first.
    async fn note_activity(&self, id: Hash, row: &Row, now: Millis) {
        self.activity.note(id, now);
        self.rows.update(id, |row| row.seen_at = now);
        if policy::is_idle_limit_near(row, &self.config, now) {
            // The batch tries again, and logs a failure.
            let _ = timeout(PATIENCE, self.store.write_activity(&[(id, now)])).await;
        }
    }

    /// The row with a token that has not expired, and that no refresh under way is about to kill.
    pub async fn with_live_token(self: &Arc<Self>, id: Hash) -> Result<Row, Error> {
        let row = self.live_row(id).await?.ok_or(Error::SignedOut)?;
        let (sign_in, now) = (&row.sign_in, self.now());
        let must_renew = |now| {
            let is_lost = sign_in.grant.refresh_token.is_none() && now >= sign_in.grant.expires_at;
            is_lost || policy::must_renew(sign_in, now)
        };
        let is_being_refreshed =
            policy::may_renew_early(sign_in, now) && (row.lease != 0 || self.tasks.has(id));
        if now >= sign_in.retry_at && (is_being_refreshed || must_renew(now)) {
            match self
                .replace_token(id, Reason::Expiry(sign_in.renewals))
                .await
            {
                Err(Error::ProviderUnavailable | Error::Misconfigured)
                    if !must_renew(self.now()) =>
                {
                    Ok(row)
                }
                renewed => renewed,
            }
        } else if must_renew(now) && now >= sign_in.grant.expires_at {
            Err(Error::ProviderUnavailable)
        } else {
            Ok(row)
        }
    }

    /// Refreshes now. Callers who saw the same token share one refresh.
    pub async fn renew(self: &Arc<Self>, id: Hash, seen: &SignIn) -> Result<Row, Error> {
        if seen.grant.refresh_token.is_none() {
            tracing::warn!(
                user_id = seen.user.user_id,
                "the provider gave no refresh token"
            );
            return Err(Error::Misconfigured);
        }
        self.replace_token(id, Reason::Renew(seen.renewals)).await
    }

    /// The row with a newer token than the one that the REST API has refused, if one could help.
    pub async fn after_api_refusal(
        self: &Arc<Self>,
        id: Hash,
        seen: &SignIn,
    ) -> Result<Row, Error> {
        self.replace_token(id, Reason::ApiRefusal(seen.renewals))
            .await
    }

    async fn replace_token(self: &Arc<Self>, id: Hash, reason: Reason) -> Result<Row, Error> {
        let deadline = Instant::now() + self.client.config().timeout;
        let need = if matches!(reason, Reason::Renew(_)) {
            Need::Asked
        } else {
            Need::Urgent
        };
        loop {
            let task =
                single_flight::start(self, id, reason, need).ok_or(Error::ProviderUnavailable)?;
            let is_ours = task.reason == reason;
            let outcome = timeout_at(deadline, task.outcome()).await;
            let row = self.live_row(id).await?.ok_or(Error::SignedOut)?;
            if !reason.concerns(&row.sign_in) {
                return Ok(row);
            }
            outcome.unwrap_or(Err(Error::ProviderUnavailable))?;
            if is_ours && row.sign_in.failures > 0 {
                return Err(Error::ProviderUnavailable);
            }
            if is_ours && matches!(reason, Reason::ApiRefusal(_)) {
                tracing::warn!("the REST API refuses a token that works; check the API key");
                return Err(Error::Misconfigured);
            }
        }
    }
}
