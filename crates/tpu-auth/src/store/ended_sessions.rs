//! The statements that end sessions on purpose, and the table `ended_sign_ins`, which records them.
//!
//! A browser may come back with the cookie of such a session. The record tells it from a session
//! that has only expired. It holds the hash of the session's id, its user's id and one time.

use super::{
    RowId, Store,
    connection::Param::{self, Number, Text},
    pool, schema,
    sessions::MAX_SESSIONS_PER_USER,
};
use crate::{Error, clock::Millis};

/// The two statements that end some sessions. Both take the same parameters.
struct Ending {
    record: &'static str,
    delete: &'static str,
}

/// Builds an [`Ending`] for the rows of `sign_ins` that match a condition.
macro_rules! ending_where {
    ($condition:literal) => {
        Ending {
            record: concat!(
                "INSERT INTO ended_sign_ins (id, user_id, seen_at)
                 SELECT id, user_id, seen_at FROM sign_ins WHERE ",
                $condition,
                " ON CONFLICT DO NOTHING"
            ),
            delete: concat!(
                "DELETE FROM sign_ins WHERE ",
                $condition,
                " RETURNING user_id"
            ),
        }
    };
}

/// Ending sessions.
impl Store {
    /// Returns the id of the session's user, or `None` if there was no such session.
    pub async fn end_session(&self, id: RowId) -> Result<Option<i64>, Error> {
        let params = [Text(&hex::encode(id))];
        let owners = self.end(ending_where!("id = $1"), &params).await?;
        Ok(owners.first().copied())
    }

    /// Ends a session only if it belongs to this user. Returns how many were ended.
    pub async fn end_own_session(&self, user_id: i64, id: RowId) -> Result<u64, Error> {
        let ending = ending_where!("user_id = $1 AND id = $2");
        let params = [Number(user_id), Text(&hex::encode(id))];
        let owners = self.end(ending, &params).await?;
        Ok(owners.len() as u64)
    }

    /// Ends all of a user's sessions except `kept`. Returns how many were ended.
    pub async fn end_user_sessions(&self, user_id: i64, kept: Option<RowId>) -> Result<u64, Error> {
        let ending = ending_where!("user_id = $1 AND id <> $2");
        let kept = kept.map(hex::encode).unwrap_or_default();
        let owners = self.end(ending, &[Number(user_id), Text(&kept)]).await?;
        Ok(owners.len() as u64)
    }

    /// Ends all sessions in small batches, so that other writes can run between them. Returns how
    /// many were ended.
    pub async fn end_all_sessions(&self) -> Result<u64, Error> {
        let mut total = 0;
        loop {
            let batch =
                ending_where!("id IN (SELECT id FROM sign_ins ORDER BY created_at, id LIMIT $1)");
            let owners = self.end(batch, &[Number(500)]).await?;
            if owners.is_empty() {
                return Ok(total);
            }
            total += owners.len() as u64;
        }
    }

    /// Returns the user of each session that was ended. The records are written first, so a failure
    /// between the two statements cannot end a session without its record.
    async fn end(&self, ending: Ending, params: &[Param<'_>]) -> Result<Vec<i64>, Error> {
        match self.writes.try_run::<()>(ending.record, params).await {
            Ok(_) => {}
            // `Admin` migrates nothing, so it may work on the database of an earlier release.
            Err(error) if schema::is_missing_table(&error) => {}
            Err(error) => return Err(pool::report_failure(error)),
        }

        let rows: Vec<(i64,)> = self.writes.run(ending.delete, params).await?;
        Ok(rows.into_iter().map(|(user_id,)| user_id).collect())
    }
}

/// The records.
impl Store {
    pub async fn was_ended_on_purpose(&self, id: RowId) -> Result<bool, Error> {
        // A session that still has its row was recorded, but the database then failed to delete it.
        let sql = "SELECT 1 FROM ended_sign_ins
                   WHERE id = $1 AND NOT EXISTS (SELECT 1 FROM sign_ins WHERE id = $1)";
        let rows: Vec<()> = self.reads.run(sql, &[Text(&hex::encode(id))]).await?;
        Ok(!rows.is_empty())
    }

    /// Keeps only as many of a user's records as the user may have sessions. Every record comes
    /// from a sign-in, so a call at each sign-in bounds the table.
    pub(super) async fn delete_surplus_records(&self, user_id: i64) -> Result<(), Error> {
        let sql = "DELETE FROM ended_sign_ins WHERE id IN (
                       SELECT id FROM ended_sign_ins WHERE user_id = $1
                       ORDER BY seen_at DESC LIMIT 1000 OFFSET $2)";
        self.write(sql, &[Number(user_id), Number(MAX_SESSIONS_PER_USER)])
            .await?;
        Ok(())
    }

    /// Deletes the records of the sessions that were last active before `time`.
    pub async fn delete_records_before(&self, time: Millis) -> Result<(), Error> {
        // After `end_all_sessions` there may be very many. The next call deletes more of them.
        let sql = "DELETE FROM ended_sign_ins WHERE id IN (
                       SELECT id FROM ended_sign_ins WHERE seen_at < $1 LIMIT 5000)";
        self.write(sql, &[Number(time)]).await?;
        Ok(())
    }
}
