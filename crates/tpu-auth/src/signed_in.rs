use std::sync::Arc;

use axum::{
    extract::{FromRequestParts, OptionalFromRequestParts, OriginalUri},
    http::request::Parts,
    response::{IntoResponse, Redirect, Response},
};
use tower_sessions::session::Id;
use tpu_oauth::{Secret, TokenInfo, User};

use crate::{
    Device, Error, Visitor, auth::Core, bearer::Holder, guards, login_path, sign_in::Row,
    store::id_of,
};

/// A signed-in user.
///
/// As an extractor it sends a signed-out browser to sign in and back, and gives other callers 401.
/// Extract `Option<SignedIn>` where signing in is optional.
#[derive(Clone)]
pub struct SignedIn {
    pub(crate) core: Arc<Core>,
    pub(crate) proof: Proof,
}

#[derive(Clone)]
pub(crate) enum Proof {
    Cookie(Id, Row),
    Bearer(Secret, Arc<Holder>),
}

impl SignedIn {
    /// The profile, as of the last check with the provider.
    pub fn user(&self) -> &User {
        match &self.proof {
            Proof::Cookie(_, row) => &row.sign_in.user,
            Proof::Bearer(_, holder) => &holder.user,
        }
    }

    /// What `/check-token` last said of the current token, if it has answered.
    pub fn token_info(&self) -> Option<&TokenInfo> {
        match &self.proof {
            Proof::Cookie(_, row) => row.sign_in.token_info.as_ref(),
            Proof::Bearer(_, holder) => Some(&holder.token_info),
        }
    }

    /// An access token that has not expired, renewed first if need be. Use it and forget it.
    ///
    /// # Errors
    /// [`Error::SignedOut`] if the sign-in is over; otherwise the provider or the store is down.
    pub async fn access_token(&self) -> Result<Secret, Error> {
        match &self.proof {
            Proof::Bearer(token, _) => Ok(token.clone()),
            Proof::Cookie(..) => self.with_live_token().await?.stored_token(),
        }
    }

    /// Renews the token now. Callers who saw the same token share one refresh.
    ///
    /// # Errors
    /// As [`SignedIn::access_token`]. This and the methods below refuse a bearer token with
    /// [`Error::NotAllowed`].
    pub async fn renew(&self) -> Result<Self, Error> {
        let (session, row) = self.session()?;
        if row.sign_in.grant.refresh_token.is_none() {
            tracing::warn!(user_id = self.user().user_id, "the provider gave no refresh token");
            return Err(Error::Misconfigured);
        }
        let row = self.core.renew(session, row.sign_in.renewals).await?;
        Ok(Self { core: self.core.clone(), proof: Proof::Cookie(session, row) })
    }

    /// This user's sign-ins: the current one, then the most recently seen.
    ///
    /// # Errors
    /// [`Error::StoreUnavailable`].
    pub async fn devices(&self) -> Result<Vec<Device>, Error> {
        let current = hex::encode(id_of(self.session()?.0));
        let user_id = Some(self.user().user_id);
        Device::list(&self.core.store, &self.core.config, user_id, &current).await
    }

    /// Ends one of this user's sign-ins, by its [`Device::id`].
    ///
    /// # Errors
    /// [`Error::NotFound`] if they have no such sign-in.
    pub async fn end_device(&self, id: &str) -> Result<(), Error> {
        self.session()?;
        if !id.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err(Error::NotFound);
        }
        match self.ended(self.core.store.remove_own(self.user().user_id, id).await)? {
            0 => Err(Error::NotFound),
            _ => Ok(()),
        }
    }

    /// Ends all of this user's sign-ins but the current one, and counts them.
    ///
    /// # Errors
    /// [`Error::StoreUnavailable`].
    pub async fn end_other_devices(&self) -> Result<u64, Error> {
        let current = id_of(self.session()?.0);
        self.ended(self.core.store.remove_user(self.user().user_id, Some(current)).await)
    }

    fn ended(&self, removal: Result<u64, Error>) -> Result<u64, Error> {
        self.core.rows.forget(None);
        removal
            .inspect(|count| tracing::info!(user_id = self.user().user_id, count, "ended sign-ins"))
    }

    /// This sign-in as it stands now, with a token that has not expired.
    pub(crate) async fn with_live_token(&self) -> Result<Self, Error> {
        let (session, _) = self.session()?;
        let row = self.core.live_row(session).await?.ok_or(Error::SignedOut)?;
        let (sign_in, now) = (row.sign_in.clone(), self.core.now());
        let current = Self { core: self.core.clone(), proof: Proof::Cookie(session, row) };
        if !sign_in.grant.needs_renewal(now) {
            Ok(current)
        } else if now >= sign_in.retry_at {
            current.renew().await
        } else if now < sign_in.grant.expires_at {
            Ok(current)
        } else {
            Err(Error::ProviderUnavailable)
        }
    }

    pub(crate) fn stored_token(&self) -> Result<Secret, Error> {
        Ok(self.session()?.1.sign_in.grant.access_token.as_str().into())
    }

    fn session(&self) -> Result<(Id, &Row), Error> {
        match &self.proof {
            Proof::Cookie(session, row) => Ok((*session, row)),
            Proof::Bearer(..) => Err(Error::NotAllowed),
        }
    }
}

impl<S: Sync> OptionalFromRequestParts<S> for SignedIn {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Option<Self>, Response> {
        let visitor = Visitor::from_request_parts(parts, state).await;
        let visitor = visitor.map_err(IntoResponse::into_response)?;
        visitor.signed_in().await.map_err(IntoResponse::into_response)
    }
}

impl<S: Send + Sync> FromRequestParts<S> for SignedIn {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Response> {
        Option::<Self>::from_request_parts(parts, state).await?.ok_or_else(|| {
            let is_program = parts.extensions.get().is_some_and(|visitor: &Visitor| {
                let accept = visitor.header("accept").unwrap_or_default();
                accept.starts_with("application/json") || visitor.bearer_token().is_some()
            });
            if is_program || !parts.method.is_safe() || guards::is_background(&parts.headers) {
                return Error::SignedOut.into_response();
            }
            let uri = parts.extensions.get().map_or(&parts.uri, |OriginalUri(uri)| uri);
            let here = uri.path_and_query().map_or("/", |here| here.as_str());
            Redirect::to(&login_path(here)).into_response()
        })
    }
}
