//! Reads sessions from the store through a short-lived cache. Its writes finish even if their
//! request is cancelled.

use std::{sync::Arc, time::Duration};

use tokio::{
    sync::oneshot,
    time::{Instant, sleep, timeout},
};
use tokio_util::task::TaskTracker;

use super::{
    activity::{self, ActivityBuffer},
    cache::{Cache, Lookup},
    clock_skew,
    coalescer::Coalescer,
};
use crate::{
    Config, Error,
    clock::Millis,
    event::Event,
    store::{Issuer, RowId, Session, Store},
};

/// How long a session is cached. This is also the longest that a logout takes to reach the other
/// processes, since each has a cache of its own.
const CACHE_LIFETIME: Millis = 900;
/// How many sessions are cached. The number can be small, because the cache holds only the users
/// who have sent a request within the last [`CACHE_LIFETIME`].
const CACHE_CAPACITY: usize = 1_024;
/// How long a request waits for the time of its activity to be written. It waits only if the
/// session has been idle for a quarter of its idle timeout.
const ACTIVITY_WRITE_TIMEOUT: Duration = Duration::from_secs(1);
const SAVE_RETRY_INTERVAL: Duration = Duration::from_millis(250);

/// How long a write is retried once its client has disconnected, and so cannot be told of a
/// failure.
const ABANDONED_WRITE_TIMEOUT: Duration = Duration::from_secs(60);
const ABANDONED_WRITE_RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// A write such as a logout normally runs in a task of its own. Beyond this many such tasks, it
/// runs inside its request, and is cancelled if the client disconnects.
const MAX_SPAWNED_WRITES: usize = 4_096;

pub(super) struct Repository {
    store: Store,
    config: Arc<Config>,
    issuer: Issuer,
    cache: Cache<Session>,
    activity: ActivityBuffer,
    activity_flushes: Coalescer,
    spawned_writes: TaskTracker,
}

/// Reading.
impl Repository {
    /// Returns the session, from the cache if possible. Returns `None` if it has ended or expired.
    pub async fn get(&self, id: RowId) -> Result<Option<Session>, Error> {
        let now = self.config.clock.now();
        let miss = match self.cache.get(id, now) {
            Lookup::Hit(session) if !self.has_expired(&session, now) => return Ok(Some(session)),
            // The cached copy looks expired, but another process may have stored newer activity.
            Lookup::Hit(_) => None,
            Lookup::Miss(miss) => Some(miss),
        };

        // `Box::pin` keeps the read's future on the heap, so the future of a request that is served
        // from the cache stays small.
        let session = Box::pin(self.get_uncached(id)).await?;
        if let (Some(session), Some(miss)) = (&session, miss) {
            self.cache.fill(id, session.without_app_data(), miss);
        }
        Ok(session)
    }

    /// Like [`Repository::get`], but always reads the database.
    pub async fn get_uncached(&self, id: RowId) -> Result<Option<Session>, Error> {
        // A flush writes the time of the last activity to the database, and then removes it from
        // the buffer. We read the buffer first, so that we find that time in at least one of them.
        let unwritten_activity = self.activity.get(id);
        let Some(mut session) = self.store.get_session(id).await? else {
            return Ok(None);
        };
        // The row is kept, so that a mistake in the settings can be undone.
        if session.data.is_foreign(&self.issuer) {
            return Ok(None);
        }

        let now = self.config.clock.now();
        if let Some(seen_at) = unwritten_activity {
            session.seen_at = session.seen_at.max(seen_at);
        }
        clock_skew::correct_future_times(&mut session, &self.config, now);

        if self.has_expired(&session, now) {
            return Ok(None);
        }
        Ok(Some(session))
    }

    pub fn remove_from_cache(&self, id: RowId) {
        self.cache.remove(id);
    }

    fn has_expired(&self, session: &Session, now: Millis) -> bool {
        let cutoffs = self.config.expiry_cutoffs(now);
        cutoffs.has_expired(session.created_at, session.seen_at)
    }
}

/// Activity and tokens.
impl Repository {
    /// Notes that the session's user is active, which restarts its idle timeout.
    pub async fn record_activity(self: &Arc<Self>, id: RowId, session: &Session, now: Millis) {
        let idle_time = now - session.seen_at;
        if !activity::is_worth_recording(idle_time, &self.config) {
            return;
        }
        self.activity.record(id, session, now);
        self.cache.update(id, |cached| cached.seen_at = now);

        if activity::must_be_written_now(idle_time, &self.config) {
            // The flush has a task of its own, because others share it, and our time limit must not
            // cancel it. If it fails, the entry stays in the buffer for the next flush.
            let repository = self.clone();
            let flush = tokio::spawn(async move { repository.flush_activity().await });
            let _ = timeout(ACTIVITY_WRITE_TIMEOUT, flush).await;
        }
    }

    /// Writes the buffered activity. A crowd that returns at once shares a few such writes.
    pub async fn flush_activity(&self) -> Result<(), Error> {
        let flush = async { self.activity.flush(&self.store).await.is_ok() };
        let is_written = self.activity_flushes.run(flush).await;
        is_written.then_some(()).ok_or(Error::StoreUnavailable)
    }

