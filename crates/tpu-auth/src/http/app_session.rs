//! A `tower_sessions::Session` for the app's own data, in a column of the sign-in's row.
//!
//! The column is only ever updated, so a slow request can neither overwrite a token nor bring back
//! a sign-in. Its key follows from the cookie, so it needs no rotation.

use std::{
    collections::HashMap,
    fmt,
    sync::{Arc, OnceLock},
};

use async_trait::async_trait;
use axum::extract::Request;
use tower_sessions::{
    Session, SessionStore,
    cookie::time::OffsetDateTime,
    session::{Id, Record},
    session_store,
};

use super::{Visitor, cookies::SessionId};
use crate::Error;

const MAX_BYTES: usize = 16 * 1024;
const CONTEXT: &str = "app data";

/// One request's session.
pub(super) struct AppSession {
    session: Session,
    column: Arc<Column>,
}

/// The store of one request. It goes by that request's cookie, whatever id it is given.
struct Column {
    visitor: Visitor,
    /// tower-sessions would reduce it to text.
    failure: OnceLock<Error>,
}

/// Gives the request a session, unless a session layer of the app's own has done so.
pub(super) fn offer(visitor: &Visitor, request: &mut Request) -> Option<AppSession> {
    if request.extensions().get::<Session>().is_some() {
        return None;
    }
    // An app may log the session's id, so it is the row's and not the cookie's.
    let id = visitor
        .session()
        .map(|(_, session)| Id(i128::from_le_bytes(session.row_id())));
    let column = Arc::new(Column {
        visitor: visitor.clone(),
        failure: OnceLock::new(),
    });
    let session = Session::new(id, column.clone(), None);
    request.extensions_mut().insert(session.clone());
    Some(AppSession { session, column })
}

impl AppSession {
    pub fn is_modified(&self) -> bool {
        self.session.is_modified()
    }

    pub async fn save(self) -> Result<(), Error> {
        let failure = |_| {
            self.column
                .failure
                .get()
                .copied()
                .unwrap_or(Error::StoreUnavailable)
        };
        self.session.save().await.map_err(failure)
    }
}

type Data = HashMap<String, serde_json::Value>;

impl Column {
    /// `None` unless a cookie signs the visitor in.
    async fn session_id(&self) -> Result<Option<SessionId>, Error> {
        Ok(self
            .visitor
            .peek()
            .await?
            .and_then(|signed_in| signed_in.session_id().ok()))
    }

    async fn read(&self) -> Result<Option<Data>, Error> {
        let Some(session) = self.session_id().await? else {
            return Ok(None);
        };
        let sealed = match self.visitor.take_app_data() {
            None => {
                self.visitor
                    .sign_ins()
                    .store
                    .app_data(session.row_id())
                    .await?
            }
            read_already => read_already.filter(|sealed| !sealed.is_empty()),
        };
        let json = sealed.and_then(|sealed| session.key().open(CONTEXT, &sealed).ok());
        Ok(Some(
            json.and_then(|json| serde_json::from_slice(&json).ok())
                .unwrap_or_default(),
        ))
    }

    async fn write(&self, data: &Data) -> Result<(), Error> {
        let json = serde_json::to_vec(data).expect("a map of JSON values is JSON");
        if json.len() > MAX_BYTES {
            tracing::error!(bytes = json.len(), "the app's session data is over 16 KiB");
            return Err(Error::SessionFull);
        }
        let store = &self.visitor.sign_ins().store;
        let is_saved = match self.session_id().await? {
            Some(it) => {
                store
                    .set_app_data(it.row_id(), &it.key().seal(CONTEXT, json))
                    .await?
            }
            None => false,
        };
        // What was read before this write is out of date.
        self.visitor.take_app_data();
        // With no sign-in there is nowhere to keep anything, and the caller must hear of that.
        if is_saved || data.is_empty() {
            Ok(())
        } else {
            Err(Error::SignedOut)
        }
    }

    fn fail(&self, error: Error) -> session_store::Error {
        session_store::Error::Backend(self.failure.get_or_init(|| error).to_string())
    }
}

#[async_trait]
impl SessionStore for Column {
    async fn create(&self, record: &mut Record) -> session_store::Result<()> {
        self.save(record).await
    }

    async fn save(&self, record: &Record) -> session_store::Result<()> {
        self.write(&record.data)
            .await
            .map_err(|error| self.fail(error))
    }

    async fn load(&self, id: &Id) -> session_store::Result<Option<Record>> {
        let data = self.read().await.map_err(|error| self.fail(error))?;
        // The sign-in's own limits decide when it ends.
        Ok(data.map(|data| Record {
            id: *id,
            data,
            expiry_date: OffsetDateTime::UNIX_EPOCH,
        }))
    }

    async fn delete(&self, _: &Id) -> session_store::Result<()> {
        self.write(&Data::new())
            .await
            .map_err(|error| self.fail(error))
    }
}

impl fmt::Debug for Column {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Column")
    }
}
