//! Reads sessions by id, in batches.
//!
//! Reads that wait at the same time share one statement, because a round trip to the database costs
//! far more than one more row does.

use std::{collections::HashMap, iter::repeat_n, time::Duration};

use sqlx::{ColumnIndex, Decode, FromRow, Row, Type};
use tokio::{
    sync::{mpsc, oneshot},
    task::yield_now,
    time::timeout,
};

use super::{
    RowId,
    connection::{CONNECT_TIMEOUT, Connection, Param::Text, STATEMENT_TIMEOUT},
    pool::{Pool, Work, report_failure},
};
use crate::{Error, clock::Millis};

const MAX_BATCH_SIZE: usize = 256;

/// The ids are passed as one JSON array, so the same prepared statement serves any number of them.
///
/// `CROSS JOIN` makes SQLite go through that array and look up each id
/// (<https://sqlite.org/optoverview.html#crossjoin>). With `IN`, it would first copy the array into
/// a temporary index.
const SELECT_IN_SQLITE: &str =
    "SELECT sign_ins.id, user_id, created_at, seen_at, version, lease, is_remembered, sealed,
         app_data
     FROM json_each($1) AS wanted CROSS JOIN sign_ins ON sign_ins.id = wanted.value";
const SELECT_IN_POSTGRES: &str =
    "SELECT id, user_id, created_at, seen_at, version, lease, is_remembered, sealed, app_data
     FROM sign_ins WHERE id = ANY (ARRAY(SELECT json_array_elements_text($1::json)))";

/// A session's row as the database returns it, still encrypted.
#[derive(Clone)]
pub(super) struct SessionRow {
    pub id: String,
    pub user_id: i64,
    pub created_at: Millis,
    pub seen_at: Millis,
    pub version: i64,
    pub lease: i64,
    pub is_remembered: bool,
    pub sealed: Vec<u8>,
    pub app_data: Option<Vec<u8>>,
}

pub(super) struct BatchReader {
    queue: mpsc::UnboundedSender<Read>,
}

/// One caller's request for a row.
struct Read {
    id: RowId,
    reply: ReplySender,
}

type ReplySender = oneshot::Sender<Result<Option<SessionRow>, Error>>;

impl BatchReader {
    /// Spawns the task that runs the statements. It ends when this value is dropped.
    pub fn start(pool: Pool, is_sqlite: bool) -> Self {
        let sql = if is_sqlite {
            SELECT_IN_SQLITE
        } else {
            SELECT_IN_POSTGRES
        };
        let (queue, mut receiver) = mpsc::unbounded_channel();

        tokio::spawn(async move {
            while let Some(batch) = next_batch(&mut receiver, is_sqlite).await {
                read_batch(&pool, sql, batch).await;
            }
        });
        Self { queue }
    }

    /// Reads one row. Its statement starts after this call, so it sees every earlier change.
    pub async fn read(&self, id: RowId) -> Result<Option<SessionRow>, Error> {
        let (reply, receiver) = oneshot::channel();
        self.queue
            .send(Read { id, reply })
            .map_err(|_| Error::StoreUnavailable)?;

        // Batches run one at a time, so the limit also covers the batch before ours. That batch may
        // time out on a dead connection, and have to open another.
        let time_limit: Duration = 2 * STATEMENT_TIMEOUT + CONNECT_TIMEOUT;
        match timeout(time_limit, receiver).await {
            Ok(Ok(result)) => result,
            _ => Err(Error::StoreUnavailable),
        }
    }
}

/// Waits for a read, and returns it together with the reads that are queued after it. Returns
/// `None` once the [`BatchReader`] has been dropped.
async fn next_batch(
    queue: &mut mpsc::UnboundedReceiver<Read>,
    is_sqlite: bool,
) -> Option<Vec<Read>> {
    let first = queue.recv().await?;

    // Other requests may be ready to run. We let them run first, so that their reads join this
    // batch. On an idle server, this returns at once. It makes SQLite faster, but PostgreSQL slower.
    if is_sqlite {
        yield_now().await;
    }

    let mut batch = vec![first];
    while batch.len() < MAX_BATCH_SIZE {
        let Ok(read) = queue.try_recv() else {
            break;
        };
        batch.push(read);
    }
    Some(batch)
}

