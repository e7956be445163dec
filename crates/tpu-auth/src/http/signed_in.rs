//! [`SignedIn`], the extractor for handlers that need a user.

use std::sync::{Arc, OnceLock};

use axum::{
    extract::{FromRequestParts, OptionalFromRequestParts, OriginalUri},
    http::request::Parts,
    response::{IntoResponse, Response},
};
use hex::FromHex;
use tpu_oauth::{Client, Secret, Study, TokenInfo, User};

use super::{Visitor, cookies::SessionId};
use crate::{
    Device, Error,
    event::Event,
    session::{ResolvedSession, RowId, Session, TokenGuard, TokenOwner},
};

/// A signed-in user.
///
/// As an extractor, it lets only signed-in users reach its handler. A signed-out browser is sent to
/// sign in and then comes back, and any other client gets 401. Extract `Option<SignedIn>` where
/// signing in is optional.
///
/// ```
/// use tpu_auth::{Error, SignedIn};
///
/// async fn my_group(signed_in: SignedIn) -> Result<String, Error> {
///     let studies = signed_in.studies().await?;
///     let group = studies.first().and_then(|study| study.group.clone());
///     Ok(group.unwrap_or_else(|| "no group".into()))
/// }
///
/// async fn home(signed_in: Option<SignedIn>) -> String {
///     match signed_in {
///         Some(signed_in) => format!("Hello, user {}", signed_in.user().user_id),
///         None => "Hello, stranger".into(),
///     }
/// }
/// # let _: axum::Router = axum::Router::new()
/// #     .route("/", axum::routing::get(home))
/// #     .route("/group", axum::routing::get(my_group));
/// ```
///
/// A user can also be signed in by a bearer token, if [`Config::bearer_clients`] allows that. They
/// have no session, so the methods that need one return [`Error::NotAllowed`].
///
/// [`Config::bearer_clients`]: crate::Config::bearer_clients
#[derive(Clone)]
#[doc(alias = "CurrentUser", alias = "AuthSession")]
pub struct SignedIn {
    visitor: Visitor,
    credential: Credential,
    /// Set when this request may use the access token. Until it is dropped, this process starts no
    /// early refresh (one made well before the token expires), which would revoke the token.
    token_guard: OnceLock<TokenGuard>,
}

/// What the request has shown to prove who its user is.
#[derive(Clone)]
enum Credential {
    Cookie {
        id: SessionId,
        session: Session,
    },
    Bearer {
        token: Secret,
        owner: Arc<TokenOwner>,
    },
}

impl SignedIn {
    /// Returns the user's profile, as TPU last gave it.
    pub fn user(&self) -> &User {
        match &self.credential {
            Credential::Cookie { session, .. } => &session.data.user,
            Credential::Bearer { owner, .. } => &owner.user,
        }
    }

    /// Returns what TPU's `/check-token` last said about the current token, if it has answered.
    pub fn token_info(&self) -> Option<&TokenInfo> {
        match &self.credential {
            Credential::Cookie { session, .. } => session.data.token_info.as_ref(),
            Credential::Bearer { owner, .. } => Some(&owner.token_info),
        }
    }

    /// Returns whether the session cookie is kept after the browser closes. See
    /// [`Visitor::remember`].
    pub fn is_remembered(&self) -> bool {
        self.session().is_ok_and(|session| session.is_remembered)
    }

    /// Returns an access token that has not expired, after a refresh if necessary.
    ///
    /// Use the token only while this `SignedIn` exists, and do not store it. A refresh may revoke
    /// the token. While this `SignedIn` exists, this process delays the refresh, unless the token
    /// is about to expire.
    ///
    /// # Errors
    /// [`Error::SignedOut`] if the session has ended. Any other error means that TPU or the
    /// database has failed.
    pub async fn access_token(&self) -> Result<Secret, Error> {
        match &self.credential {
            Credential::Cookie { .. } => Ok(self.session_with_valid_token().await?.access_token()),
            Credential::Bearer { token, .. } => Ok(token.clone()),
        }
    }

    /// Refreshes the tokens and the profile now, and returns the result.
    ///
    /// The tokens and the profile are also refreshed automatically when that is due. If several
    /// requests call this while they hold the same access token, TPU is asked for only one refresh.
    ///
    /// # Errors
    /// As for [`SignedIn::access_token`]. Also [`Error::Busy`] if the session has asked for ten
    /// refreshes in a row. It may then ask for another every six seconds.
    #[doc(alias = "refresh")]
    pub async fn renew(&self) -> Result<Self, Error> {
        let id = self.session_id()?;
        let session = self
            .visitor
            .sessions()
            .refresh(id.row_id(), self.session()?)
            .await?;
        let resolved = ResolvedSession {
            session,
            token_guard: None,
        };
        Ok(Self::with_session(&self.visitor, id, resolved))
    }

    /// Asks TPU's REST API what the user studies.
    ///
    /// # Errors
    /// As for [`SignedIn::call_api`].
    pub async fn studies(&self) -> Result<Vec<Study>, Error> {
        self.call_api(|client, token| async move { client.studies(&token).await })
            .await
    }

