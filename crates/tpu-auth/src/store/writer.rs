//! The writer: after the start, every change to the database is a *job* in its queue.
//!
//! A commit waits for the disk, and a disk may allow only a hundred commits a second. So on SQLite
//! one worker takes all the jobs that are waiting, and commits them together. This is called *group
//! commit*. PostgreSQL groups commits by itself, so there several workers take one job each.
//!
//! A job is atomic, and its caller gets no reply before the commit.

use std::{sync::Arc, time::Duration};

use tokio::{
    sync::{Mutex, mpsc, oneshot},
    time::{Instant, sleep},
};
use tokio_util::task::{TaskTracker, task_tracker::TaskTrackerToken};

use super::{
    Location,
    connection::has_lost_a_lock,
    pool::{Pool, report_failure},
    transaction::{Returned, Statement, Transaction},
};
use crate::{Error, event::Event};

/// How many unfinished jobs there may be. One more is refused.
const QUEUE_CAPACITY: usize = 16_384;
/// How many jobs share one commit at most.
const MAX_SQLITE_GROUP: usize = 512;
const POSTGRES_WORKERS: usize = 7;

/// A job that could not start in this time is refused, usually because the database is locked.
const MAX_WAIT: Duration = Duration::from_secs(6);
/// How long a job of [`Writer::write_and_finish`] is repeated after its caller has left.
const MAX_RETRY_TIME: Duration = Duration::from_secs(60);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// SQLite has no queue for its write lock. A waiting process polls, at pauses that grow to 100 ms,
/// and so may lose to a busy process for seconds. We wait only this long, and then start again.
const SQLITE_LOCK_TIMEOUT: Duration = Duration::from_millis(2);
/// After a commit that has taken longer than this, the worker lets other processes write.
const SLOW_COMMIT: Duration = Duration::from_millis(20);

type AfterCommit = Box<dyn FnOnce(&[i64]) + Send + Sync>;

#[derive(Clone)]
pub(super) struct Writer {
    queue: mpsc::UnboundedSender<Job>,
    /// Counts the jobs that have neither succeeded nor failed yet.
    unfinished: TaskTracker,
    pool: Pool,
}

struct Job {
    statements: Vec<Statement>,
    created_at: Instant,
    reply: oneshot::Sender<Result<Returned, Error>>,
    /// Only a job of [`Writer::write_and_finish`] has this.
    after_commit: Option<AfterCommit>,
    /// The way back into the queue, for another try.
    queue: mpsc::UnboundedSender<Job>,
    _unfinished: TaskTrackerToken,
}

impl Writer {
    /// Runs the statements as one job. If this future is dropped before the job starts, the job is
    /// dropped too.
    ///
    /// Each statement must be safe to run twice: see [`Pool::try_run`].
    pub async fn write(&self, statements: impl Into<Vec<Statement>>) -> Result<Returned, Error> {
        self.submit(statements.into(), None).await
    }

    /// Like [`Writer::write`], for a job that must be done even if its caller leaves, such as a
    /// logout. Nobody can then be told of a failure, so the job is repeated for a minute.
    ///
    /// `after_commit` runs before the reply, and also if the caller has left.
    pub async fn write_and_finish(
        &self,
        statements: Vec<Statement>,
        after_commit: impl FnOnce(&[i64]) + Send + Sync + 'static,
    ) -> Result<Returned, Error> {
        self.submit(statements, Some(Box::new(after_commit))).await
    }

    /// Runs a clean-up statement in the background, so that it can neither delay nor fail a request.
    /// `on_success` gets the number of rows that it has returned.
    pub fn clean_up(&self, statement: Statement, on_success: impl FnOnce(usize) + Send + 'static) {
        let writer = self.clone();
        tokio::spawn(async move {
            // The writer logs a failure, and a later clean-up deletes the same rows.
            if let Ok(rows) = writer.write([statement]).await {
                on_success(rows.len());
            }
        });
    }

    async fn submit(
        &self,
        statements: Vec<Statement>,
        after_commit: Option<AfterCommit>,
    ) -> Result<Returned, Error> {
        if self.unfinished.is_closed() {
            return Err(Error::StoreUnavailable);
        }
        if self.unfinished.len() >= QUEUE_CAPACITY {
            return Err(report_overload());
        }

        let (reply, receiver) = oneshot::channel();
        let job = Job {
            statements,
            created_at: Instant::now(),
            reply,
            after_commit,
            queue: self.queue.clone(),
            _unfinished: self.unfinished.token(),
        };
        job.enqueue();
        receiver.await.unwrap_or(Err(Error::StoreUnavailable))
    }

