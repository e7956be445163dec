//! The statements for the table `sign_ins`, which holds one row for each session.

use std::{collections::BTreeMap, ops::RangeInclusive, sync::Arc};

use hex::FromHex;

use super::{
    RowId, Session, SessionData, Store,
    connection::Param::{Bytes, Flag, Number, Text},
    record::seal_context,
    transaction::Statement,
};
use crate::{
    Error,
    clock::Millis,
    config::ExpiryCutoffs,
    crypto::{DecryptError, random},
};

pub(super) const MAX_SESSIONS_PER_USER: i64 = 50;

/// A session in a list.
pub(crate) struct ListedSession {
    pub id: String,
    pub user_id: i64,
    pub created_at: Millis,
    pub seen_at: Millis,
    /// `None` if the row cannot be decrypted.
    pub data: Option<SessionData>,
}

/// A session that is ready to be written. Repeat a failed write with this same value:
/// `update_session` recognises its own earlier try by the encrypted bytes.
pub(crate) struct SealedSession {
    id: String,
    created_at: Millis,
    version: i64,
    lease: i64,
    sealed: Vec<u8>,
}

/// Reading.
impl Store {
    pub async fn get_session(&self, id: RowId) -> Result<Option<Session>, Error> {
        let Some(row) = self.batch_reader.read(id).await? else {
            return Ok(None);
        };

        let user_id = row.user_id;
        let context = seal_context(&row.id, user_id, row.created_at);
        match SessionData::open(self.keys.as_ref(), &context, &row.sealed) {
            Ok(data) => Ok(Some(Session {
                created_at: row.created_at,
                seen_at: row.seen_at,
                version: row.version,
                lease: row.lease,
                is_remembered: row.is_remembered,
                data: Arc::new(data),
                app_data: Some(row.app_data.unwrap_or_default()),
            })),
            // The session is probably valid, and a key is missing from our settings. So we return
            // an error, and do not sign the user out.
            Err(DecryptError::UnknownKey) => {
                tracing::error!(
                    user_id,
                    "a sign-in is sealed with a key that this process lacks"
                );
                Err(Error::StoreUnavailable)
            }
            Err(DecryptError::Damaged) => {
                tracing::error!(user_id, "refused a sign-in whose row has been altered");
                Ok(None)
            }
        }
    }

    /// Returns one page of about 500 sessions, from the lowest user ids in the range. A user's
    /// sessions are never split between two pages.
    pub async fn list_sessions(
        &self,
        user_ids: RangeInclusive<i64>,
    ) -> Result<Vec<ListedSession>, Error> {
        let sql = "SELECT id, user_id, created_at, seen_at, sealed FROM sign_ins
                   WHERE user_id IN (
                       SELECT user_id FROM sign_ins WHERE user_id BETWEEN $1 AND $2
                       ORDER BY user_id LIMIT 500)
                   ORDER BY user_id";
        let params = [Number(*user_ids.start()), Number(*user_ids.end())];
        let rows: Vec<(String, i64, Millis, Millis, Vec<u8>)> =
            self.reads.run(sql, &params).await?;

        let mut sessions = Vec::new();
        for (id, user_id, created_at, seen_at, sealed) in rows {
            let context = seal_context(&id, user_id, created_at);
            let data = SessionData::open(self.keys.as_ref(), &context, &sealed).ok();
            sessions.push(ListedSession {
                id,
                user_id,
                created_at,
                seen_at,
                data,
            });
        }
        Ok(sessions)
    }

    /// Returns the ids of the sessions that were created or active after `time`.
    pub async fn sessions_later_than(&self, time: Millis) -> Result<Vec<RowId>, Error> {
        let sql = "SELECT id FROM sign_ins WHERE seen_at > $1 OR created_at > $1";
        let rows: Vec<(String,)> = self.reads.run(sql, &[Number(time)]).await?;
        Ok(rows
            .iter()
            .filter_map(|(id,)| RowId::from_hex(id).ok())
            .collect())
    }

    pub async fn app_data(&self, id: RowId) -> Result<Option<Vec<u8>>, Error> {
        let row = self.batch_reader.read(id).await?;
        Ok(row.and_then(|row| row.app_data))
    }
}

