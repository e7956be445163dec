//! The statements that end sessions on purpose, and the table `ended_sign_ins`, which records them.
//!
//! A browser may come back with the cookie of such a session. The record tells it from a session
//! that has only expired. It holds the hash of the session's id, its user's id and one time.

use super::{
    RowId, Store,
    connection::Param::{Number, Text},
    sessions::MAX_SESSIONS_PER_USER,
    transaction::Statement,
};
use crate::{Error, clock::Millis};

/// How many sessions one job ends at most. Other writes can run between two jobs. Each job
/// rewrites most pages of the indexes, so small batches would make a large table very slow.
const BATCH_SIZE: i64 = 5_000;

/// Which sessions to end.
#[derive(Clone, Copy)]
pub(crate) enum Selection {
    One(RowId),
    /// One session, but only if it belongs to this user.
    Own {
        user_id: i64,
        id: RowId,
    },
    /// All of a user's sessions, except `kept`.
    OfUser {
        user_id: i64,
        kept: Option<RowId>,
    },
    /// The next batch of everyone's sessions.
    Batch,
}

/// Builds the SQL that ends the sessions which match a condition. It returns their users.
///
/// In PostgreSQL, two statements may see different rows even in one transaction. So a single
/// statement deletes the rows, and records exactly those. `FOR UPDATE` makes it pass over a row that
/// someone else has just deleted, so a batch is empty only if no session is left.
macro_rules! ending_where {
    ($is_sqlite:expr, $condition:literal) => {
        if $is_sqlite {
            vec![
                concat!(
                    "INSERT OR IGNORE INTO ended_sign_ins (id, user_id, seen_at)
                     SELECT id, user_id, seen_at FROM sign_ins WHERE ",
                    $condition
                ),
                concat!(
                    "DELETE FROM sign_ins WHERE id IN (SELECT id FROM sign_ins WHERE ",
                    $condition,
                    ") RETURNING user_id"
                ),
            ]
        } else {
            vec![concat!(
                "WITH ended AS (
                     DELETE FROM sign_ins WHERE id = ANY (ARRAY(SELECT id FROM sign_ins WHERE ",
                $condition,
                " FOR UPDATE)) RETURNING id, user_id, seen_at
                 ), recorded AS (
                     INSERT INTO ended_sign_ins (id, user_id, seen_at) SELECT * FROM ended
                     ON CONFLICT DO NOTHING
                 )
                 SELECT user_id FROM ended"
            )]
        }
    };
}

/// Ending sessions.
impl Store {
    /// Deletes the sessions and records them, in one job. Returns how many were ended.
    ///
    /// The job is finished even if this future is dropped. `after_commit` gets the user of each
    /// session that was ended.
    pub async fn end_sessions(
        &self,
        selection: Selection,
        after_commit: impl FnOnce(&[i64]) + Send + Sync + 'static,
    ) -> Result<u64, Error> {
        let is_sqlite = self.location.is_sqlite();
        let (sql, params) = match selection {
            Selection::One(id) => (
                ending_where!(is_sqlite, "id = $1"),
                vec![Text(hex::encode(id))],
            ),
            Selection::Own { user_id, id } => (
                ending_where!(is_sqlite, "user_id = $1 AND id = $2"),
                vec![Number(user_id), Text(hex::encode(id))],
            ),
            Selection::OfUser { user_id, kept } => (
                ending_where!(is_sqlite, "user_id = $1 AND id <> $2"),
                vec![
                    Number(user_id),
                    Text(kept.map(hex::encode).unwrap_or_default()),
                ],
            ),
            Selection::Batch => (
                ending_where!(is_sqlite, "TRUE ORDER BY created_at, id LIMIT $1"),
                vec![Number(BATCH_SIZE)],
            ),
        };

        let statements = sql
            .into_iter()
            .map(|sql| Statement::new(sql, params.clone()))
            .collect();
        let users = self.writer.write_and_finish(statements, after_commit);
        Ok(users.await?.len() as u64)
    }

    /// Ends everyone's sessions, and returns how many there were.
    pub async fn end_all_sessions(&self) -> Result<u64, Error> {
        let mut total = 0;
        loop {
            match self.end_sessions(Selection::Batch, |_| {}).await? {
                0 => return Ok(total),
                count => total += count,
            }
        }
    }
}

/// The records.
impl Store {
    pub async fn was_ended_on_purpose(&self, id: RowId) -> Result<bool, Error> {
        let sql = "SELECT 1 FROM ended_sign_ins WHERE id = $1";
        let rows: Vec<()> = self.reads.run(sql, &[Text(hex::encode(id))]).await?;
        Ok(!rows.is_empty())
    }

    /// Keeps only as many of a user's records as the user may have sessions. Every record comes
    /// from a sign-in, so a call at each sign-in bounds the table.
    pub(super) fn delete_surplus_records(&self, user_id: i64) {
        let sql = "DELETE FROM ended_sign_ins WHERE id IN (
                       SELECT id FROM ended_sign_ins WHERE user_id = $1
                       ORDER BY seen_at DESC LIMIT 1000 OFFSET $2)";
        let params = [Number(user_id), Number(MAX_SESSIONS_PER_USER)];
        self.writer.clean_up(Statement::new(sql, params), |_| {});
    }

    /// Deletes the records of the sessions that were last active before `time`.
    pub async fn delete_records_before(&self, time: Millis) -> Result<(), Error> {
        // After `end_all_sessions` there may be very many. The next call deletes more of them.
        let sql = "DELETE FROM ended_sign_ins WHERE id IN (
                       SELECT id FROM ended_sign_ins WHERE seen_at < $1 LIMIT 5000)";
        self.write(sql, [Number(time)]).await?;
        Ok(())
    }
}