    /// Spawns the workers. They end when the writer has been dropped and its jobs are done.
    pub fn start(location: &Arc<Location>) -> Self {
        let (workers, max_group) = if location.is_sqlite() {
            (1, MAX_SQLITE_GROUP)
        } else {
            (POSTGRES_WORKERS, 1)
        };
        let pool = Pool::new(location, workers, SQLITE_LOCK_TIMEOUT);
        let (queue, receiver) = mpsc::unbounded_channel();

        let receiver = Arc::new(Mutex::new(receiver));
        for _ in 0..workers {
            tokio::spawn(work(receiver.clone(), pool.clone(), max_group));
        }
        Self {
            queue,
            unfinished: TaskTracker::new(),
            pool,
        }
    }

    /// Refuses new jobs, waits for the unfinished ones, and closes the connections.
    pub async fn close(&self) {
        self.unfinished.close();
        self.unfinished.wait().await;
        self.pool.close().await;
    }
}

async fn work(queue: Arc<Mutex<mpsc::UnboundedReceiver<Job>>>, pool: Pool, max_group: usize) {
    loop {
        let mut waiting = Vec::new();
        let count = queue.lock().await.recv_many(&mut waiting, max_group).await;
        if count == 0 {
            return;
        }

        let mut group = Vec::new();
        for job in waiting.into_iter().filter(Job::is_wanted) {
            if job.has_waited_too_long() {
                job.fail(report_overload());
            } else {
                group.push(job);
            }
        }

        let started_at = Instant::now();
        commit(&pool, group).await;
        // Without this pause, another process would rarely find SQLite's write lock free.
        if started_at.elapsed() > SLOW_COMMIT {
            sleep(2 * SQLITE_LOCK_TIMEOUT).await;
        }
    }
}

/// Commits the jobs in one transaction, and replies to them.
async fn commit(pool: &Pool, group: Vec<Job>) {
    let mut groups = vec![group];
    while let Some(mut group) = groups.pop().filter(|group| !group.is_empty()) {
        let transaction = Transaction(group.iter().map(|job| &job.statements[..]).collect());
        match pool.try_run(transaction).await {
            Ok(results) => {
                for (job, returned) in group.into_iter().zip(results) {
                    job.succeed(returned);
                }
            }
            // Another process is in our way. Nothing has changed, so the jobs wait again.
            Err(error) if has_lost_a_lock(&error) => group.into_iter().for_each(Job::enqueue),
            Err(error) if group.len() == 1 => group.remove(0).fail(report_failure(error)),
            // The whole transaction was rolled back, perhaps because of one job. We try each half
            // of the group by itself, until every job that fails is alone.
            Err(_) => {
                let second_half = group.split_off(group.len() / 2);
                groups.extend([second_half, group]);
            }
        }
    }
}

fn report_overload() -> Error {
    tracing::error!("the store failed: the database is locked or overloaded");
    Event::StoreFailure.count();
    Error::StoreUnavailable
}

/// Sending a reply fails only if the caller has left, so those errors are ignored.
impl Job {
    fn enqueue(self) {
        // Sending fails only if the workers have stopped. The caller then gets an error.
        let _ = self.queue.clone().send(self);
    }

    fn succeed(self, returned: Returned) {
        if let Some(after_commit) = self.after_commit {
            after_commit(&returned);
        }
        let _ = self.reply.send(Ok(returned));
    }

    fn fail(self, error: Error) {
        if self.is_abandoned_but_wanted() && !self.has_waited_too_long() {
            tokio::spawn(async move {
                sleep(RETRY_INTERVAL).await;
                self.enqueue();
            });
        } else {
            let _ = self.reply.send(Err(error));
        }
    }

    fn is_wanted(&self) -> bool {
        !self.reply.is_closed() || self.is_abandoned_but_wanted()
    }

    /// Whether the job must be done although its caller has left.
    fn is_abandoned_but_wanted(&self) -> bool {
        self.reply.is_closed() && self.after_commit.is_some()
    }

    fn has_waited_too_long(&self) -> bool {
        let limit = if self.is_abandoned_but_wanted() {
            MAX_RETRY_TIME
        } else {
            MAX_WAIT
        };
        self.created_at.elapsed() > limit
    }
}

#[cfg(test)]
mod tests;
