//! Activity that is not in the database yet. Requests note it here, and it is written in batches.

use std::collections::HashMap;

use parking_lot::Mutex;

use crate::{
    Error,
    config::Millis,
    store::{Hash, Store},
};

/// Small enough that a logout does not queue for long behind one statement.
const BATCH: usize = 500;

#[derive(Default)]
pub(super) struct Activity(Mutex<HashMap<Hash, Millis>>);

impl Activity {
    pub fn note(&self, id: Hash, now: Millis) {
        self.0.lock().insert(id, now);
    }

    /// 0 if there is none.
    pub fn unwritten(&self, id: Hash) -> Millis {
        self.0.lock().get(&id).copied().unwrap_or(0)
    }

    /// What cannot be written stays for the next call.
    pub async fn write(&self, store: &Store) -> Result<(), Error> {
        let mut all: Vec<_> = self.0.lock().iter().map(|(id, at)| (*id, *at)).collect();
        // Replicas that lock rows in the same order do not deadlock.
        all.sort_unstable();
        for batch in all.chunks(BATCH) {
            store.write_activity(batch).await?;
            let mut unwritten = self.0.lock();
            for (id, at) in batch {
                if unwritten.get(id) == Some(at) {
                    unwritten.remove(id);
                }
            }
        }
        Ok(())
    }
}
