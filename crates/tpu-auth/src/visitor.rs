use std::{
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use axum::{
    extract::FromRequestParts,
    http::{HeaderMap, HeaderValue, StatusCode, header, request::Parts},
};
use parking_lot::Mutex;
use tower_sessions::session::Id;
use tpu_oauth::User;

use crate::{Error, SignedIn, auth::Core, error::count, guards, signed_in::Proof};

/// Whoever sent this request, signed in or not. An extractor that does no work until asked.
///
/// The ready routes are a few lines each over its methods; so can yours be. The layer adds the
/// cookies that they set to your response.
#[derive(Clone)]
pub struct Visitor(Arc<Visit>);

struct Visit {
    core: Arc<Core>,
    headers: HeaderMap,
    peer: Option<IpAddr>,
    cookies_to_send: Mutex<Vec<String>>,
    is_personal: AtomicBool,
}

impl Visitor {
    /// Who is signed in, by cookie or by bearer token. This counts as activity.
    ///
    /// # Errors
    /// [`Error::NotAllowed`], or the store is down. For a bearer token, also a provider outage.
    pub async fn signed_in(&self) -> Result<Option<SignedIn>, Error> {
        let signed_in = self.peek().await?;
        if let Some(Proof::Cookie(session, row)) = signed_in.as_ref().map(|it| &it.proof) {
            self.core().note_activity(*session, row).await;
        }
        Ok(signed_in)
    }

    /// Like [`Visitor::signed_in`], for background polling: it does not put off the idle limit.
    ///
    /// # Errors
    /// The same.
    pub async fn peek(&self) -> Result<Option<SignedIn>, Error> {
        self.0.is_personal.store(true, Relaxed);
        let proof = if let Some(token) = self.bearer_token() {
            Box::pin(self.check_bearer(&token)).await?.map(|holder| Proof::Bearer(token, holder))
        } else if let Some(session) = self.session_id() {
            self.0.core.resolve(session).await?.map(|row| Proof::Cookie(session, row))
        } else {
            None
        };
        let Some(proof) = proof else { return Ok(None) };
        let signed_in = SignedIn { core: self.0.core.clone(), proof };
        self.check_allowed(signed_in.user())?;
        Ok(Some(signed_in))
    }

    pub(crate) fn new(core: Arc<Core>, headers: HeaderMap, peer: Option<IpAddr>) -> Self {
        let (cookies_to_send, is_personal) = Default::default();
        Self(Arc::new(Visit { core, headers, peer, cookies_to_send, is_personal }))
    }

    pub(crate) fn core(&self) -> &Core {
        &self.0.core
    }

    pub(crate) fn headers(&self) -> &HeaderMap {
        &self.0.headers
    }

    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        str::from_utf8(self.0.headers.get(name)?.as_bytes()).ok()
    }

    pub(crate) fn wants_page(&self) -> bool {
        self.header("accept").is_some_and(|accept| accept.contains("text/html"))
    }

    pub(crate) fn session_id(&self) -> Option<Id> {
        self.core().cookies.session_id(self.headers())
    }

    pub(crate) fn address(&self) -> Option<IpAddr> {
        let trusted = &self.core().config.trusted_proxies;
        self.0.peer.map(|peer| guards::client_address(peer, self.headers(), trusted))
    }

    pub(crate) fn check_allowed(&self, user: &User) -> Result<(), Error> {
        if self.core().config.allows(user) {
            return Ok(());
        }
        tracing::info!(user_id = user.user_id, "refused: not on the allow list");
        count("not_allowed");
        Err(Error::NotAllowed)
    }

    pub(crate) fn send_cookie(&self, cookie: String) {
        self.0.is_personal.store(true, Relaxed);
        self.0.cookies_to_send.lock().push(cookie);
    }

    /// Adds the cookies, and keeps a reply that depends on the user out of every cache.
    pub(crate) fn finish(&self, headers: &mut HeaderMap) {
        let cookies = std::mem::take(&mut *self.0.cookies_to_send.lock());
        for cookie in cookies.into_iter().filter_map(|cookie| HeaderValue::try_from(cookie).ok()) {
            headers.append(header::SET_COOKIE, cookie);
        }
        if self.0.is_personal.load(Relaxed) {
            headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
        }
    }
}

impl<S: Sync> FromRequestParts<S> for Visitor {
    type Rejection = (StatusCode, &'static str);

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Self::Rejection> {
        let missing = (StatusCode::INTERNAL_SERVER_ERROR, "the route is outside `Auth::layer`");
        parts.extensions.get().cloned().ok_or(missing)
    }
}
