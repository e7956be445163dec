//! Reads sessions from the store through a short-lived cache, and keeps that cache true when they
//! change.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use tokio::time::{sleep, timeout};

use super::{
    activity::{self, ActivityBuffer},
    cache::{Cache, Lookup},
    clock_skew,
};
use crate::{
    Config, Error,
    clock::Millis,
    event::Event,
    store::{Issuer, RowId, Selection, Session, Store},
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

pub(super) struct Repository {
    store: Store,
    config: Arc<Config>,
    issuer: Issuer,
    cache: Cache<Session>,
    activity: ActivityBuffer,
    is_closing: AtomicBool,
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
    pub async fn record_activity(&self, id: RowId, session: &Session, now: Millis) {
        let idle_time = now - session.seen_at;
        if !activity::is_worth_recording(idle_time, &self.config) {
            return;
        }
        self.activity.record(id, now);
        self.cache.update(id, |cached| cached.seen_at = now);

        if activity::must_be_written_now(idle_time, &self.config) {
            // If this write fails or takes too long, the next flush of the buffer makes up for it.
            // `Box::pin` keeps this rarely used future on the heap.
            let activity = [(id, now)];
            let write = Box::pin(self.store.write_activity(&activity));
            let _ = timeout(ACTIVITY_WRITE_TIMEOUT, write).await;
        }
    }

    /// Writes the buffered activity.
    pub async fn flush_activity(&self) -> Result<(), Error> {
        self.activity.flush(&self.store).await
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

/// Changes that a user has asked for.
impl Repository {
    /// Stores a new session, and deletes the one that it replaces. Returns whether that one existed.
    pub async fn insert(
        &self,
        id: RowId,
        session: &Session,
        replaced: Option<RowId>,
    ) -> Result<bool, Error> {
        let has_replaced = self.store.insert_session(id, session, replaced).await?;
        if let Some(replaced) = replaced {
            self.cache.remove(replaced);
        }
        Ok(has_replaced)
    }

    /// Ends a session and logs the logout, even if the user closes the window meanwhile. Returns
    /// whether the session existed.
    pub async fn log_out(self: &Arc<Self>, id: RowId) -> Result<bool, Error> {
        let repository = self.clone();
        let after_commit = move |users: &[i64]| {
            repository.cache.remove(id);
            if let Some(user_id) = users.first() {
                tracing::info!(user_id, "logged out");
                Event::Logout.count();
            }
        };
        let count = self.store.end_sessions(Selection::One(id), after_commit);
        Ok(count.await? > 0)
    }

    /// Ends sessions, even if the user closes the window meanwhile. Returns how many were ended.
    pub async fn end(self: &Arc<Self>, selection: Selection) -> Result<u64, Error> {
        let repository = self.clone();
        let after_commit = move |_: &[i64]| repository.cache.clear();
        self.store.end_sessions(selection, after_commit).await
    }

    pub async fn set_remembered(&self, id: RowId, is_remembered: bool) -> Result<bool, Error> {
        let session_exists = self.store.set_remembered(id, is_remembered).await?;
        self.cache.remove(id);
        Ok(session_exists)
    }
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
            is_closing: AtomicBool::new(false),
        }
    }

    /// Tells the timers, and the tasks that are waiting for a lease, to give up.
    pub fn begin_closing(&self) {
        self.is_closing.store(true, Relaxed);
    }

    pub fn is_closing(&self) -> bool {
        self.is_closing.load(Relaxed)
    }

    /// The store itself, for statements that do not concern the cache.
    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn config(&self) -> &Config {
        &self.config
    }
}
