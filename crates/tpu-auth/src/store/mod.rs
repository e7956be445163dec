//! The store: sessions in SQLite or PostgreSQL. It never calls TPU.
//!
//! Every statement commits by itself, so a connection that breaks leaves no lock behind. Every
//! statement is also safe to run twice, because the pool repeats it after such a break.

// The statements, in one module for each table, and the checks that the database works.
mod ended_sessions;
mod health;
mod sessions;
mod spent_states;

// What a session's row holds.
mod record;

// What happens at the start.
mod failure;
mod files;
mod key_file;
mod key_rotation;
mod location;
mod open;
mod schema;

// How a statement reaches the database.
mod batch_reader;
mod connection;
mod pool;

use std::sync::Arc;

pub(crate) use failure::FailureKind;
pub(crate) use location::Location;
pub(crate) use open::{check_migrations, open_to_inspect, open_to_serve};
pub(crate) use record::{Issuer, RowId, Session, SessionData, TokenSet};
pub(crate) use sessions::ListedSession;

use self::{batch_reader::BatchReader, connection::Param, pool::Pool};
use crate::{Error, Keys};

pub(crate) struct Store {
    location: Arc<Location>,
    /// Reads have their own connections, so that slow writes do not delay every request.
    reads: Pool,
    writes: Pool,
    batch_reader: BatchReader,
    /// The keys that encrypt sessions. They may be missing only after [`open_to_inspect`], and in
    /// the temporary store with which `open_to_serve` tests writing.
    keys: Option<Keys>,
}

impl Store {
    fn new(location: Location, keys: Option<Keys>) -> Self {
        let location = Arc::new(location);
        let is_sqlite = location.is_sqlite();
        // SQLite allows one writer at a time. A queue for one connection is fairer than several
        // connections that poll for the lock.
        let write_connections = if is_sqlite { 1 } else { 7 };
        let read_connections = if is_sqlite { 2 } else { 3 };

        let reads = Pool::new(&location, read_connections);
        Self {
            batch_reader: BatchReader::start(reads.clone(), is_sqlite),
            reads,
            writes: Pool::new(&location, write_connections),
            location,
            keys,
        }
    }

    pub fn keys(&self) -> &Keys {
        self.keys
            .as_ref()
            .expect("a store that reads or writes sessions has keys")
    }

    /// How many writes can run at once.
    pub fn write_connections(&self) -> usize {
        self.writes.max_size()
    }

    pub async fn close(&self) {
        self.reads.close().await;
        self.writes.close().await;
    }

    /// Runs a statement on a write connection, and counts the rows that it returns. To count the
    /// rows that a statement changes, end it with `RETURNING 1`.
    async fn write(&self, sql: &'static str, params: &[Param<'_>]) -> Result<u64, Error> {
        let rows: Vec<()> = self.writes.run(sql, params).await?;
        Ok(rows.len() as u64)
    }
}
