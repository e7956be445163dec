use std::sync::{Arc, OnceLock};

use axum::{
    extract::{FromRequestParts, OptionalFromRequestParts, OriginalUri},
    http::request::Parts,
    response::{IntoResponse, Response},
};
use tpu_oauth::{Client, Error::Rejected, Secret, Study, TokenInfo, User};

use super::{Visitor, cookies::SessionId};
use crate::{
    Device, Error,
    event::Event,
    session::{Hold, Holder, SignIns},
    store::{Hash, Row},
};

/// A signed-in user.
///
/// As an extractor it sends a signed-out browser to sign in and back, and gives other callers 401.
/// Extract `Option<SignedIn>` where signing in is optional.
#[derive(Clone)]
pub struct SignedIn {
    sign_ins: Arc<SignIns>,
    proof: Proof,
    /// Puts off an early refresh for as long as this value lives.
    hold: OnceLock<Arc<Hold>>,
}

#[derive(Clone)]
enum Proof {
    Cookie(SessionId, Row),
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

    /// Whether the cookie outlives the browser. See [`Visitor::remember`].
    pub fn is_remembered(&self) -> bool {
        matches!(&self.proof, Proof::Cookie(_, row) if row.is_remembered)
    }

    /// An access token that has not expired, renewed first if need be. Use it while this value
    /// lives, and forget it: until then, this process does not refresh it ahead of time.
    ///
    /// # Errors
    /// [`Error::SignedOut`] if the sign-in is over; otherwise the provider or the store is down.
    pub async fn access_token(&self) -> Result<Secret, Error> {
        match &self.proof {
            Proof::Bearer(token, _) => Ok(token.clone()),
            Proof::Cookie(..) => Ok(token_of(&self.row_with_live_token().await?)),
        }
    }

    /// Renews the token now. Callers who saw the same token share one refresh.
    ///
    /// # Errors
    /// As [`SignedIn::access_token`]. This and the methods below refuse a bearer token with
    /// [`Error::NotAllowed`].
    pub async fn renew(&self) -> Result<Self, Error> {
        let (session, row) = self.session()?;
        let row = self.sign_ins.renew(session.row_id(), &row.sign_in).await?;
        Ok(Self::by_cookie(&self.sign_ins, session, row, None))
    }

    /// What the user studies. The worked example of [`SignedIn::call_api`].
    ///
    /// # Errors
    /// As [`SignedIn::call_api`].
    pub async fn studies(&self) -> Result<Vec<Study>, Error> {
        self.call_api(|client, token| async move { client.studies(&token).await })
            .await
    }

    /// Runs `call` with a live token. If the token is refused and a new one could help, renews it
    /// and runs `call` once more.
    ///
    /// # Errors
    /// As [`SignedIn::renew`]. A refusal that a new token does not mend is
    /// [`Error::Misconfigured`] and ends nothing: the API key may be what is wrong.
    pub async fn call_api<T, Call>(&self, call: impl Fn(Client, Secret) -> Call) -> Result<T, Error>
    where
        Call: Future<Output = Result<T, tpu_oauth::Error>>,
    {
        let call_with = |row: &Row| call(self.sign_ins.client.clone(), token_of(row));
        let (id, row) = (
            self.session_id()?.row_id(),
            self.row_with_live_token().await?,
        );
        let result = match call_with(&row).await {
            Err(Rejected(_)) => {
                call_with(&self.sign_ins.after_api_refusal(id, &row.sign_in).await?).await
            }
            result => result,
        };
        result.map_err(|error| {
            tracing::warn!(user_id = self.user().user_id, %error, "a call to the REST API failed");
            Event::ProviderFailure.count();
            Error::of_provider(error, Error::Misconfigured)
        })
    }

    /// This user's sign-ins: the current one, then the most recently seen.
    ///
    /// # Errors
    /// [`Error::StoreUnavailable`].
    pub async fn devices(&self) -> Result<Vec<Device>, Error> {
        let current = hex::encode(self.session_id()?.row_id());
        let SignIns { store, config, .. } = &*self.sign_ins;
        Device::list(store, config, Some(self.user().user_id), &current).await
    }

    /// Ends one of this user's sign-ins, by its [`Device::id`].
    ///
    /// # Errors
    /// [`Error::NotFound`] if they have no such sign-in.
    pub async fn end_device(&self, id: &str) -> Result<(), Error> {
        self.session()?;
        let id: Hash = hex::FromHex::from_hex(id).map_err(|_| Error::NotFound)?;
        let user_id = self.user().user_id;
        let remove = move |it: Arc<SignIns>| async move { it.store.remove_own(user_id, id).await };
        match self.log_ended(self.sign_ins.change(None, remove).await?) {
            0 => Err(Error::NotFound),
            _ => Ok(()),
        }
    }

    /// Ends all of this user's sign-ins but the current one, and counts them.
    ///
    /// # Errors
    /// [`Error::StoreUnavailable`].
    pub async fn end_other_devices(&self) -> Result<u64, Error> {
        let (user_id, kept) = (self.user().user_id, Some(self.session_id()?.row_id()));
        let remove =
            move |it: Arc<SignIns>| async move { it.store.remove_user(user_id, kept).await };
        Ok(self.log_ended(self.sign_ins.change(None, remove).await?))
    }

    pub(super) fn by_cookie(
        sign_ins: &Arc<SignIns>,
        session: SessionId,
        row: Row,
        hold: Option<Arc<Hold>>,
    ) -> Self {
        let hold = hold.map(OnceLock::from).unwrap_or_default();
        Self {
            sign_ins: sign_ins.clone(),
            proof: Proof::Cookie(session, row),
            hold,
        }
    }

    pub(super) fn by_bearer(sign_ins: &Arc<SignIns>, token: Secret, holder: Arc<Holder>) -> Self {
        let proof = Proof::Bearer(token, holder);
        Self {
            sign_ins: sign_ins.clone(),
            proof,
            hold: OnceLock::new(),
        }
    }

    pub(super) fn session_id(&self) -> Result<SessionId, Error> {
        Ok(self.session()?.0)
    }

    fn session(&self) -> Result<(SessionId, &Row), Error> {
        match &self.proof {
            Proof::Cookie(session, row) => Ok((*session, row)),
            Proof::Bearer(..) => Err(Error::NotAllowed),
        }
    }

    async fn row_with_live_token(&self) -> Result<Row, Error> {
        let id = self.session_id()?.row_id();
        self.hold.get_or_init(|| Hold::take(&self.sign_ins, id));
        self.sign_ins.with_live_token(id).await
    }

    fn log_ended(&self, count: u64) -> u64 {
        tracing::info!(user_id = self.user().user_id, count, "ended sign-ins");
        count
    }
}

fn token_of(row: &Row) -> Secret {
    row.sign_in.grant.access_token.as_str().into()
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

impl<S: Send + Sync> FromRequestParts<S> for SignedIn {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Response> {
        let visitor = Visitor::from_request_parts(parts, state).await;
        let visitor = visitor.map_err(IntoResponse::into_response)?;
        visitor.require().await.map_err(|error| {
            let uri = parts
                .extensions
                .get()
                .map_or(&parts.uri, |OriginalUri(uri)| uri);
            match error {
                Error::SignedOut => {
                    visitor.challenge(uri.path_and_query().map_or("/", |it| it.as_str()))
                }
                error => error.into_response(),
            }
        })
    }
}
