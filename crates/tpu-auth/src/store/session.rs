//! The tower-sessions side of the store: a session is a read-only view of one sign-in's row.
//!
//! Its `save` writes a whole record, last writer wins, which could bring back spent tokens or an
//! ended sign-in. So a session here is created and loaded, but only [`Store::swap`] changes it.

use std::sync::Arc;

use async_trait::async_trait;
use tower_sessions::{
    Session, SessionStore,
    cookie::time::OffsetDateTime,
    session::{Id, Record},
    session_store,
};

use super::Store;
use crate::{
    Error,
    keys::{Hash, hash},
    sign_in::Row,
};

const ROW: &str = "sign_in";

/// A row is filed under a hash of its session id, so the database holds no usable cookie.
pub(crate) fn id_of(session: Id) -> Hash {
    hash(&session.0.to_le_bytes())
}

impl Store {
    /// Stores a sign-in under a new session id.
    pub async fn start_session(self: &Arc<Self>, row: Row) -> Result<Id, Error> {
        let session = Session::new(None, self.clone(), None);
        session.insert(ROW, row).await.map_err(|_| Error::StoreUnavailable)?;
        session.save().await.map_err(|_| Error::StoreUnavailable)?;
        session.id().ok_or(Error::StoreUnavailable)
    }

    pub async fn read_session(self: &Arc<Self>, id: Id) -> Result<Option<Row>, Error> {
        let session = Session::new(Some(id), self.clone(), None);
        session.get(ROW).await.map_err(|_| Error::StoreUnavailable)
    }
}

#[async_trait]
impl SessionStore for Store {
    async fn create(&self, record: &mut Record) -> session_store::Result<()> {
        let row = record.data.remove(ROW).and_then(|row| serde_json::from_value(row).ok());
        let row = row.ok_or_else(|| backend("a session needs a sign-in"))?;
        self.insert(id_of(record.id), &row).await.map_err(backend)
    }

    async fn save(&self, _: &Record) -> session_store::Result<()> {
        Err(backend("a sign-in changes only by compare-and-swap"))
    }

    async fn load(&self, id: &Id) -> session_store::Result<Option<Record>> {
        let Some(row) = self.get(id_of(*id)).await.map_err(backend)? else { return Ok(None) };
        let data = [(ROW.into(), serde_json::to_value(row).map_err(backend)?)].into();
        // The limits are settings that can change, so the caller applies them to the row's times.
        Ok(Some(Record { id: *id, data, expiry_date: OffsetDateTime::UNIX_EPOCH }))
    }

    async fn delete(&self, id: &Id) -> session_store::Result<()> {
        self.remove(id_of(*id)).await.map(drop).map_err(backend)
    }
}

fn backend(error: impl ToString) -> session_store::Error {
    session_store::Error::Backend(error.to_string())
}
