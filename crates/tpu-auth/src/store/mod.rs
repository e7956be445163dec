//! The database. SQLite and PostgreSQL run the same statements, but for one.

mod connect;
mod rotate;
mod session;
mod statement;

use std::{fmt, ops::RangeInclusive, sync::Arc};

use sqlx::{PgPool, SqlitePool};

pub(crate) use connect::{Access, Location};
pub(crate) use session::id_of;
use statement::{execute, fetch, in_time, with_pool};

use crate::{
    Error, Keys,
    config::Millis,
    keys::{Hash, Unopenable},
    sign_in::{Row, SignIn},
};

const MAX_SIGN_INS_PER_USER: i64 = 50;
const MAX_SPENT_STATES: i64 = 50_000;

pub(crate) struct Store {
    pools: Pools,
    keys: Option<Keys>,
}

enum Pools {
    /// Writers queue for one connection, which is fairer and faster than polling SQLite's lock.
    Sqlite {
        read: SqlitePool,
        write: SqlitePool,
    },
    Postgres(PgPool),
}

/// Id, user id, created, seen, version, lease, sealed.
type Columns = (String, i64, Millis, Millis, i64, i64, Vec<u8>);

/// A row as a list shows it. `sign_in` is `None` if it cannot be opened.
pub(crate) struct Listed {
    pub id: String,
    pub user_id: i64,
    pub created_at: Millis,
    pub seen_at: Millis,
    pub sign_in: Option<SignIn>,
}

impl Store {
    pub async fn ping(&self) -> Result<(), Error> {
        fetch!(self, read, "SELECT version FROM sign_ins LIMIT 1").await.map(|_: Vec<(i64,)>| ())
    }