    /// Runs `call` with a valid access token. If TPU refuses the token and a new one could help,
    /// this refreshes it and runs `call` once more.
    ///
    /// Each run counts as one call against [`Config::max_tpu_calls`](crate::Config::max_tpu_calls),
    /// and may have to wait for that. So do your other work outside `call`.
    ///
    /// ```
    /// # async fn example(signed_in: tpu_auth::SignedIn) -> Result<(), tpu_auth::Error> {
    /// let reply = signed_in
    ///     .call_api(|client, token| async move { client.api_get("auth/user", &[], &token).await })
    ///     .await?;
    /// println!("{}", reply.body);
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// # Errors
    /// As for [`SignedIn::access_token`]. If a new token does not help, the error is
    /// [`Error::Misconfigured`]. The user stays signed in, because the REST API also answers 401
    /// when the app's API key (`TPU_API_KEY`) is wrong.
    pub async fn call_api<T, Call>(&self, call: impl Fn(Client, Secret) -> Call) -> Result<T, Error>
    where
        Call: Future<Output = Result<T, tpu_oauth::Error>>,
    {
        let sessions = self.visitor.sessions();
        let id = self.session_id()?.row_id();
        let call_with = |token: Secret| {
            sessions.call_rest_api(self.visitor.abandoned(), |client| call(client, token))
        };

        let session = self.session_with_valid_token().await?;
        let result = match call_with(session.access_token()).await? {
            Err(tpu_oauth::Error::Rejected(_)) => {
                let refreshed = sessions.replace_token_refused_by_api(id, &session).await?;
                call_with(refreshed.access_token()).await?
            }
            first_result => first_result,
        };

        result.map_err(|error| {
            tracing::warn!(user_id = self.user().user_id, %error, "a call to the REST API failed");
            Event::ProviderFailure.count();
            Error::of_provider(error, Error::Misconfigured)
        })
    }

    /// Lists this user's sessions: first the current one, and then the most recently active.
    ///
    /// # Errors
    /// [`Error::StoreUnavailable`] if the database fails.
    #[doc(alias = "sessions")]
    pub async fn devices(&self) -> Result<Vec<Device>, Error> {
        let current = self.session_id()?.row_id();
        self.visitor
            .sessions()
            .list(self.user().user_id, current)
            .await
    }

    /// Ends one of this user's sessions, by its [`Device::id`].
    ///
    /// # Errors
    /// [`Error::NotFound`] if they have no such session.
    pub async fn end_device(&self, id: &str) -> Result<(), Error> {
        // This returns `NotAllowed` for a bearer token, whose holder may not end sessions.
        self.session()?;
        let id = RowId::from_hex(id).map_err(|_| Error::NotFound)?;
        let user_id = self.user().user_id;

        let count = self.visitor.sessions().end_own(user_id, id).await?;
        tracing::info!(user_id, count, "ended sign-ins");
        if count == 0 {
            Err(Error::NotFound)
        } else {
            Ok(())
        }
    }

    /// Ends all of this user's sessions except the current one, and returns how many there were.
    ///
    /// # Errors
    /// [`Error::StoreUnavailable`] if the database fails.
    pub async fn end_other_devices(&self) -> Result<u64, Error> {
        let current = self.session_id()?.row_id();
        let user_id = self.user().user_id;

        let count = self.visitor.sessions().end_others(user_id, current).await?;
        tracing::info!(user_id, count, "ended sign-ins");
        Ok(count)
    }

    pub(super) fn with_session(
        visitor: &Visitor,
        id: SessionId,
        resolved: ResolvedSession,
    ) -> Self {
        Self {
            visitor: visitor.clone(),
            credential: Credential::Cookie {
                id,
                session: resolved.session,
            },
            token_guard: resolved.token_guard.map(OnceLock::from).unwrap_or_default(),
        }
    }

    pub(super) fn with_bearer_token(
        visitor: &Visitor,
        token: Secret,
        owner: Arc<TokenOwner>,
    ) -> Self {
        Self {
            visitor: visitor.clone(),
            credential: Credential::Bearer { token, owner },
            token_guard: OnceLock::new(),
        }
    }

    pub(super) fn session_id(&self) -> Result<SessionId, Error> {
        match &self.credential {
            Credential::Cookie { id, .. } => Ok(*id),
            Credential::Bearer { .. } => Err(Error::NotAllowed),
        }
    }

    fn session(&self) -> Result<&Session, Error> {
        match &self.credential {
            Credential::Cookie { session, .. } => Ok(session),
            Credential::Bearer { .. } => Err(Error::NotAllowed),
        }
    }

    async fn session_with_valid_token(&self) -> Result<Session, Error> {
        let sessions = self.visitor.sessions();
        let id = self.session_id()?.row_id();
        // A refresh may revoke the token. The guard marks the token as in use, so this process
        // starts no early refresh (one made well before the token expires). We take the guard
        // first, so that no such refresh starts after we have read the token.
        self.token_guard.get_or_init(|| sessions.guard_token(id));
        sessions.with_valid_token(id).await
    }
}

impl<S: Send + Sync> FromRequestParts<S> for SignedIn {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Response> {
        let visitor = Visitor::from_request_parts(parts, state).await;
        let visitor = visitor.map_err(IntoResponse::into_response)?;

        match visitor.require().await {
            Ok(signed_in) => Ok(signed_in),
            Err(Error::SignedOut) => {
                // Inside a nested router, axum removes the router's prefix from `parts.uri`.
                // `OriginalUri` has the full path.
                let uri = parts
                    .extensions
                    .get()
                    .map_or(&parts.uri, |OriginalUri(uri)| uri);
                let this_page = uri.path_and_query().map_or("/", |path| path.as_str());
                Err(visitor.challenge(this_page))
            }
            Err(error) => Err(error.into_response()),
        }
    }
}

impl<S: Sync> OptionalFromRequestParts<S> for SignedIn {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Option<Self>, Response> {
        let visitor = Visitor::from_request_parts(parts, state).await;
        let visitor = visitor.map_err(IntoResponse::into_response)?;
        visitor
            .signed_in()
            .await
            .map_err(IntoResponse::into_response)
    }
}
