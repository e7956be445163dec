//! The store: statements, connections, keys and the sealed format. It never calls the provider.

mod batch_reader;
mod connection;
mod files;
mod key_rotation;
mod keys;
mod location;
mod open;
mod pool;
mod record;
mod schema;

use std::{collections::BTreeMap, ops::RangeInclusive, sync::Arc};

pub use keys::Keys;
pub(crate) use keys::{Hash, hash, random};
pub(crate) use location::Location;
pub(crate) use open::{open_to_inspect, open_to_serve, rehearse};
pub(crate) use record::{Grant, Row, SignIn};

use self::{
    batch_reader::Reader,
    connection::Value::{self, Bytes, Flag, IsRetry, Number, Text},
    keys::Unopenable,
    pool::Pool,
    record::context,
};
use crate::{Error, OpenError, config::Millis};

const MAX_SIGN_INS_PER_USER: i64 = 50;
const MAX_USED_STATES: i64 = 50_000;

/// Each method is made of statements that commit by themselves, so a connection that goes silent
/// leaves no lock behind, and that are safe to run twice.
pub(crate) struct Store {
    location: Arc<Location>,
    reads: Pool,
    writes: Pool,
    reader: Reader,
    keys: Option<Keys>,
}

/// A row as a list shows it. `sign_in` is `None` if it cannot be opened.
pub(crate) struct Listed {
    pub id: String,
    pub user_id: i64,
    pub created_at: Millis,
    pub seen_at: Millis,
    pub sign_in: Option<SignIn>,
}

impl Store {
    fn new(location: Location, keys: Option<Keys>) -> Self {
        let (is_sqlite, location) = (matches!(location, Location::Sqlite(_)), Arc::new(location));
        // SQLite's writers queue for one connection, which is fairer than polling for its lock.
        let (reads, writes) = if is_sqlite {
            (Pool::new(&location, 2), Pool::new(&location, 1))
        } else {
            (Pool::new(&location, 3), Pool::new(&location, 7))
        };
        Self {
            reader: Reader::start(reads.clone(), is_sqlite),
            location,
            reads,
            writes,
            keys,
        }
    }

