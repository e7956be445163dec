//! Key rotation: at the start, every session is encrypted again with the newest key. The operator
//! can then drop the older keys.

use serde_json::{Value, json};

use super::{
    connection::{
        Connection,
        Param::{Bytes, Number, Text},
        is_deadlock,
    },
    record::seal_context,
};
use crate::{Keys, OpenError, clock::Millis};

pub(super) const SELECT_KEY_IDS: &str = "SELECT DISTINCT key_id FROM sign_ins";

/// A large database takes a while, so the log shows the progress.
const ROWS_PER_LOG_LINE: usize = 10_000;

/// Fails if a session is encrypted with a key that we do not have. `ids_in_use` is the result of
/// [`SELECT_KEY_IDS`].
pub(super) fn check_keys(ids_in_use: &[(i64,)], keys: Option<&Keys>) -> Result<(), OpenError> {
    let our_ids: Vec<i64> = keys.into_iter().flat_map(Keys::ids).collect();
    if ids_in_use.iter().all(|(id,)| our_ids.contains(id)) {
        Ok(())
    } else {
        Err(OpenError::WrongKey)
    }
}

/// Encrypts every session again with the newest key, and returns how many were changed.
pub(super) async fn reseal_all(connection: &mut Connection, keys: &Keys) -> sqlx::Result<usize> {
    let mut total = 0;
    let mut next_log_line_at = 0;
    for old_key_id in keys.ids().filter(|id| *id != keys.newest_id()) {
        loop {
            match reseal_batch(connection, keys, old_key_id).await {
                Ok(0) => break,
                Ok(count) => {
                    if total >= next_log_line_at {
                        next_log_line_at += ROWS_PER_LOG_LINE;
                        tracing::info!(done = total, "moving sign-ins to the newest key");
                    }
                    total += count;
                }
                // Another process is writing the same rows, so this batch is tried again.
                Err(error) if is_deadlock(&error) => {}
                Err(error) => return Err(error),
            }
        }
        tracing::info!(rows = total, "moved sign-ins to the newest key");
    }
    Ok(total)
}

async fn reseal_batch(
    connection: &mut Connection,
    keys: &Keys,
    old_key_id: i64,
) -> sqlx::Result<usize> {
    let select = "SELECT id, user_id, created_at, version, sealed FROM sign_ins
                  WHERE key_id = $1 LIMIT 1000";
    let rows: Vec<(String, i64, Millis, i64, Vec<u8>)> =
        connection.run(select, &[Number(old_key_id)]).await?;

    // One statement updates the whole batch. `data` holds the new bytes of all its rows, and each
    // change says where its part of them is. SQL counts that position from 1.
    let mut data = Vec::new();
    let mut changes = Vec::new();
    for (id, user_id, created_at, version, sealed) in &rows {
        let context = seal_context(id, *user_id, *created_at);
        let resealed = match keys.open(&context, sealed) {
            Ok(plain) => keys.seal(&context, plain),
            // A damaged row is emptied. It stays unusable, but no longer needs the old key.
            Err(_) => Vec::new(),
        };
        changes.push(json!({
            "id": id, "version": version, "start": data.len() + 1, "length": resealed.len(),
        }));
        data.extend(resealed);
    }

    // The update does not raise `version`. The decrypted content stays the same. A refresh that is
    // in progress in another process can save its tokens only if `version` has not changed.
    let update = if connection.is_sqlite() {
        // SQLite's `substr` returns NULL if `data` is empty, which happens if every row is damaged.
        "UPDATE sign_ins
         SET key_id = $2, sealed = COALESCE(substr($3, value ->> 'start', value ->> 'length'), x'')
         FROM json_each($1)
         WHERE sign_ins.id = value ->> 'id' AND version = value ->> 'version'"
    } else {
        "UPDATE sign_ins SET key_id = $2, sealed = substr($3::bytea, change.start, change.length)
         FROM json_to_recordset($1::json) AS change (id text, version bigint, start int, length int)
         WHERE sign_ins.id = change.id AND sign_ins.version = change.version"
    };
    let params = [
        Text(Value::Array(changes).to_string()),
        Number(keys.newest_id()),
        Bytes(data),
    ];
    connection.run::<()>(update, &params).await?;
    Ok(rows.len())
}
