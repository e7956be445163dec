//! Key rotation.

use super::{
    Keys,
    connection::{
        Connection,
        Value::{Bytes, Number, Text},
        is_deadlock,
    },
    database_error,
    record::context,
};
use crate::{OpenError, config::Millis};

pub(super) const KEYS_IN_USE: &str = "SELECT DISTINCT key_id FROM sign_ins";

/// Fails if a row is sealed with a key that we do not have.
pub(super) fn check_keys(
    in_use: sqlx::Result<Vec<(i64,)>>,
    keys: Option<&Keys>,
) -> Result<(), OpenError> {
    let is_ours = |(id,): &(i64,)| keys.is_some_and(|keys| keys.ids().any(|ours| ours == *id));
    in_use
        .map_err(database_error)?
        .iter()
        .all(is_ours)
        .then_some(())
        .ok_or(OpenError::WrongKey)
}

/// Moves every row to the newest key, so that the older ones can be dropped, and counts them.
pub(super) async fn reseal_all(connection: &mut Connection, keys: &Keys) -> sqlx::Result<usize> {
    let mut total = 0;
    for old_key in keys.ids().filter(|id| *id != keys.newest_id()) {
        loop {
            match reseal_some(connection, keys, old_key).await {
                Ok(0) => break,
                Ok(rows) => total += rows,
                Err(error) if is_deadlock(&error) => {
                    connection.run::<()>("ROLLBACK", &[], false).await?;
                }
                Err(error) => return Err(error),
            }
        }
        tracing::info!(rows = total, "moved sign-ins to the newest key");
    }
    Ok(total)
}

/// Leaves `version` alone: the content is the same, and a refresh under way must still land.
async fn reseal_some(
    connection: &mut Connection,
    keys: &Keys,
    old_key: i64,
) -> sqlx::Result<usize> {
    let select =
        "SELECT id, user_id, created_at, version, sealed FROM sign_ins WHERE key_id = $1 LIMIT 200";
    let update = "UPDATE sign_ins SET sealed = $3, key_id = $4 WHERE id = $1 AND version = $2";
    let rows: Vec<(String, i64, Millis, i64, Vec<u8>)> =
        connection.run(select, &[Number(old_key)], false).await?;
    connection.run::<()>("BEGIN", &[], false).await?;
    for (id, user_id, created_at, version, sealed) in &rows {
        let context = context(id, *user_id, *created_at);
        // A damaged row stays damaged: it becomes empty.
        let resealed = keys
            .open(&context, sealed)
            .map(|data| keys.seal(&context, data));
        let resealed = resealed.unwrap_or_default();
        let values = [
            Text(id),
            Number(*version),
            Bytes(&resealed),
            Number(keys.newest_id()),
        ];
        connection.run::<()>(update, &values, false).await?;
    }
    connection.run::<()>("COMMIT", &[], false).await?;
    Ok(rows.len())
}
