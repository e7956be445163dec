//! The store: sessions in SQLite or PostgreSQL. It never calls TPU.
//!
//! After the start, every change goes through the `writer`. Every statement is safe to run twice,
//! because the pool repeats it if its connection breaks.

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
mod transaction;
mod writer;

use std::sync::Arc;

pub(crate) use ended_sessions::Selection;
pub(crate) use failure::FailureKind;
pub(crate) use location::Location;
pub(crate) use open::{check_migrations, open_to_inspect, open_to_serve};
pub(crate) use record::{Issuer, RowId, Session, SessionData, TokenSet};
pub(crate) use sessions::ListedSession;

use self::{
    batch_reader::BatchReader,
    connection::{DATABASE_TIMEOUT, Param},
    health::ReadinessCheck,
    pool::Pool,
    transaction::Statement,
    writer::Writer,
};
use crate::{Error, Keys};

pub(crate) struct Store {
    location: Arc<Location>,
    /// Reads have their own connections, so that slow writes do not delay every request.
    reads: Pool,
    batch_reader: BatchReader,
    writer: Writer,
    readiness_check: ReadinessCheck,
    /// The keys that encrypt sessions. They may be missing only after [`open_to_inspect`].
    keys: Option<Keys>,
}

impl Store {
    fn new(location: Location, keys: Option<Keys>) -> Self {
        let location = Arc::new(location);
        let is_sqlite = location.is_sqlite();
        let read_connections = if is_sqlite { 2 } else { 3 };

        let reads = Pool::new(&location, read_connections, DATABASE_TIMEOUT);
        Self {
            batch_reader: BatchReader::start(reads.clone(), is_sqlite),
            reads,
            writer: Writer::start(&location),
            readiness_check: ReadinessCheck::default(),
            location,
            keys,
        }
    }

    pub fn keys(&self) -> &Keys {
        self.keys
            .as_ref()
            .expect("a store that reads or writes sessions has keys")
    }

    /// Finishes the writes that are waiting, and closes the connections.
    pub async fn close(&self) {
        self.writer.close().await;
        self.reads.close().await;
    }

    /// Runs a job of one statement, and counts the rows that it returns. To count the sessions that
    /// a statement changes, end it with `RETURNING user_id`.
    async fn write(
        &self,
        sql: &'static str,
        params: impl Into<Vec<Param>>,
    ) -> Result<usize, Error> {
        let rows = self.writer.write([Statement::new(sql, params)]).await?;
        Ok(rows.len())
    }
}
