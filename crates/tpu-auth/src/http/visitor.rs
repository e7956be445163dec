//! [`Visitor`], the extractor for whoever has sent a request, signed in or not.

use std::{
    mem,
    net::{IpAddr, SocketAddr},
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use axum::{
    extract::{ConnectInfo, FromRequestParts, OriginalUri, Request},
    http::{HeaderMap, HeaderValue, Method, StatusCode, Uri, header, request::Parts},
    response::{IntoResponse, Redirect, Response},
};
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;
use tpu_oauth::{Secret, Url, User};

use super::{
    Asker, Auth, Callback, CallbackError, RefusedAccount, SignedIn, asker, callback,
    client_address::client_address,
    cookies::{Cookies, SessionCookie},
    forward_auth, login, login_path, logout,
    pending::SignInKind,
    unfinished_logout,
};
use crate::{Error, event::Event, session::SessionManager};

/// Whoever has sent this request, signed in or not. Extracting it does not look up the session;
/// methods such as `signed_in` do that.
///
/// Use it to write sign-in routes of your own. The built-in routes call these same methods. The
/// methods may set cookies, which [`Auth::layer`] then adds to your response.
///
/// ```
/// use axum::response::Redirect;
/// use tpu_auth::{Error, Visitor};
///
/// async fn sign_in(visitor: Visitor) -> Redirect {
///     let remember = false;
///     let tpu_page = visitor.start_sign_in(Some("/profile"), remember).await;
///     Redirect::to(tpu_page.as_str())
/// }
///
/// // Mount this one for POST, so that another site cannot log your users out.
/// async fn sign_out(visitor: Visitor) -> Result<Redirect, Error> {
///     let tpu_logout = visitor.sign_out().await?;
///     Ok(Redirect::to(tpu_logout.as_str()))
/// }
/// # let _: axum::Router = axum::Router::new()
/// #     .route("/in", axum::routing::get(sign_in))
/// #     .route("/out", axum::routing::post(sign_out));
/// ```
#[derive(Clone)]
#[doc(alias = "RequestContext")]
pub struct Visitor(Arc<RequestContext>);

struct RequestContext {
    auth: Auth,
    method: Method,
    uri: Uri,
    headers: HeaderMap,
    /// The IP address at the other end of the connection, which may be a proxy's.
    peer: Option<IpAddr>,

    // The rest is collected while the request is handled.
    cookies_to_send: Mutex<Vec<String>>,
    /// Cancelled if the server drops the request, because its client has disconnected.
    abandoned: CancellationToken,
    /// Whether the response depends on who the user is, and so must not be cached.
    is_personal: AtomicBool,
    rejection: OnceLock<Error>,
    refused_account: OnceLock<RefusedAccount>,
    /// The app's session data, if it was read together with the session. This avoids a second read.
    prefetched_app_data: Mutex<Option<Vec<u8>>>,
}

impl Visitor {
    /// Returns the user who is signed in, by cookie or by bearer token.
    ///
    /// This counts as activity, so it restarts the session's idle timeout.
    ///
    /// # Errors
    /// - [`Error::NotAllowed`] if the user is not on the allow list.
    /// - [`Error::StoreUnavailable`] if the database fails.
    /// - [`Error::ProviderUnavailable`] if TPU has not confirmed the session for
    ///   [`max_unconfirmed`](crate::Config::max_unconfirmed). A bearer token gets this error
    ///   whenever TPU cannot be asked about it.
    pub async fn signed_in(&self) -> Result<Option<SignedIn>, Error> {
        let is_activity = true;
        let result = self.find_user(is_activity).await;
        result.inspect_err(|error| self.record_rejection(*error))
    }

    /// Like [`Visitor::signed_in`], but does not restart the session's idle timeout. Use it for
    /// background polling, which must not keep an abandoned session alive.
    ///
    /// # Errors
    /// As for [`Visitor::signed_in`].
    pub async fn peek(&self) -> Result<Option<SignedIn>, Error> {
        let is_activity = false;
        self.find_user(is_activity).await
    }

    /// Like [`Visitor::signed_in`], but it is an error if nobody is signed in.
    ///
    /// # Errors
    /// [`Error::SignedOut`], and those of [`Visitor::signed_in`].
    pub async fn require(&self) -> Result<SignedIn, Error> {
        let Some(signed_in) = self.signed_in().await? else {
            self.record_rejection(Error::SignedOut);
            return Err(Error::SignedOut);
        };
        Ok(signed_in)
    }

    /// Returns why [`Visitor::require`] or the [`SignedIn`] extractor has failed in this request.
    ///
    /// Some frameworks turn every error into a 500. A layer around them can restore the real status
    /// with this.
    pub fn rejection(&self) -> Option<Error> {
        self.0.rejection.get().copied()
    }

    /// Returns the response that a signed-out visitor gets from a private page.
    ///
    /// That is a redirect which signs them in and then leads to `return_to`. A script cannot fill
    /// in TPU's form, and a POST would lose its body in the redirect, so both get 401.
    pub fn challenge(&self, return_to: &str) -> Response {
        if self.method().is_safe() && self.asker().can_sign_in() {
            Redirect::to(&login_path(return_to)).into_response()
        } else {
            Error::SignedOut.into_response()
        }
    }

    /// Starts a sign-in, and returns the URL of a page at TPU. Send the browser there.
    ///
    /// That page is TPU's form. If the browser's last session was ended on purpose, and TPU's own
    /// session may still live, it is TPU's logout page, which then leads to the form.
    ///
    /// `return_to` is the page to show afterwards. If it is not a page of this app, `/` is shown.
    /// `remember` says whether the user wants to stay signed in on this device.
    pub async fn start_sign_in(&self, return_to: Option<&str>, remember: bool) -> Url {
        let kind = if remember {
            SignInKind::Remembered
        } else {
            SignInKind::Plain
        };
        // If the database fails, the sign-in still starts. The callback asks the database again.
        let logout_stage = unfinished_logout::stage(self).await.unwrap_or(None);
        login::begin_sign_in(self, return_to, kind, logout_stage)
    }

    /// Like [`Visitor::start_sign_in`], for code that cannot `await`. It does not ask the database,
    /// so only the callback finds out that a session was ended from another device.
    pub fn begin_sign_in(&self, return_to: Option<&str>) -> Url {
        let logout_stage = unfinished_logout::stage_in_cookie(self);
        login::begin_sign_in(self, return_to, SignInKind::Plain, logout_stage)
    }

    /// Like [`Visitor::begin_sign_in`], for a user who wants to stay signed in on this device.
    pub fn begin_remembered_sign_in(&self, return_to: Option<&str>) -> Url {
        let logout_stage = unfinished_logout::stage_in_cookie(self);
        login::begin_sign_in(self, return_to, SignInKind::Remembered, logout_stage)
    }

    /// Handles the OAuth callback: checks the `state`, exchanges the code, and creates a session.
    /// Returns the URL to send the browser to.
    ///
    /// If the sign-in has expired or was begun in another browser, that URL is TPU's form again.
    /// This automatic retry happens only once. If TPU has signed in the last user of this browser,
    /// whose logout is unfinished, the URL is TPU's logout page.
    ///
    /// # Errors
    /// If the user has declined or is not allowed, the callback is forged, was used before or comes
    /// from a browser's prefetch, the browser refuses cookies, or TPU or the database fails.
    #[doc(alias = "callback")]
    pub async fn finish_sign_in(&self, callback: Callback) -> Result<String, CallbackError> {
        callback::finish_sign_in(self, callback).await
    }

    /// Sets whether the session cookie is kept after the browser closes, if
    /// [`Remember`](crate::Remember) lets the user choose.
    ///
    /// # Errors
    /// As for [`Visitor::require`], and [`Error::NotAllowed`] for a bearer token.
    pub async fn remember(&self, is_wanted: bool) -> Result<(), Error> {
        let id = self.require().await?.session_id()?;
        let cookie = self.session_cookie().ok_or(Error::SignedOut)?;
        let is_remembered = self.auth().config().remember.decide(is_wanted);

        let session_exists = self
            .sessions()
            .set_remembered(id.row_id(), is_remembered)
            .await?;
        if !session_exists {
            return Err(Error::SignedOut);
        }
        self.send_cookie(
            self.cookies()
                .session_cookie(cookie.name, id, is_remembered),
        );
        Ok(())
    }

    /// Ends the session, if there is one, and returns the URL of TPU's logout page. Send the
    /// browser there, or TPU's own session stays alive until the next sign-in in that browser.
    ///
    /// # Errors
    /// [`Error::StoreUnavailable`]. The cookie then stays, so that the user can try again.
    #[doc(alias = "logout")]
    pub async fn sign_out(&self) -> Result<Url, Error> {
        logout::log_out(self, None).await
    }
}

/// Finding the user.
impl Visitor {
    async fn find_user(&self, is_activity: bool) -> Result<Option<SignedIn>, Error> {
        self.0.is_personal.store(true, Relaxed);

        let signed_in = match self.bearer_token() {
            // `Box::pin` keeps this rarely used future on the heap, so every request's future stays
            // small.
            Some(token) => Box::pin(self.find_user_by_bearer_token(token)).await?,
            None => self.find_user_by_cookie(is_activity).await?,
        };
        if let Some(signed_in) = &signed_in {
            self.check_allow_list(signed_in.user())?;
        }
        Ok(signed_in)
    }

    async fn find_user_by_cookie(&self, is_activity: bool) -> Result<Option<SignedIn>, Error> {
        let Some(SessionCookie { id, .. }) = self.session_cookie() else {
            return Ok(None);
        };
        let Some(mut resolved) = self.sessions().resolve(id.row_id(), is_activity).await? else {
            return Ok(None);
        };

        let app_data = resolved.session.app_data.take();
        if app_data.is_some() {
            *self.0.prefetched_app_data.lock() = app_data;
        }
        Ok(Some(SignedIn::with_session(self, id, resolved)))
    }

    async fn find_user_by_bearer_token(&self, token: Secret) -> Result<Option<SignedIn>, Error> {
        let owner = self
            .sessions()
            .check_bearer_token(&token, self.address())
            .await?;
        Ok(owner.map(|owner| SignedIn::with_bearer_token(self, token, owner)))
    }

    fn bearer_token(&self) -> Option<Secret> {
        // If bearer tokens are not enabled, we ignore the header: the app may use it for its own
        // tokens.
        if self.auth().config().bearer_clients.is_empty() {
            return None;
        }
        asker::bearer_token(self.headers()).map(Secret::from)
    }

    pub(super) fn check_allow_list(&self, user: &User) -> Result<(), Error> {
        if self.auth().config().allows(user) {
            Ok(())
        } else {
            Err(self.refuse_account(user))
        }
    }

    /// Logs that a user is not on an allow list, and keeps the account's name for the error page.
    pub(super) fn refuse_account(&self, user: &User) -> Error {
        tracing::info!(user_id = user.user_id, "refused: not on the allow list");
        Event::NotAllowed.count();
        self.0
            .refused_account
            .get_or_init(|| RefusedAccount::of(user));
        Error::NotAllowed
    }

    pub(super) fn refused_account(&self) -> Option<RefusedAccount> {
        self.0.refused_account.get().cloned()
    }

    fn record_rejection(&self, error: Error) {
        self.0.rejection.get_or_init(|| error);
    }

    pub(super) fn take_prefetched_app_data(&self) -> Option<Vec<u8>> {
        self.0.prefetched_app_data.lock().take()
    }
}

/// Reading the request.
impl Visitor {
    pub(super) fn new(auth: Auth, request: &Request) -> Self {
        let extensions = request.extensions();
        let connection = extensions.get::<ConnectInfo<SocketAddr>>();
        // Inside a nested router, axum removes the router's prefix from the request's URI.
        // `OriginalUri` has the full path.
        let uri = extensions
            .get()
            .map_or(request.uri(), |OriginalUri(uri)| uri);

        Self(Arc::new(RequestContext {
            auth,
            method: request.method().clone(),
            uri: uri.clone(),
            headers: request.headers().clone(),
            peer: connection.map(|ConnectInfo(peer)| peer.ip()),
            cookies_to_send: Mutex::default(),
            abandoned: CancellationToken::new(),
            is_personal: AtomicBool::new(false),
            rejection: OnceLock::new(),
            refused_account: OnceLock::new(),
            prefetched_app_data: Mutex::default(),
        }))
    }

    pub(super) fn auth(&self) -> &Auth {
        &self.0.auth
    }

    pub(super) fn sessions(&self) -> &SessionManager {
        self.auth().sessions()
    }

    pub(super) fn cookies(&self) -> &Cookies {
        self.auth().cookies()
    }

    pub(super) fn abandoned(&self) -> &CancellationToken {
        &self.0.abandoned
    }

    pub(super) fn method(&self) -> &Method {
        &self.0.method
    }

    pub(super) fn headers(&self) -> &HeaderMap {
        &self.0.headers
    }

    pub(super) fn header(&self, name: &str) -> Option<&str> {
        let value = self.headers().get(name)?;
        str::from_utf8(value.as_bytes()).ok()
    }

    pub(super) fn session_cookie(&self) -> Option<SessionCookie<'_>> {
        self.cookies().find_session(self.headers())
    }

    pub(super) fn address(&self) -> Option<IpAddr> {
        let trusted_proxies = &self.auth().config().trusted_proxies;
        Some(client_address(
            self.0.peer?,
            self.headers(),
            trusted_proxies,
        ))
    }

    pub(super) fn asker(&self) -> Asker {
        Asker::of(self.headers())
    }

    pub(super) fn is_in_a_frame(&self) -> bool {
        asker::is_in_a_frame(self.headers())
    }

    /// Whether a sign-in that starts now could finish. That needs a client that can fill in a form,
    /// and our cookies, which a browser does not send in a frame on another site.
    pub(super) fn can_sign_in(&self) -> bool {
        // A browser sends `Sec-Fetch-Storage-Access` only if the request is made from inside
        // another site's page.
        let is_third_party = self.header("sec-fetch-site") == Some("cross-site")
            || self.header("sec-fetch-storage-access").is_some();
        let is_in_foreign_frame = self.is_in_a_frame() && is_third_party;
        self.asker().can_sign_in() && !is_in_foreign_frame
    }

    /// Returns the page of the app that this request is for, if it is for one.
    pub(super) fn requested_page(&self) -> Option<&str> {
        let path = self.0.uri.path_and_query()?.as_str();
        let is_app_page = self.method().is_safe() && !path.starts_with("/auth/");
        is_app_page.then_some(path)
    }

    pub(super) fn page_named_by_proxy(&self) -> Option<&str> {
        self.header(forward_auth::REDIRECT_HEADER)
    }

    /// Returns the page to show after a sign-in: `wanted`, or else the one in a proxy's
    /// `X-Auth-Request-Redirect` header, or else the `landing_path` setting. It is always a page of
    /// this app.
    pub(super) fn landing_page(&self, wanted: Option<&str>) -> String {
        let page = wanted
            .filter(|page| !page.is_empty())
            .or(self.page_named_by_proxy())
            .unwrap_or(&self.auth().config().landing_path);
        self.auth().local_path(page)
    }
}

