//! Gives the app a `tower_sessions::Session` for its own data, such as a shopping cart.
//!
//! The data is kept in a column of the session's row, apart from the tokens. Saving the data
//! updates only that column and never inserts a row, so a slow request can neither overwrite a
//! token nor bring back a session after a logout. Its encryption key is derived from the session
//! cookie, so the data stays readable when the server's keys are replaced.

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

const MAX_DATA_BYTES: usize = 16 * 1024;
const SEAL_CONTEXT: &str = "app data";

type Data = HashMap<String, serde_json::Value>;

/// The `Session` of one request, and the store behind it.
pub(super) struct AppSession {
    session: Session,
    store: Arc<RequestStore>,
}

impl AppSession {
    /// Adds a `Session` to the request. Returns `None` if the app's own session layer has added
    /// one.
    pub fn attach(visitor: &Visitor, request: &mut Request) -> Option<Self> {
        if request.extensions().get::<Session>().is_some() {
            return None;
        }

        // An app may write this id to its log, so we give it the hash of the cookie's value. The
        // value itself would let a reader of the log use the session.
        let id = visitor
            .session_cookie()
            .map(|cookie| Id(i128::from_le_bytes(cookie.id.row_id())));
        let store = Arc::new(RequestStore {
            visitor: visitor.clone(),
            failure: OnceLock::new(),
        });
        let session = Session::new(id, store.clone(), None);
        request.extensions_mut().insert(session.clone());
        Some(Self { session, store })
    }

    pub async fn save_if_modified(self) -> Result<(), Error> {
        if !self.session.is_modified() {
            return Ok(());
        }
        self.session.save().await.map_err(|_| {
            let failure = self.store.failure.get().copied();
            failure.unwrap_or(Error::StoreUnavailable)
        })
    }
}

/// A `SessionStore` for one request. It always uses that request's session, whatever id it is
/// given.
struct RequestStore {
    visitor: Visitor,
    /// The first error of a load or a save. It is kept here, because tower-sessions passes errors
    /// on only as text.
    failure: OnceLock<Error>,
}

impl RequestStore {
    /// Returns `None` unless the visitor is signed in with a cookie.
    async fn session_id(&self) -> Result<Option<SessionId>, Error> {
        let signed_in = self.visitor.peek().await?;
        Ok(signed_in.and_then(|signed_in| signed_in.session_id().ok()))
    }

    async fn read(&self) -> Result<Option<Data>, Error> {
        let Some(id) = self.session_id().await? else {
            return Ok(None);
        };

        let sealed = match self.visitor.take_prefetched_app_data() {
            Some(sealed) => sealed,
            None => self
                .visitor
                .sessions()
                .app_data(id.row_id())
                .await?
                .unwrap_or_default(),
        };
        // Data that is missing or cannot be read counts as empty.
        let json = id.key().open(SEAL_CONTEXT, &sealed).unwrap_or_default();
        Ok(Some(serde_json::from_slice(&json).unwrap_or_default()))
    }

    async fn write(&self, data: &Data) -> Result<(), Error> {
        let json = serde_json::to_vec(data).expect("a map of JSON values is JSON");
        if json.len() > MAX_DATA_BYTES {
            tracing::error!(bytes = json.len(), "the app's session data is over 16 KiB");
            return Err(Error::SessionFull);
        }

        let mut is_saved = false;
        if let Some(id) = self.session_id().await? {
            let sealed = id.key().seal(SEAL_CONTEXT, json);
            is_saved = self
                .visitor
                .sessions()
                .set_app_data(id.row_id(), &sealed)
                .await?;
        }
        // The visitor may hold a copy of the data, read together with the session before this
        // write. That copy is now out of date, so we take it and throw it away.
        self.visitor.take_prefetched_app_data();

        // Without a session there is nowhere to keep data, and the app must learn that its data was
        // not saved.
        if is_saved || data.is_empty() {
            Ok(())
        } else {
            Err(Error::SignedOut)
        }
    }

    fn remember_failure(&self, error: Error) -> session_store::Error {
        let first_error = self.failure.get_or_init(|| error);
        session_store::Error::Backend(first_error.to_string())
    }
}

#[async_trait]
impl SessionStore for RequestStore {
    async fn create(&self, record: &mut Record) -> session_store::Result<()> {
        self.save(record).await
    }

    async fn save(&self, record: &Record) -> session_store::Result<()> {
        self.write(&record.data)
            .await
            .map_err(|error| self.remember_failure(error))
    }

    async fn load(&self, id: &Id) -> session_store::Result<Option<Record>> {
        let data = self
            .read()
            .await
            .map_err(|error| self.remember_failure(error))?;
        // This date is never used, because the data ends together with the user's session.
        let expiry_date = OffsetDateTime::UNIX_EPOCH;
        Ok(data.map(|data| Record {
            id: *id,
            data,
            expiry_date,
        }))
    }

    async fn delete(&self, _: &Id) -> session_store::Result<()> {
        self.write(&Data::new())
            .await
            .map_err(|error| self.remember_failure(error))
    }
}

impl fmt::Debug for RequestStore {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("RequestStore")
    }
}