    /// Beyond the limit per user, the sign-in that was used longest ago makes room.
    pub async fn insert(&self, id: Hash, row: &Row) -> Result<(), Error> {
        let (id, user_id) = (hex::encode(id), row.sign_in.user.user_id);
        let sealed = row.sign_in.seal(self.keys(), &id, row.created_at);
        let insert =
            "INSERT INTO sign_ins (id, user_id, created_at, seen_at, key_id, sealed, is_remembered)
                      VALUES ($1, $2, $3, $3, $4, $5, $6) ON CONFLICT DO NOTHING";
        let values = [
            Text(&id),
            Number(user_id),
            Number(row.created_at),
            Number(self.keys().newest_id()),
            Bytes(&sealed),
            Flag(row.is_remembered),
        ];
        self.change(insert, &values).await?;
        let evict = "DELETE FROM sign_ins WHERE id IN (
                         SELECT id FROM sign_ins WHERE user_id = $1 AND id <> $2
                         ORDER BY seen_at DESC LIMIT 1000 OFFSET $3) RETURNING 1";
        let values = [
            Number(user_id),
            Text(&id),
            Number(MAX_SIGN_INS_PER_USER - 1),
        ];
        if let evicted @ 1.. = self.change(evict, &values).await? {
            tracing::info!(
                user_id,
                evicted,
                "ended the oldest sign-ins, over the limit per user"
            );
        }
        Ok(())
    }

    pub async fn get(&self, id: Hash) -> Result<Option<Row>, Error> {
        let Some(columns) = self.reader.read(id).await? else {
            return Ok(None);
        };
        let (id, user_id, created_at, seen_at, version, lease, is_remembered, sealed, app_data) =
            columns;
        match SignIn::open(
            self.keys.as_ref(),
            &context(&id, user_id, created_at),
            &sealed,
        ) {
            Ok(sign_in) => {
                let (sign_in, app_data) = (Arc::new(sign_in), Some(app_data.unwrap_or_default()));
                Ok(Some(Row {
                    created_at,
                    seen_at,
                    version,
                    lease,
                    is_remembered,
                    sign_in,
                    app_data,
                }))
            }
            Err(Unopenable::Foreign) => {
                tracing::error!(
                    user_id,
                    "a sign-in is sealed with a key that this process lacks"
                );
                Err(Error::StoreUnavailable)
            }
            Err(Unopenable::Damaged) => {
                tracing::error!(user_id, "refused a sign-in whose row has been altered");
                Ok(None)
            }
        }
    }

    /// The rows of the first users in a range of ids: all of each user's, or none.
    pub async fn page(&self, user_ids: RangeInclusive<i64>) -> Result<Vec<Listed>, Error> {
        let sql = "SELECT id, user_id, created_at, seen_at, sealed FROM sign_ins
                   WHERE user_id IN (
                       SELECT user_id FROM sign_ins WHERE user_id BETWEEN $1 AND $2
                       ORDER BY user_id LIMIT 500)
                   ORDER BY user_id";
        let rows = self
            .reads
            .run(sql, &[Number(*user_ids.start()), Number(*user_ids.end())])
            .await?;
        let open = |(id, user_id, created_at, seen_at, sealed): (String, _, _, _, Vec<u8>)| {
            let context = context(&id, user_id, created_at);
            let sign_in = SignIn::open(self.keys.as_ref(), &context, &sealed).ok();
            Listed {
                id,
                user_id,
                created_at,
                seen_at,
                sign_in,
            }
        };
        Ok(rows.into_iter().map(open).collect())
    }

    /// Compare-and-swap: false if the row is gone or has changed. It never inserts. Activity later
    /// than `now` is from a wrong clock, and is set back.
    pub async fn swap(
        &self,
        id: Hash,
        row: &Row,
        sealed: &[u8],
        now: Millis,
    ) -> Result<bool, Error> {
        let id = hex::encode(id);
        let sql = "UPDATE sign_ins SET sealed = $3, key_id = $4, lease = $5, created_at = $6,
                       seen_at = CASE WHEN seen_at > $7 THEN $7 ELSE seen_at END,
                       version = version + 1
                   WHERE id = $1 AND version = $2 RETURNING 1";
        let values = [
            Text(&id),
            Number(row.version),
            Bytes(sealed),
            Number(self.keys().newest_id()),
            Number(row.lease),
            Number(row.created_at),
            Number(now),
        ];
        if self.change(sql, &values).await? == 1 {
            return Ok(true);
        }
        // An earlier try may have committed and lost its reply. Its random nonce identifies it.
        let sql = "SELECT 1 FROM sign_ins WHERE id = $1 AND sealed = $2";
        Ok(self.change(sql, &[Text(&id), Bytes(sealed)]).await? == 1)
    }

    pub fn seal(&self, id: Hash, row: &Row) -> Vec<u8> {
        row.sign_in
            .seal(self.keys(), &hex::encode(id), row.created_at)
    }

    /// The rows that were made or seen after `time`.
    pub async fn later_than(&self, time: Millis) -> Result<Vec<Hash>, Error> {
        let sql = "SELECT id FROM sign_ins WHERE seen_at > $1 OR created_at > $1";
        let ids: Vec<(String,)> = self.reads.run(sql, &[Number(time)]).await?;
        Ok(ids
            .iter()
            .filter_map(|(id,)| hex::FromHex::from_hex(id).ok())
            .collect())
    }

    /// Takes the lease if the row is still exactly as it was read.
    pub async fn take_lease(&self, id: Hash, row: &Row) -> Result<bool, Error> {
        let sql = "UPDATE sign_ins SET lease = lease + 1
                   WHERE id = $1 AND version = $2 AND lease = $3 RETURNING 1";
        let id = hex::encode(id);
        Ok(self
            .change(sql, &[Text(&id), Number(row.version), Number(row.lease)])
            .await?
            == 1)
    }

    pub async fn extend_lease(&self, id: Hash) -> Result<(), Error> {
        let sql = "UPDATE sign_ins SET lease = lease + 1 WHERE id = $1 AND lease > 0";
        self.change(sql, &[Text(&hex::encode(id))]).await.map(drop)
    }

    /// Moves `seen_at` of these rows forward.
    pub async fn write_activity(&self, seen: &[(Hash, Millis)]) -> Result<(), Error> {
        let sql = if self.is_sqlite() {
            "UPDATE sign_ins SET seen_at = seen.value FROM json_each($1) AS seen
             WHERE sign_ins.id = seen.key AND seen_at < seen.value"
        } else {
            "UPDATE sign_ins SET seen_at = seen.value::bigint FROM json_each_text($1::json) AS seen
             WHERE sign_ins.id = seen.key AND seen_at < seen.value::bigint"
        };
        let by_id: BTreeMap<_, _> = seen.iter().map(|(id, at)| (hex::encode(id), at)).collect();
        self.change(sql, &[Text(&serde_json::json!(by_id).to_string())])
            .await
            .map(drop)
    }

    pub async fn set_remembered(&self, id: Hash, is_remembered: bool) -> Result<bool, Error> {
        let sql = "UPDATE sign_ins SET is_remembered = $2 WHERE id = $1 RETURNING 1";
        Ok(self
            .change(sql, &[Text(&hex::encode(id)), Flag(is_remembered)])
            .await?
            == 1)
    }

    pub async fn app_data(&self, id: Hash) -> Result<Option<Vec<u8>>, Error> {
        Ok(self
            .reader
            .read(id)
            .await?
            .and_then(|(.., app_data)| app_data))
    }

    /// False if the row is gone. It touches no token, and never inserts.
    pub async fn set_app_data(&self, id: Hash, sealed: &[u8]) -> Result<bool, Error> {
        let sql = "UPDATE sign_ins SET app_data = $2 WHERE id = $1 RETURNING 1";
        Ok(self
            .change(sql, &[Text(&hex::encode(id)), Bytes(sealed)])
            .await?
            == 1)
    }

    /// Returns whose it was.
    pub async fn remove(&self, id: Hash) -> Result<Option<i64>, Error> {
        let sql = "DELETE FROM sign_ins WHERE id = $1 RETURNING user_id";
        let owners: Vec<(i64,)> = self.writes.run(sql, &[Text(&hex::encode(id))]).await?;
        Ok(owners.first().map(|(user_id,)| *user_id))
    }

    pub async fn remove_unchanged(&self, id: Hash, version: i64) -> Result<u64, Error> {
        let sql = "DELETE FROM sign_ins WHERE id = $1 AND version = $2 RETURNING 1";
        self.change(sql, &[Text(&hex::encode(id)), Number(version)])
            .await
    }

    pub async fn remove_own(&self, user_id: i64, id: Hash) -> Result<u64, Error> {
        let sql = "DELETE FROM sign_ins WHERE user_id = $1 AND id = $2 RETURNING 1";
        self.change(sql, &[Number(user_id), Text(&hex::encode(id))])
            .await
    }

    /// Removes one user's rows, but for `kept`.
    pub async fn remove_user(&self, user_id: i64, kept: Option<Hash>) -> Result<u64, Error> {
        let sql = "DELETE FROM sign_ins WHERE user_id = $1 AND id <> $2 RETURNING 1";
        let kept = kept.map(hex::encode).unwrap_or_default();
        self.change(sql, &[Number(user_id), Text(&kept)]).await
    }

    /// Removes rows beyond the limits of [`crate::Config::cutoffs`], in batches that block nobody.
    pub async fn sweep(&self, (idle_cutoff, age_cutoff): (Millis, Millis)) -> Result<u64, Error> {
        let sql = "DELETE FROM sign_ins WHERE id IN (
                       SELECT id FROM sign_ins WHERE seen_at <= $1 OR created_at <= $2 LIMIT 500)
                   RETURNING 1";
        let mut total = 0;
        while let removed @ 1.. = self
            .change(sql, &[Number(idle_cutoff), Number(age_cutoff)])
            .await?
        {
            total += removed;
        }
        Ok(total)
    }

    /// Records that an OAuth `state` has come back. False if it has come back before.
    pub async fn use_state(&self, state: Hash, now: Millis) -> Result<bool, Error> {
        // A second try must not take the record of its own first try for an earlier use.
        let insert = "INSERT INTO spent_states (id, spent_at) VALUES ($1, $2)
                      ON CONFLICT (id) DO UPDATE SET spent_at = $2
                          WHERE $3 AND spent_states.spent_at = $2
                      RETURNING serial";
        let state = hex::encode(state);
        let serials: Vec<(i64,)> = self
            .writes
            .run(insert, &[Text(&state), Number(now), IsRetry])
            .await?;
        let Some((serial,)) = serials.first() else {
            return Ok(false);
        };
        let trim = if self.is_sqlite() {
            "DELETE FROM spent_states WHERE serial <= $1"
        } else {
            // At the cap every sign-in trims the same rows, and none may wait for another.
            "DELETE FROM spent_states WHERE serial = ANY (ARRAY(
                 SELECT serial FROM spent_states WHERE serial <= $1 FOR UPDATE SKIP LOCKED))"
        };
        self.change(trim, &[Number(serial - MAX_USED_STATES)])
            .await?;
        Ok(true)
    }

    pub async fn is_state_used(&self, state: Hash) -> Result<bool, Error> {
        let sql = "SELECT 1 FROM spent_states WHERE id = $1";
        Ok(!self
            .reads
            .run::<()>(sql, &[Text(&hex::encode(state))])
            .await?
            .is_empty())
    }

    pub async fn sweep_states(&self, used_before: Millis) -> Result<(), Error> {
        let sql = "DELETE FROM spent_states WHERE spent_at < $1";
        self.change(sql, &[Number(used_before)]).await.map(drop)
    }

    /// Writes a row and deletes it in one commit, which is what shows a read-only server or a
    /// full disk. SQLite's row is large, so that it fails before a sign-in would, and
    /// `secure_delete` makes it write the pages that it has freed again.
    pub async fn check_writable(&self) -> sqlx::Result<()> {
        let sql = if self.is_sqlite() {
            "PRAGMA secure_delete = ON;
             BEGIN IMMEDIATE;
             INSERT INTO sign_ins (id, user_id, created_at, seen_at, key_id, sealed)
                 VALUES ('probe', 0, 0, 0, 0, zeroblob(32768));
             DELETE FROM sign_ins WHERE id = 'probe';
             COMMIT;
             PRAGMA secure_delete = OFF"
        } else {
            "INSERT INTO sign_ins (id, user_id, created_at, seen_at, key_id, sealed)
                 VALUES ('probe', 0, 0, 0, 0, '');
             DELETE FROM sign_ins WHERE id = 'probe'"
        };
        self.writes.try_run::<()>(sql, &[]).await.map(drop)
    }

    /// Tries each kind of statement within the limits that requests have.
    pub async fn check_usable(&self) -> Result<(), OpenError> {
        let check = async {
            self.check_writable().await?;
            let prepared = "DELETE FROM spent_states WHERE id = $1";
            self.writes
                .try_run::<()>(prepared, &[Text("probe")])
                .await
                .map(drop)
        };
        check
            .await
            .map_err(|error| files::explain(&self.location, database_error(error)))
    }

    pub async fn check_keys(&self) -> Result<(), OpenError> {
        key_rotation::check_keys(
            self.reads.try_run(key_rotation::KEYS_IN_USE, &[]).await,
            self.keys.as_ref(),
        )
    }

    pub fn keys(&self) -> &Keys {
        self.keys
            .as_ref()
            .expect("only a store that is opened to inspect has no keys")
    }

    pub async fn close(&self) {
        self.reads.close().await;
        self.writes.close().await;
    }

    /// Runs a write, and counts the rows that it returns.
    async fn change(&self, sql: &'static str, values: &[Value<'_>]) -> Result<u64, Error> {
        Ok(self.writes.run::<()>(sql, values).await?.len() as u64)
    }

    fn is_sqlite(&self) -> bool {
        matches!(*self.location, Location::Sqlite(_))
    }
}

fn database_error(error: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> OpenError {
    OpenError::Database(error.into())
}