/// Writing. Only [`Store::insert_session`] creates a row, so a slow request cannot undo a logout.
impl Store {
    /// Stores a new session, and in the same job deletes the one that it replaces. Returns whether
    /// that one existed.
    pub async fn insert_session(
        &self,
        id: RowId,
        session: &Session,
        replaced: Option<RowId>,
    ) -> Result<bool, Error> {
        let row = self.seal(id, session);
        let user_id = session.user_id();

        let insert =
            "INSERT INTO sign_ins (id, user_id, created_at, seen_at, key_id, sealed, is_remembered)
             VALUES ($1, $2, $3, $3, $4, $5, $6) ON CONFLICT DO NOTHING";
        let params = [
            Text(row.id),
            Number(user_id),
            Number(row.created_at),
            Number(self.keys().newest_id()),
            Bytes(row.sealed),
            Flag(session.is_remembered),
        ];
        let mut job = vec![Statement::new(insert, params)];
        if let Some(replaced) = replaced {
            let delete = "DELETE FROM sign_ins WHERE id = $1 RETURNING user_id";
            job.push(Statement::new(delete, [Text(hex::encode(replaced))]));
        }
        let deleted = self.writer.write(job).await?;

        self.delete_surplus_sessions(user_id, id);
        self.delete_surplus_records(user_id);
        Ok(!deleted.is_empty())
    }

    /// Encrypts a session for writing.
    pub fn seal(&self, id: RowId, session: &Session) -> SealedSession {
        let id = hex::encode(id);
        let context = seal_context(&id, session.user_id(), session.created_at);
        SealedSession {
            id,
            created_at: session.created_at,
            version: session.version,
            lease: session.lease,
            sealed: session.data.seal(self.keys(), &context),
        }
    }

    /// Saves a session by compare-and-swap. Returns `false` if its row is gone or has a newer
    /// version.
    ///
    /// A `seen_at` (the time of the last activity) later than `now` must come from a wrong clock,
    /// and is set back to `now`.
    pub async fn update_session(&self, row: &SealedSession, now: Millis) -> Result<bool, Error> {
        let sql = "UPDATE sign_ins SET sealed = $3, key_id = $4, lease = $5, created_at = $6,
                       seen_at = CASE WHEN seen_at > $7 THEN $7 ELSE seen_at END,
                       version = version + 1
                   WHERE id = $1 AND version = $2 RETURNING user_id";
        let params = [
            Text(row.id.clone()),
            Number(row.version),
            Bytes(row.sealed.clone()),
            Number(self.keys().newest_id()),
            Number(row.lease),
            Number(row.created_at),
            Number(now),
        ];
        let updated = self.write(sql, params).await?;
        if updated == 1 {
            return Ok(true);
        }

        // The newer version may be our own, if an earlier try committed and its reply was lost.
        // Sealed data has a random nonce, so equal bytes can only come from that try.
        let sql = "SELECT user_id FROM sign_ins WHERE id = $1 AND sealed = $2";
        let params = [Text(row.id.clone()), Bytes(row.sealed.clone())];
        Ok(self.write(sql, params).await? == 1)
    }

    /// Takes the lease (the lock for calling TPU about this session) if the row is still exactly as
    /// it was read, and updates `session` to match.
    pub async fn take_lease(&self, id: RowId, session: &mut Session) -> Result<bool, Error> {
        // The lease starts at a random number. If the pool repeats this statement after a lost
        // reply, `$4` recognises the lease that the first try has taken.
        let lease = 1 + i64::from(u32::from_le_bytes(random()));
        let sql = "UPDATE sign_ins SET lease = $4
                   WHERE id = $1 AND version = $2 AND lease IN ($3, $4) RETURNING user_id";
        let params = [
            Text(hex::encode(id)),
            Number(session.version),
            Number(session.lease),
            Number(lease),
        ];
        let is_taken = self.write(sql, params).await? == 1;
        if is_taken {
            session.lease = lease;
        }
        Ok(is_taken)
    }