/// Runs one statement, and replies to every read of the batch.
///
/// Sending a reply fails only if its caller has gone away, so those errors are ignored.
async fn read_batch(pool: &Pool, sql: &'static str, batch: Vec<Read>) {
    let mut waiting: HashMap<String, Vec<ReplySender>> = HashMap::new();
    for read in batch.into_iter().filter(|read| !read.reply.is_closed()) {
        waiting
            .entry(hex::encode(read.id))
            .or_default()
            .push(read.reply);
    }
    if waiting.is_empty() {
        return;
    }

    let select = Select {
        sql,
        waiting: &mut waiting,
    };
    let result = pool.try_run(select).await.map_err(report_failure);

    // If the statement has succeeded, the ids that are left have no row.
    let answer_for_the_rest = result.map(|()| None);
    for reply in waiting.into_values().flatten() {
        let _ = reply.send(answer_for_the_rest.clone());
    }
}

/// The statement of one batch.
struct Select<'a> {
    sql: &'static str,
    /// The callers who have no reply yet, by the id that they want.
    waiting: &'a mut HashMap<String, Vec<ReplySender>>,
}

impl Work<()> for Select<'_> {
    async fn run(&mut self, connection: &mut Connection, is_retry: bool) -> sqlx::Result<()> {
        let ids = serde_json::Value::from_iter(self.waiting.keys().map(String::as_str));
        let params = [Text(ids.to_string())];

        // A caller gets its row as soon as the row arrives. The server can then answer that request
        // while the database is still reading the other rows.
        let send_row = |row: SessionRow| {
            let replies = self.waiting.remove(&row.id).unwrap_or_default();
            // `repeat_n` clones the row only if more than one caller wants it.
            for (row, reply) in repeat_n(row, replies.len()).zip(replies) {
                let _ = reply.send(Ok(Some(row)));
            }
        };
        connection
            .run_and_map(self.sql, &params, is_retry, send_row)
            .await?;
        Ok(())
    }
}

/// This is what `#[derive(FromRow)]` would write. We avoid sqlx's macros, which are slow to build.
impl<'r, R: Row> FromRow<'r, R> for SessionRow
where
    usize: ColumnIndex<R>,
    String: Decode<'r, R::Database> + Type<R::Database>,
    i64: Decode<'r, R::Database> + Type<R::Database>,
    bool: Decode<'r, R::Database> + Type<R::Database>,
    Vec<u8>: Decode<'r, R::Database> + Type<R::Database>,
{
    fn from_row(row: &'r R) -> sqlx::Result<Self> {
        Ok(Self {
            id: row.try_get(0)?,
            user_id: row.try_get(1)?,
            created_at: row.try_get(2)?,
            seen_at: row.try_get(3)?,
            version: row.try_get(4)?,
            lease: row.try_get(5)?,
            is_remembered: row.try_get(6)?,
            sealed: row.try_get(7)?,
            app_data: row.try_get(8)?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn some_read() -> Read {
        let (reply, _) = oneshot::channel();
        Read { id: [0; 16], reply }
    }

    #[tokio::test]
    async fn a_request_that_is_ready_to_run_joins_the_batch() {
        let (sender, mut queue) = mpsc::unbounded_channel();
        sender.send(some_read()).unwrap();
        // This test has one thread, so the task cannot run until `next_batch` lets it.
        tokio::spawn(async move { sender.send(some_read()).unwrap() });

        let batch = next_batch(&mut queue, true).await.unwrap();

        assert_eq!(batch.len(), 2);
    }

    #[tokio::test]
    async fn the_reads_beyond_a_full_batch_go_into_the_next() {
        let (sender, mut queue) = mpsc::unbounded_channel();
        for _ in 0..MAX_BATCH_SIZE + 3 {
            sender.send(some_read()).unwrap();
        }
        drop(sender);

        let mut sizes = Vec::new();
        while let Some(batch) = next_batch(&mut queue, true).await {
            sizes.push(batch.len());
        }

        assert_eq!(sizes, [MAX_BATCH_SIZE, 3]);
    }
}