/// Adding to the response.
impl Visitor {
    /// Queues a `Set-Cookie` header for the response.
    pub(super) fn send_cookie(&self, cookie: String) {
        self.0.is_personal.store(true, Relaxed);
        self.0.cookies_to_send.lock().push(cookie);
    }

    /// Adds the queued cookies. If the response sets a cookie or depends on who the user is, a
    /// cache could show it to someone else. So this also adds `Cache-Control: no-store`
    /// ([RFC 9111 §5.2.2.5]), unless the app has set that header itself.
    ///
    /// [RFC 9111 §5.2.2.5]: https://www.rfc-editor.org/rfc/rfc9111#section-5.2.2.5
    pub(super) fn write_response_headers(&self, headers: &mut HeaderMap) {
        let cookies = mem::take(&mut *self.0.cookies_to_send.lock());
        for cookie in cookies {
            if let Ok(value) = HeaderValue::try_from(cookie) {
                headers.append(header::SET_COOKIE, value);
            }
        }

        if self.0.is_personal.load(Relaxed) {
            let no_store = HeaderValue::from_static("no-store");
            headers.entry(header::CACHE_CONTROL).or_insert(no_store);
        }
    }
}

impl<S: Sync> FromRequestParts<S> for Visitor {
    type Rejection = (StatusCode, &'static str);

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Self::Rejection> {
        let no_layer = (
            StatusCode::INTERNAL_SERVER_ERROR,
            "the route is outside `Auth::layer`",
        );
        parts.extensions.get().cloned().ok_or(no_layer)
    }
}