    /// Saves a session whose lease (the lock on its row) we hold. Returns `false` if the stored one
    /// is gone or has changed.
    ///
    /// While the database is down, this retries without end. After a refresh, TPU has revoked the
    /// stored tokens, and the only valid ones are in `session`.
    pub async fn save(&self, id: RowId, session: &mut Session) -> bool {
        let sealed = self.store.seal(id, session);
        let is_saved = loop {
            let result = self
                .store
                .update_session(&sealed, self.config.clock.now())
                .await;
            self.cache.remove(id);
            match result {
                Ok(is_saved) => break is_saved,
                Err(_) => sleep(SAVE_RETRY_INTERVAL).await,
            }
        };
        session.version += 1;
        is_saved
    }
}

/// Changes that a user has asked for. Each is completed even if the user closes the window.
impl Repository {
    /// Ends a session and logs the logout. Returns whether the session existed.
    pub async fn log_out(self: &Arc<Self>, id: RowId) -> Result<bool, Error> {
        self.write_to_completion(Changed::One(id), move |repository| async move {
            let Some(user_id) = repository.store.end_session(id).await? else {
                return Ok(false);
            };
            // This is logged inside the write, because its request may be gone by now.
            tracing::info!(user_id, "logged out");
            Event::Logout.count();
            Ok(true)
        })
        .await
    }

    /// Deletes a session. Returns whether it existed.
    pub async fn delete(self: &Arc<Self>, id: RowId) -> Result<bool, Error> {
        self.write_to_completion(Changed::One(id), move |repository| async move {
            repository.store.delete_session(id).await
        })
        .await
    }

    pub async fn end_own(self: &Arc<Self>, user_id: i64, id: RowId) -> Result<u64, Error> {
        self.write_to_completion(Changed::One(id), move |repository| async move {
            repository.store.end_own_session(user_id, id).await
        })
        .await
    }

    pub async fn end_others(self: &Arc<Self>, user_id: i64, kept: RowId) -> Result<u64, Error> {
        self.write_to_completion(Changed::Many, move |repository| async move {
            repository
                .store
                .end_user_sessions(user_id, Some(kept))
                .await
        })
        .await
    }

    pub async fn set_remembered(
        self: &Arc<Self>,
        id: RowId,
        is_remembered: bool,
    ) -> Result<bool, Error> {
        self.write_to_completion(Changed::One(id), move |repository| async move {
            repository.store.set_remembered(id, is_remembered).await
        })
        .await
    }

    /// Runs `write` in a task of its own, because the server drops a request whose client has
    /// disconnected.
    ///
    /// A caller who is still waiting gets the first result. If the caller is gone, a failed write
    /// is retried.
    async fn write_to_completion<T, Write>(
        self: &Arc<Self>,
        changed: Changed,
        write: impl Fn(Arc<Self>) -> Write + Send + 'static,
    ) -> Result<T, Error>
    where
        T: Send + 'static,
        Write: Future<Output = Result<T, Error>> + Send,
    {
        let repository = self.clone();
        let started_at = Instant::now();
        let (sender, receiver) = oneshot::channel();

        let task = async move {
            loop {
                let result = write(repository.clone()).await;
                match changed {
                    Changed::One(id) => repository.cache.remove(id),
                    Changed::Many => repository.cache.clear(),
                }

                let has_caller_left = sender.is_closed();
                let may_retry = has_caller_left && started_at.elapsed() <= ABANDONED_WRITE_TIMEOUT;
                if result.is_ok() || !may_retry {
                    // Sending fails only if the caller has left.
                    let _ = sender.send(result);
                    return;
                }
                sleep(ABANDONED_WRITE_RETRY_INTERVAL).await;
            }
        };

        if self.spawned_writes.len() < MAX_SPAWNED_WRITES {
            self.spawned_writes.spawn(task);
        } else {
            // The box keeps the write's future out of the caller's. Otherwise futures nest so deeply
            // that an app which logs out would have to raise the compiler's `recursion_limit`.
            Box::pin(task).await;
        }
        receiver.await.unwrap_or(Err(Error::StoreUnavailable))
    }
}

/// Which cached sessions a write makes out of date.
#[derive(Clone, Copy)]
enum Changed {
    One(RowId),
    Many,
}

/// Starting and stopping.
impl Repository {
    pub fn new(store: Store, config: Arc<Config>, issuer: Issuer) -> Self {
        Self {
            store,
            config,
            issuer,
            cache: Cache::new(CACHE_CAPACITY, CACHE_LIFETIME),
            activity: ActivityBuffer::default(),
            activity_flushes: Coalescer::default(),
            spawned_writes: TaskTracker::new(),
        }
    }

    /// Begins the shutdown, and waits for the writes that are in progress.
    pub async fn finish_writes(&self) {
        self.spawned_writes.close();
        self.spawned_writes.wait().await;
    }

    pub fn is_closing(&self) -> bool {
        self.spawned_writes.is_closed()
    }

    /// The store itself, for statements that do not concern the cache.
    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn config(&self) -> &Config {
        &self.config
    }
}
