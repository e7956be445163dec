//! Key rotation.

use super::{
    Pools, Store,
    connect::database,
    context,
    statement::{past_deadlocks, with_pool},
};
use crate::{OpenError, config::Millis};

impl Store {
    /// Fails if a row is sealed with a key that we do not have.
    pub async fn check_keys(&self) -> Result<(), OpenError> {
        let sql = "SELECT DISTINCT key_id FROM sign_ins";
        let used: Vec<i64> = with_pool!(self, read, sqlx::query_scalar(sql).fetch_all(read).await)
            .map_err(database)?;
        let is_ours =
            |id: &i64| self.keys.iter().flat_map(|keys| keys.ids()).any(|ours| ours == *id);
        if used.iter().all(is_ours) { Ok(()) } else { Err(OpenError::WrongKey) }
    }

    /// Moves every row to the newest key, so that the older ones can be dropped.
    pub async fn rotate(&self) -> Result<(), OpenError> {
        for old_key in self.keys().ids().filter(|id| *id != self.keys().newest_id()) {
            let mut total = 0;
            let reseal_some = || self.reseal_some(old_key);
            while let rows @ 1.. = past_deadlocks(reseal_some).await.map_err(database)? {
                total += rows;
            }
            tracing::info!(rows = total, "moved sign-ins to the newest key");
        }
        Ok(())
    }

    /// Leaves `version` alone: the content is the same, and a refresh under way must still land.
    async fn reseal_some(&self, old_key: i64) -> sqlx::Result<usize> {
        let keys = self.keys();
        with_pool!(self, write, {
            let rows: Vec<(String, i64, Millis, i64, Vec<u8>)> = sqlx::query_as(
                "SELECT id, user_id, created_at, version, sealed FROM sign_ins
                 WHERE key_id = $1 LIMIT 200",
            )
            .bind(old_key)
            .fetch_all(write)
            .await?;
            let mut transaction = write.begin().await?;
            for (id, user_id, created_at, version, sealed) in &rows {
                let context = context(id, *user_id, *created_at);
                // A damaged row stays damaged: it becomes empty.
                let resealed = keys.open(&context, sealed).map(|data| keys.seal(&context, data));
                sqlx::query(
                    "UPDATE sign_ins SET sealed = $3, key_id = $4 WHERE id = $1 AND version = $2",
                )
                .bind(id)
                .bind(version)
                .bind(resealed.unwrap_or_default())
                .bind(keys.newest_id())
                .execute(&mut *transaction)
                .await?;
            }
            transaction.commit().await.map(|()| rows.len())
        })
    }
}