    /// Beyond the limit per user, the sign-in that was used longest ago makes room.
    async fn insert(&self, id: Hash, row: &Row) -> Result<(), Error> {
        let (id, user_id) = (hex::encode(id), row.sign_in.user.user_id);
        let (key_id, sealed) = self.seal(&id, row);
        let evicted = in_time(|| async {
            with_pool!(self, write, {
                let mut transaction = write.begin().await?;
                sqlx::query(
                    "INSERT INTO sign_ins (id, user_id, created_at, seen_at, key_id, sealed)
                     VALUES ($1, $2, $3, $3, $4, $5)",
                )
                .bind(&id)
                .bind(user_id)
                .bind(row.created_at)
                .bind(key_id)
                .bind(&sealed)
                .execute(&mut *transaction)
                .await?;
                let evicted = sqlx::query(
                    "DELETE FROM sign_ins WHERE id IN (
                         SELECT id FROM sign_ins WHERE user_id = $1 AND id <> $2
                         ORDER BY seen_at DESC LIMIT 1000 OFFSET $3)",
                )
                .bind(user_id)
                .bind(&id)
                .bind(MAX_SIGN_INS_PER_USER - 1)
                .execute(&mut *transaction)
                .await?;
                transaction.commit().await.map(|()| evicted.rows_affected())
            })
        })
        .await?;
        if evicted > 0 {
            tracing::info!(user_id, evicted, "ended the oldest sign-ins, over the limit per user");
        }
        Ok(())
    }

    pub async fn get(&self, id: Hash) -> Result<Option<Row>, Error> {
        let mut rows: Vec<Columns> = fetch!(
            self,
            read,
            "SELECT id, user_id, created_at, seen_at, version, lease, sealed
             FROM sign_ins WHERE id = $1",
            hex::encode(id)
        )
        .await?;
        let Some((id, user_id, created_at, seen_at, version, lease, sealed)) = rows.pop() else {
            return Ok(None);
        };
        match self.unseal(&context(&id, user_id, created_at), &sealed) {
            Ok(sign_in) => {
                Ok(Some(Row { created_at, seen_at, version, lease, sign_in: Arc::new(sign_in) }))
            }
            Err(Unopenable::Foreign) => {
                tracing::error!(user_id, "a sign-in is sealed with a key that this process lacks");
                Err(Error::StoreUnavailable)
            }
            Err(Unopenable::Damaged) => {
                tracing::error!(user_id, "refused a sign-in whose row has been altered");
                Ok(None)
            }
        }
    }

    pub async fn seen_at_if_unchanged(
        &self,
        id: Hash,
        version: i64,
    ) -> Result<Option<Millis>, Error> {
        let id = hex::encode(id);
        let rows: Vec<(Millis,)> = fetch!(
            self,
            read,
            "SELECT seen_at FROM sign_ins WHERE id = $1 AND version = $2",
            &id,
            version
        )
        .await?;
        Ok(rows.first().map(|(seen_at,)| *seen_at))
    }

    /// The rows of the first users in a range of ids: all of each user's, or none.
    pub async fn page(&self, user_ids: RangeInclusive<i64>) -> Result<Vec<Listed>, Error> {
        let rows: Vec<Columns> = fetch!(
            self,
            read,
            "SELECT id, user_id, created_at, seen_at, version, lease, sealed FROM sign_ins
             WHERE user_id IN (
                 SELECT user_id FROM sign_ins WHERE user_id BETWEEN $1 AND $2
                 ORDER BY user_id LIMIT 500)
             ORDER BY user_id",
            user_ids.start(),
            user_ids.end()
        )
        .await?;
        let open = |(id, user_id, created_at, seen_at, _, _, sealed): Columns| {
            let sign_in = self.unseal(&context(&id, user_id, created_at), &sealed).ok();
            Listed { id, user_id, created_at, seen_at, sign_in }
        };
        Ok(rows.into_iter().map(open).collect())
    }

    /// Compare-and-swap: false if the row is gone or has changed. It never inserts.
    pub async fn swap(&self, id: Hash, row: &Row) -> Result<bool, Error> {
        let id = hex::encode(id);
        let (key_id, sealed) = self.seal(&id, row);
        let changed = execute!(
            self,
            "UPDATE sign_ins SET sealed = $3, key_id = $4, lease = $5, version = version + 1
             WHERE id = $1 AND version = $2",
            &id,
            row.version,
            &sealed,
            key_id,
            row.lease
        );
        Ok(changed.await? == 1)
    }

    /// Takes the lease if the row is still exactly as it was read.
    pub async fn take_lease(&self, id: Hash, row: &Row) -> Result<bool, Error> {
        let changed = execute!(
            self,
            "UPDATE sign_ins SET lease = lease + 1 WHERE id = $1 AND version = $2 AND lease = $3",
            hex::encode(id),
            row.version,
            row.lease
        );
        Ok(changed.await? == 1)
    }

    pub async fn beat(&self, id: Hash) -> Result<u64, Error> {
        let id = hex::encode(id);
        execute!(self, "UPDATE sign_ins SET lease = lease + 1 WHERE id = $1 AND lease > 0", &id)
            .await
    }

    pub async fn touch(&self, id: Hash, now: Millis) -> Result<u64, Error> {
        let id = hex::encode(id);
        execute!(self, "UPDATE sign_ins SET seen_at = $2 WHERE id = $1 AND seen_at < $2", &id, now)
            .await
    }

    /// Returns whose it was.
    pub async fn remove(&self, id: Hash) -> Result<Option<i64>, Error> {
        let id = hex::encode(id);
        let owners: Vec<(i64,)> =
            fetch!(self, write, "DELETE FROM sign_ins WHERE id = $1 RETURNING user_id", &id)
                .await?;
        Ok(owners.first().map(|(user_id,)| *user_id))
    }

    pub async fn remove_unchanged(&self, id: Hash, version: i64) -> Result<u64, Error> {
        let id = hex::encode(id);
        execute!(self, "DELETE FROM sign_ins WHERE id = $1 AND version = $2", &id, version).await
    }

    pub async fn remove_own(&self, user_id: i64, id: &str) -> Result<u64, Error> {
        execute!(self, "DELETE FROM sign_ins WHERE user_id = $1 AND id = $2", user_id, id).await
    }

    /// Removes one user's rows, but for `kept`.
    pub async fn remove_user(&self, user_id: i64, kept: Option<Hash>) -> Result<u64, Error> {
        let kept = kept.map(hex::encode).unwrap_or_default();
        execute!(self, "DELETE FROM sign_ins WHERE user_id = $1 AND id <> $2", user_id, &kept).await
    }

    /// Removes rows beyond the limits of [`crate::Config::cutoffs`], in batches that block nobody.
    pub async fn sweep(&self, (idle_cutoff, age_cutoff): (Millis, Millis)) -> Result<u64, Error> {
        let mut total = 0;
        loop {
            let removed = execute!(
                self,
                "DELETE FROM sign_ins WHERE id IN (
                     SELECT id FROM sign_ins WHERE seen_at <= $1 OR created_at <= $2 LIMIT 500)",
                idle_cutoff,
                age_cutoff
            );
            match removed.await? {
                0 => return Ok(total),
                removed => total += removed,
            }
        }
    }

    /// False if this state has been spent before.
    pub async fn spend_state(&self, state: Hash, now: Millis) -> Result<bool, Error> {
        let serials: Vec<(i64,)> = fetch!(
            self,
            write,
            "INSERT INTO spent_states (id, spent_at) VALUES ($1, $2)
             ON CONFLICT DO NOTHING RETURNING serial",
            hex::encode(state),
            now
        )
        .await?;
        let Some((serial,)) = serials.first() else { return Ok(false) };
        let trim = match self.pools {
            Pools::Sqlite { .. } => "DELETE FROM spent_states WHERE serial <= $1",
            // At the cap every sign-in trims the same rows, and none may wait for another.
            Pools::Postgres(_) => {
                "DELETE FROM spent_states WHERE serial = ANY (ARRAY(
                     SELECT serial FROM spent_states WHERE serial <= $1 FOR UPDATE SKIP LOCKED))"
            }
        };
        execute!(self, trim, serial - MAX_SPENT_STATES).await?;
        Ok(true)
    }

    pub async fn sweep_states(&self, spent_before: Millis) -> Result<u64, Error> {
        execute!(self, "DELETE FROM spent_states WHERE spent_at < $1", spent_before).await
    }

    pub fn keys(&self) -> &Keys {
        self.keys
            .as_ref()
            .expect("only the administrator's store, which seals nothing, has no keys")
    }

    fn seal(&self, id: &str, row: &Row) -> (i64, Vec<u8>) {
        let context = context(id, row.sign_in.user.user_id, row.created_at);
        let json = serde_json::to_vec(&*row.sign_in).expect("a sign-in is plain data");
        (self.keys().newest_id(), self.keys().seal(&context, json))
    }

    fn unseal(&self, context: &str, sealed: &[u8]) -> Result<SignIn, Unopenable> {
        let json = self.keys.as_ref().ok_or(Unopenable::Foreign)?.open(context, sealed)?;
        serde_json::from_slice(&json).map_err(|_| Unopenable::Foreign)
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Store")
    }
}

/// Binds sealed data to its cookie, its user and its age.
fn context(id: &str, user_id: i64, created_at: Millis) -> String {
    format!("sign-in {id} {user_id} {created_at}")
}
