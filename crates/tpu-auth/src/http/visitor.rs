use std::{
    net::{IpAddr, SocketAddr},
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use axum::{
    extract::{ConnectInfo, FromRequestParts, Request},
    http::{HeaderMap, HeaderValue, Method, StatusCode, header, request::Parts},
    response::{IntoResponse, Redirect, Response},
};
use parking_lot::Mutex;
use tpu_oauth::{Secret, Url, User};

use super::{
    Asker, Auth, Callback, CallbackError, SignedIn, asker,
    cookies::{Cookies, SessionId},
    flow, guards, login_path,
    pending::Start,
};
use crate::{Error, event::Event, session::SignIns};

/// Whoever sent this request, signed in or not. An extractor that does no work until asked.
///
/// The ready routes are a few lines each over its methods; so can yours be. The layer adds the
/// cookies that they set to your response.
#[derive(Clone)]
pub struct Visitor(Arc<Visit>);

struct Visit {
    auth: Auth,
    method: Method,
    uri: axum::http::Uri,
    refused_account: OnceLock<super::RefusedAccount>,
    headers: HeaderMap,
    peer: Option<IpAddr>,
    cookies_to_send: Mutex<Vec<String>>,
    is_personal: AtomicBool,
    rejection: OnceLock<Error>,
    /// What came with the row, if this request has read it. That spares the session a second read.
    app_data: Mutex<Option<Vec<u8>>>,
}

impl Visitor {
    /// Who is signed in, by cookie or by bearer token. This counts as activity.
    ///
    /// # Errors
    /// [`Error::NotAllowed`], or the store is down, or the provider has confirmed nothing for
    /// [`max_unconfirmed`](crate::Config::max_unconfirmed). For a bearer token, any provider outage.
    pub async fn signed_in(&self) -> Result<Option<SignedIn>, Error> {
        self.resolve(true).await.map_err(|error| self.reject(error))
    }

    /// Like [`Visitor::signed_in`], for background polling: it does not put off the idle limit.
    ///
    /// # Errors
    /// The same.
    pub async fn peek(&self) -> Result<Option<SignedIn>, Error> {
        self.resolve(false).await
    }

    /// Like [`Visitor::signed_in`], where nobody else will do.
    ///
    /// # Errors
    /// The same, and [`Error::SignedOut`].
    pub async fn require(&self) -> Result<SignedIn, Error> {
        self.signed_in()
            .await?
            .ok_or_else(|| self.reject(Error::SignedOut))
    }

    /// Why [`Visitor::require`] or the [`SignedIn`] extractor failed in this request, for a layer
    /// around a framework that turns every failure into a 500.
    pub fn rejection(&self) -> Option<Error> {
        self.0.rejection.get().copied()
    }

    /// What a signed-out visitor gets from a guarded page: a redirect through sign-in to
    /// `return_to`, or 401 if they could not follow it.
    pub fn challenge(&self, return_to: &str) -> Response {
        if self.0.method.is_safe() && self.asker().can_sign_in() {
            Redirect::to(&login_path(return_to)).into_response()
        } else {
            Error::SignedOut.into_response()
        }
    }

    /// Starts a sign-in and returns the provider's page to send the browser to. A `return_to` that
    /// is not a page of this app becomes `/`.
    pub fn begin_sign_in(&self, return_to: Option<&str>) -> Url {
        flow::begin(self, return_to, Start::Plain)
    }

    /// The same, for a user who has asked to stay signed in on this device.
    pub fn begin_remembered_sign_in(&self, return_to: Option<&str>) -> Url {
        flow::begin(self, return_to, Start::Remembered)
    }

    /// Exchanges the code, stores the sign-in under a new session id, and returns the page to go to.
    /// If this browser has no live pending sign-in, that is the provider's page again, once.
    ///
    /// # Errors
    /// If the callback is declined, forged, used or only prefetched, the browser refuses cookies, or
    /// the provider or the store fails.
    pub async fn finish_sign_in(&self, callback: Callback) -> Result<String, CallbackError> {
        flow::finish(self, callback).await
    }

    /// Sets whether the cookie outlives the browser, as far as [`Remember`](crate::Remember) lets
    /// the user choose.
    ///
    /// # Errors
    /// As [`Visitor::require`]; [`Error::NotAllowed`] for a bearer token.
    pub async fn remember(&self, is_wanted: bool) -> Result<(), Error> {
        let (session, sign_ins) = (self.require().await?.session_id()?, self.sign_ins());
        let (id, is_remembered) = (session.row_id(), sign_ins.config.remember.decide(is_wanted));
        let set =
            move |it: Arc<SignIns>| async move { it.store.set_remembered(id, is_remembered).await };
        let exists = sign_ins.change(Some(id), set).await?;
        let (name, _) = self.session().filter(|_| exists).ok_or(Error::SignedOut)?;
        self.send_cookie(self.cookies().set_session(name, session, is_remembered));
        Ok(())
    }

    /// Ends the sign-in here, if there is one, and returns the provider's logout page.
    ///
    /// # Errors
    /// [`Error::StoreUnavailable`]. The cookie then stays, so that the user can try again.
    pub async fn sign_out(&self) -> Result<Url, Error> {
        flow::sign_out(self, None).await
    }

    pub(super) fn new(auth: Auth, request: &Request) -> Self {
        let peer = request
            .extensions()
            .get()
            .map(|peer: &ConnectInfo<SocketAddr>| peer.ip());
        let (method, headers) = (request.method().clone(), request.headers().clone());
        let (cookies_to_send, is_personal, rejection, app_data) = Default::default();
        Self(Arc::new(Visit {
            auth,
            method,
            uri: request.uri().clone(),
            refused_account: OnceLock::new(),
            headers,
            peer,
            cookies_to_send,
            is_personal,
            rejection,
            app_data,
        }))
    }

    async fn resolve(&self, is_activity: bool) -> Result<Option<SignedIn>, Error> {
        self.0.is_personal.store(true, Relaxed);
        let sign_ins = self.sign_ins();
        let signed_in = if let Some(token) = self.bearer_token() {
            let holder = Box::pin(sign_ins.bearers.check(sign_ins, &token, self.address())).await?;
            holder.map(|holder| SignedIn::by_bearer(sign_ins, token, holder))
        } else if let Some((_, session)) = self.session() {
            let found = sign_ins.resolve(session.row_id(), is_activity).await?;
            found.map(|(mut row, hold)| {
                if let Some(app_data) = row.app_data.take() {
                    *self.0.app_data.lock() = Some(app_data);
                }
                SignedIn::by_cookie(sign_ins, session, row, hold)
            })
        } else {
            None
        };
        signed_in
            .map(|it| self.check_allowed(it.user()).map(|()| it))
            .transpose()
    }

    fn reject(&self, error: Error) -> Error {
        self.0.rejection.get_or_init(|| error);
        error
    }

    /// With no bearer clients set, the header is left to whatever app is behind us.
    fn bearer_token(&self) -> Option<Secret> {
        self.auth().config().bearer_clients.first()?;
        asker::bearer_token(self.headers()).map(Secret::from)
    }

    pub(super) fn auth(&self) -> &Auth {
        &self.0.auth
    }

    pub(super) fn sign_ins(&self) -> &Arc<SignIns> {
        &self.0.auth.0.sign_ins
    }

    pub(super) fn cookies(&self) -> &Cookies {
        &self.0.auth.0.cookies
    }

    pub(super) fn method(&self) -> &Method {
        &self.0.method
    }

    pub(super) fn headers(&self) -> &HeaderMap {
        &self.0.headers
    }

    pub(super) fn header(&self, name: &str) -> Option<&str> {
        str::from_utf8(self.0.headers.get(name)?.as_bytes()).ok()
    }

    pub(super) fn asker(&self) -> Asker {
        Asker::of(self.headers())
    }

    pub(super) fn is_in_a_frame(&self) -> bool {
        matches!(
            self.header("sec-fetch-dest"),
            Some("iframe" | "frame" | "embed" | "object")
        )
    }

    /// Whether a sign-in that starts now could get its cookie back. In a frame on another site it
    /// could not; the last header is sent only there.
    pub(super) fn can_sign_in(&self) -> bool {
        let is_third_party = self.header("sec-fetch-site") == Some("cross-site")
            || self.header("sec-fetch-storage-access").is_some();
        self.asker().can_sign_in() && !(self.is_in_a_frame() && is_third_party)
    }

    /// The session cookie's name, and the id in it.
    pub(super) fn session(&self) -> Option<(&str, SessionId)> {
        self.cookies().find_session(self.headers())
    }

    pub(super) fn take_app_data(&self) -> Option<Vec<u8>> {
        self.0.app_data.lock().take()
    }

    pub(super) fn address(&self) -> Option<IpAddr> {
        let trusted = &self.auth().config().trusted_proxies;
        self.0
            .peer
            .map(|peer| guards::client_address(peer, self.headers(), trusted))
    }

    pub(super) fn check_allowed(&self, user: &User) -> Result<(), Error> {
        if self.auth().config().allows(user) {
            Ok(())
        } else {
            Err(self.refuse(user))
        }
    }

    pub(super) fn send_cookie(&self, cookie: String) {
        self.0.is_personal.store(true, Relaxed);
        self.0.cookies_to_send.lock().push(cookie);
    }

    /// Adds the cookies, and keeps a reply that depends on the user out of every cache.
    pub(super) fn finish(&self, headers: &mut HeaderMap) {
        let cookies = std::mem::take(&mut *self.0.cookies_to_send.lock());
        for cookie in cookies
            .into_iter()
            .filter_map(|cookie| HeaderValue::try_from(cookie).ok())
        {
            headers.append(header::SET_COOKIE, cookie);
        }
        if self.0.is_personal.load(Relaxed) {
            headers
                .entry(header::CACHE_CONTROL)
                .or_insert(HeaderValue::from_static("no-store"));
        }
    }

    pub(super) fn refused_account(&self) -> Option<super::RefusedAccount> {
        self.0.refused_account.get().cloned()
    }

    /// The page that was asked for, unless it is one of our own routes.
    pub(super) fn requested_page(&self) -> Option<&str> {
        let page = self.0.uri.path_and_query()?.as_str();
        (self.0.method.is_safe() && !page.starts_with("/auth/")).then_some(page)
    }

    /// Logs and counts a user who is not on an allow list.
    pub(super) fn refuse(&self, user: &User) -> Error {
        self.0
            .refused_account
            .get_or_init(|| super::RefusedAccount::of(user));
        tracing::info!(user_id = user.user_id, "refused: not on the allow list");
        Event::NotAllowed.count();
        Error::NotAllowed
    }
}

impl<S: Sync> FromRequestParts<S> for Visitor {
    type Rejection = (StatusCode, &'static str);

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Self::Rejection> {
        let missing = (
            StatusCode::INTERNAL_SERVER_ERROR,
            "the route is outside `Auth::layer`",
        );
        parts.extensions.get().cloned().ok_or(missing)
    }
}
