//! Checks that the database can serve us. No check leaves any data in it.

use super::{Store, connection::Param::Text, failure, files, key_rotation};
use crate::OpenError;

impl Store {
    /// Inserts a row and deletes it in one commit. Only a real write reveals a read-only server or
    /// a full disk.
    pub async fn check_writable(&self) -> sqlx::Result<()> {
        let sql = if self.location.is_sqlite() {
            // The row is larger than a session, so on a nearly full disk this check fails before a
            // sign-in would. Without `secure_delete`, SQLite would not write to disk the pages of a
            // row that the same transaction deletes.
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
        self.writes.try_run::<()>(sql, &[]).await?;
        Ok(())
    }

    /// Like [`Store::try_writing`], but names the file at fault.
    pub async fn check_usable(&self) -> Result<(), OpenError> {
        let outcome = self.try_writing().await;
        outcome.map_err(|error| files::explain_failure(&self.location, error))
    }

    /// Tries a write and a prepared statement, under the time limits that requests have.
    pub(super) async fn try_writing(&self) -> Result<(), OpenError> {
        self.check_writable().await.map_err(failure::of_statement)?;

        let prepared = "DELETE FROM spent_states WHERE id = $1";
        self.writes
            .try_run::<()>(prepared, &[Text("probe")])
            .await
            .map_err(failure::of_statement)?;
        Ok(())
    }

    /// Checks that we have the key of every stored session.
    pub async fn check_keys(&self) -> Result<(), OpenError> {
        let ids_in_use = self.reads.try_run(key_rotation::SELECT_KEY_IDS, &[]).await;
        let ids_in_use = ids_in_use.map_err(failure::of_statement)?;
        key_rotation::check_keys(&ids_in_use, self.keys.as_ref())
    }
}