    /// Raises the counter of a held lease (the lock for calling TPU about this session). The change
    /// shows other processes that the holder is still alive.
    pub async fn extend_lease(&self, id: RowId) -> Result<(), Error> {
        let sql = "UPDATE sign_ins SET lease = lease + 1 WHERE id = $1 AND lease > 0";
        self.write(sql, [Text(hex::encode(id))]).await?;
        Ok(())
    }

    /// Moves `seen_at` of these sessions forward, in one statement.
    pub async fn write_activity(&self, activity: &[(RowId, Millis)]) -> Result<(), Error> {
        let sql = if self.location.is_sqlite() {
            "UPDATE sign_ins SET seen_at = seen.value FROM json_each($1) AS seen
             WHERE sign_ins.id = seen.key AND seen_at < seen.value"
        } else {
            "UPDATE sign_ins SET seen_at = seen.value::bigint FROM json_each_text($1::json) AS seen
             WHERE sign_ins.id = seen.key AND seen_at < seen.value::bigint"
        };
        // An update locks its rows. We sort them by id with a `BTreeMap`, because processes that
        // lock rows in the same order do not deadlock.
        let by_id: BTreeMap<String, Millis> = activity
            .iter()
            .map(|(id, seen_at)| (hex::encode(id), *seen_at))
            .collect();
        let json = serde_json::json!(by_id).to_string();
        self.write(sql, [Text(json)]).await?;
        Ok(())
    }

    /// Returns `false` if the session is gone.
    pub async fn set_remembered(&self, id: RowId, is_remembered: bool) -> Result<bool, Error> {
        let sql = "UPDATE sign_ins SET is_remembered = $2 WHERE id = $1 RETURNING user_id";
        let updated = self
            .write(sql, [Text(hex::encode(id)), Flag(is_remembered)])
            .await?;
        Ok(updated == 1)
    }

    /// Returns `false` if the session is gone. The data has its own column, so no token is touched.
    pub async fn set_app_data(&self, id: RowId, sealed: &[u8]) -> Result<bool, Error> {
        let sql = "UPDATE sign_ins SET app_data = $2 WHERE id = $1 RETURNING user_id";
        let updated = self
            .write(sql, [Text(hex::encode(id)), Bytes(sealed.into())])
            .await?;
        Ok(updated == 1)
    }
}

/// Deleting with no record. `ended_sessions.rs` has the statements that end a session on purpose.
impl Store {
    /// Deletes the least recently used sessions of a user who has too many. `newest` always stays.
    fn delete_surplus_sessions(&self, user_id: i64, newest: RowId) {
        let sql = "DELETE FROM sign_ins WHERE id IN (
                       SELECT id FROM sign_ins WHERE user_id = $1 AND id <> $2
                       ORDER BY seen_at DESC LIMIT 1000 OFFSET $3) RETURNING user_id";
        let params = [
            Number(user_id),
            Text(hex::encode(newest)),
            Number(MAX_SESSIONS_PER_USER - 1),
        ];
        self.writer
            .clean_up(Statement::new(sql, params), move |evicted| {
                if evicted > 0 {
                    tracing::info!(
                        user_id,
                        evicted,
                        "ended the oldest sign-ins, over the limit per user"
                    );
                }
            });
    }

    /// Deletes a session only if its row has the same version as `session`. Returns whether it did.
    pub async fn delete_session_if_unchanged(
        &self,
        id: RowId,
        session: &Session,
    ) -> Result<bool, Error> {
        let sql = "DELETE FROM sign_ins WHERE id = $1 AND version = $2 RETURNING user_id";
        let deleted = self
            .write(sql, [Text(hex::encode(id)), Number(session.version)])
            .await?;
        Ok(deleted == 1)
    }

    /// Deletes in small batches, so that other writes can run between them.
    pub async fn delete_expired_sessions(&self, cutoffs: ExpiryCutoffs) -> Result<(), Error> {
        let sql = "DELETE FROM sign_ins WHERE id IN (
                       SELECT id FROM sign_ins WHERE seen_at <= $1 OR created_at <= $2 LIMIT 500)
                   RETURNING user_id";
        let params = [Number(cutoffs.seen_at), Number(cutoffs.created_at)];

        loop {
            let deleted = self.write(sql, params.clone()).await?;
            if deleted == 0 {
                return Ok(());
            }
        }
    }
}
