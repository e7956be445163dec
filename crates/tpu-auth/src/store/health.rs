//! Checks that the database can serve us. No check leaves any data in it.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::OnceCell;

use super::{
    Location, Store,
    connection::{DATABASE_TIMEOUT, Param::Text},
    failure, files, key_rotation,
    pool::{Pool, Query},
    transaction::{Statement, Transaction},
};
use crate::OpenError;

/// The result of the readiness check that is running, or else of the next one.
pub(super) type ReadinessCheck = Mutex<Arc<OnceCell<bool>>>;

impl Store {
    /// Whether a new session could be stored right now.
    ///
    /// Anyone can ask for this, so those who ask at the same time share one write.
    pub async fn is_ready(&self) -> bool {
        let check = self.readiness_check.lock().clone();
        let write = async || {
            let result = self.writer.write(probe(&self.location)).await;
            *self.readiness_check.lock() = Arc::default();
            result.is_ok()
        };
        *check.get_or_init(write).await
    }

    /// Like [`try_writing`], but names the file at fault.
    pub async fn check_usable(&self) -> Result<(), OpenError> {
        let outcome = try_writing(&self.location).await;
        outcome.map_err(|error| files::explain_failure(&self.location, error))
    }

    /// Checks that we have the key of every stored session.
    pub async fn check_keys(&self) -> Result<(), OpenError> {
        let query = Query {
            sql: key_rotation::SELECT_KEY_IDS,
            params: &[],
        };
        let ids_in_use = self.reads.try_run(query).await;
        let ids_in_use: Vec<(i64,)> = ids_in_use.map_err(failure::of_statement)?;
        key_rotation::check_keys(&ids_in_use, self.keys.as_ref())
    }
}

/// Tries a write under the time limits that requests have. Unlike the writer, it returns the
/// database's own error, for the operator.
pub(super) async fn try_writing(location: &Location) -> Result<(), OpenError> {
    let pool = Pool::new(&Arc::new(location.clone()), 1, DATABASE_TIMEOUT);
    let result = pool.try_run(Transaction(vec![&probe(location)])).await;
    pool.close().await;
    result.map_err(failure::of_statement)?;
    Ok(())
}

/// A job that inserts a row and deletes it. Only a real write reveals a read-only server or a full
/// disk.
fn probe(location: &Location) -> Vec<Statement> {
    let id = || [Text("probe".into())];
    let delete = Statement::new("DELETE FROM sign_ins WHERE id = $1", id());
    if !location.is_sqlite() {
        let insert = "INSERT INTO sign_ins (id, user_id, created_at, seen_at, key_id, sealed)
                      VALUES ($1, 0, 0, 0, 0, '')";
        return vec![Statement::new(insert, id()), delete];
    }

    // The row is larger than a session, so on a nearly full disk this check fails before a sign-in
    // would. Without `secure_delete`, SQLite would not write to disk the pages of a row that the
    // same transaction deletes.
    let insert = "INSERT INTO sign_ins (id, user_id, created_at, seen_at, key_id, sealed)
                  VALUES ($1, 0, 0, 0, 0, zeroblob(32768))";
    vec![
        Statement::new("PRAGMA secure_delete = ON", []),
        Statement::new(insert, id()),
        delete,
        Statement::new("PRAGMA secure_delete = OFF", []),
    ]
}
