//! Reads of rows by id. Those that wait at the same time share one statement, because the round
//! trip to the database costs far more than a row does.

use std::{collections::HashMap, iter::repeat_n};

use tokio::sync::{mpsc, oneshot};

use super::{
    Hash,
    connection::{CONNECT_TIMEOUT, TIMEOUT, Value::Text},
    pool::Pool,
};
use crate::{Error, config::Millis};

const MAX_BATCH: usize = 256;

/// Id, user id, created, seen, version, lease, remembered, sealed, the app's data.
pub(super) type Columns = (
    String,
    i64,
    Millis,
    Millis,
    i64,
    i64,
    bool,
    Vec<u8>,
    Option<Vec<u8>>,
);
type Reply = oneshot::Sender<Result<Option<Columns>, Error>>;

pub(super) struct Reader(mpsc::UnboundedSender<(Hash, Reply)>);

impl Reader {
    pub fn start(pool: Pool, is_sqlite: bool) -> Self {
        let sql = if is_sqlite {
            "SELECT id, user_id, created_at, seen_at, version, lease, is_remembered, sealed, app_data
             FROM sign_ins WHERE id IN (SELECT value FROM json_each($1))"
        } else {
            "SELECT id, user_id, created_at, seen_at, version, lease, is_remembered, sealed, app_data
             FROM sign_ins WHERE id = ANY (ARRAY(SELECT json_array_elements_text($1::json)))"
        };
        let (sender, mut queue) = mpsc::unbounded_channel();
        tokio::spawn(async move {
            let mut batch = Vec::new();
            while queue.recv_many(&mut batch, MAX_BATCH).await > 0 {
                answer(&pool, sql, batch.drain(..)).await;
            }
        });
        Self(sender)
    }

    /// The statement starts after this call, so it sees every change made before it.
    pub async fn read(&self, id: Hash) -> Result<Option<Columns>, Error> {
        let (reply, answer) = oneshot::channel();
        self.0
            .send((id, reply))
            .map_err(|_| Error::StoreUnavailable)?;
        // Room for the batch ahead to find its connection silent, to open another, and for our own try.
        let answer = tokio::time::timeout(TIMEOUT + CONNECT_TIMEOUT + TIMEOUT, answer).await;
        answer
            .ok()
            .and_then(Result::ok)
            .unwrap_or(Err(Error::StoreUnavailable))
    }
}

async fn answer(pool: &Pool, sql: &'static str, batch: impl Iterator<Item = (Hash, Reply)>) {
    let mut waiting: HashMap<String, Vec<Reply>> = HashMap::new();
    for (id, reply) in batch.filter(|(_, reply)| !reply.is_closed()) {
        waiting.entry(hex::encode(id)).or_default().push(reply);
    }
    if waiting.is_empty() {
        return;
    }
    let ids = serde_json::Value::from_iter(waiting.keys().map(String::as_str)).to_string();
    // A failed `send` is a request that has gone away.
    let rest = pool.run::<Columns>(sql, &[Text(&ids)]).await.map(|rows| {
        for row in rows {
            let replies = waiting.remove(&row.0).unwrap_or_default();
            for (row, reply) in repeat_n(row, replies.len()).zip(replies) {
                let _ = reply.send(Ok(Some(row)));
            }
        }
    });
    for reply in waiting.into_values().flatten() {
        let _ = reply.send(rest.map(|()| None));
    }
}
