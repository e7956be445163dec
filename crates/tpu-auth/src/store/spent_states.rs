//! The statements for the table `spent_states`, which makes each OAuth `state` work only once
//! ([RFC 9700 §2.1](https://www.rfc-editor.org/rfc/rfc9700#section-2.1)).

use super::{
    Store,
    connection::Param::{IsRetry, Number, Text},
    transaction::Statement,
};
use crate::{Error, clock::Millis, crypto::Hash};

/// Beyond this many rows the oldest are deleted, so a flood of callbacks cannot fill the disk.
const MAX_SPENT_STATES: i64 = 50_000;

impl Store {
    /// Records that a `state` has come back. Returns `false` if it has come back before.
    pub async fn spend_state(&self, state: Hash, now: Millis) -> Result<bool, Error> {
        // `$3` is true if the pool is repeating this statement on a new connection. The statement
        // may then find the row that its own first try wrote. That row has the same `spent_at`, and
        // does not count as an earlier use.
        let insert = "INSERT INTO spent_states (id, spent_at) VALUES ($1, $2)
                      ON CONFLICT (id) DO UPDATE SET spent_at = $2
                          WHERE $3 AND spent_states.spent_at = $2
                      RETURNING serial";
        let params = [Text(hex::encode(state)), Number(now), IsRetry];
        let inserted = self.writer.write([Statement::new(insert, params)]).await?;
        let Some(&serial) = inserted.first() else {
            return Ok(false);
        };

        if serial > MAX_SPENT_STATES {
            self.delete_states_up_to(serial - MAX_SPENT_STATES);
        }
        Ok(true)
    }

    fn delete_states_up_to(&self, serial: i64) {
        let sql = if self.location.is_sqlite() {
            "DELETE FROM spent_states WHERE serial <= $1"
        } else {
            // Once the table is full, sign-ins that run together delete the same rows. SKIP LOCKED
            // keeps them from waiting for one another.
            "DELETE FROM spent_states WHERE serial = ANY (ARRAY(
                 SELECT serial FROM spent_states WHERE serial <= $1 FOR UPDATE SKIP LOCKED))"
        };
        self.writer
            .clean_up(Statement::new(sql, [Number(serial)]), |_| {});
    }

    pub async fn is_state_spent(&self, state: Hash) -> Result<bool, Error> {
        let sql = "SELECT 1 FROM spent_states WHERE id = $1";
        let rows: Vec<()> = self.reads.run(sql, &[Text(hex::encode(state))]).await?;
        Ok(!rows.is_empty())
    }

    pub async fn delete_states_spent_before(&self, time: Millis) -> Result<(), Error> {
        let sql = "DELETE FROM spent_states WHERE spent_at < $1";
        self.write(sql, [Number(time)]).await?;
        Ok(())
    }
}
