//! Checks the TPU access tokens that mobile apps and services send in place of a cookie
//! ([RFC 6750 §2.1](https://www.rfc-editor.org/rfc/rfc6750#section-2.1)).

use std::{net::IpAddr, sync::Arc};

use tokio::time::timeout;
use tpu_oauth::{Secret, TokenInfo, User};

use super::{
    cache::{Cache, Lookup},
    ip_limiter::IpLimiter,
    permits::Permit,
    policy::Priority,
    provider::{Failure, Provider},
};
use crate::{
    Config, Error,
    clock::{Millis, SECOND, millis},
    crypto::hash,
};

/// How long TPU's answer about a token is reused, at most.
const MAX_CACHE_LIFETIME: Millis = 30 * SECOND;
/// How many tokens each of the two caches holds.
const CACHE_CAPACITY: usize = 4_096;

/// The user whom a bearer token stands for.
pub(crate) struct TokenOwner {
    pub user: User,
    pub token_info: TokenInfo,
}

/// Why a token was not accepted the last time.
#[derive(Clone, Copy)]
enum Refusal {
    /// The token is invalid, or is not a user's token for a client in `bearer_clients`.
    Invalid,
    /// TPU gave no answer. The next request with this token tries again.
    FailedOnce,
    /// TPU gave no answer twice. We stop trying until this cache entry expires, so that a failing
    /// TPU gets no more calls than a working one: checking a valid token also takes two calls.
    FailedTwice(Error),
}

pub(super) struct BearerChecker {
    provider: Arc<Provider>,
    config: Arc<Config>,
    accepted: Cache<Arc<TokenOwner>>,
    /// Refusals have their own cache, so that a large number of invented tokens cannot evict valid
    /// ones.
    refused: Cache<Refusal>,
    limiter: IpLimiter,
}

impl BearerChecker {
    pub fn new(provider: Arc<Provider>, config: Arc<Config>) -> Self {
        let lifetime = millis(config.recheck_interval).min(MAX_CACHE_LIFETIME);
        Self {
            provider,
            config,
            accepted: Cache::new(CACHE_CAPACITY, lifetime),
            refused: Cache::new(CACHE_CAPACITY, lifetime),
            limiter: IpLimiter::new(),
        }
    }

    /// Returns the token's owner, or `None` if the token is invalid, or is not a user's token for a
    /// client in `bearer_clients`.
    pub async fn check(
        &self,
        token: &Secret,
        address: Option<IpAddr>,
    ) -> Result<Option<Arc<TokenOwner>>, Error> {
        let bytes = token.expose().as_bytes();
        let is_well_formed = !bytes.is_empty() && bytes.iter().all(u8::is_ascii_graphic);
        if !is_well_formed {
            return Ok(None);
        }

        let key = hash(bytes);
        let now = self.provider.now();
        let accepted_miss = match self.accepted.get(key, now) {
            Lookup::Hit(owner) => return Ok(Some(owner)),
            Lookup::Miss(miss) => miss,
        };
        let has_failed_before = match self.refused.get(key, now) {
            Lookup::Hit(Refusal::Invalid) => return Ok(None),
            Lookup::Hit(Refusal::FailedTwice(error)) => return Err(error),
            Lookup::Hit(Refusal::FailedOnce) => true,
            Lookup::Miss(_) => false,
        };
        let refused_miss = self.refused.miss(now);

        let may_call = self.provider.try_start_call(Priority::Requested);
        if !may_call {
            return Err(Error::ProviderUnavailable);
        }
        let wait_for_permits = async {
            let address_permit = self.limiter.acquire(address).await?;
            Ok((address_permit, self.provider.permits().for_sign_in().await?))
        };
        let permits = timeout(self.provider.client().config().timeout, wait_for_permits).await;
        let (_address_permit, permit) = permits.map_err(|_elapsed| Error::Busy)??;

        match self.ask_tpu(&permit, token).await {
            Ok(owner) => {
                self.accepted.fill(key, owner.clone(), accepted_miss);
                Ok(Some(owner))
            }
            Err(Error::SignedOut) => {
                self.refused.fill(key, Refusal::Invalid, refused_miss);
                Ok(None)
            }
            Err(error) => {
                let refusal = if has_failed_before {
                    Refusal::FailedTwice(error)
                } else {
                    Refusal::FailedOnce
                };
                self.refused.fill(key, refusal, refused_miss);
                Err(error)
            }
        }
    }

    /// Returns [`Error::SignedOut`] if the token is invalid, or is not a user's token for a client
    /// in `bearer_clients`.
    async fn ask_tpu(&self, permit: &Permit, token: &Secret) -> Result<Arc<TokenOwner>, Error> {
        let report = |failure: Failure| {
            self.provider.record_failure(None, failure);
            Error::of_provider(failure.error, Error::SignedOut)
        };
        let refuse = |user_id: Option<i64>| {
            tracing::info!(user_id, "refused: not a personal token of a listed client");
            Error::SignedOut
        };

        // Every app that a user signs in to gets a token of theirs. If we did not check which app
        // the token was issued to, any of those apps could sign in here as that user:
        // https://www.rfc-editor.org/rfc/rfc6749#section-10.16
        let token_info = permit.check_token(token).await.map_err(report)?;
        let client_id = token_info.client_id.as_ref();
        let is_listed_client = client_id.is_some_and(|id| self.config.bearer_clients.contains(id));
        let is_personal = token_info.kind.as_deref() == Some("personal");
        if !is_listed_client || !is_personal {
            return Err(refuse(token_info.user_id));
        }

        let user = permit.user(token).await.map_err(report)?;
        if token_info.user_id.is_some_and(|id| id != user.user_id) {
            return Err(refuse(token_info.user_id));
        }
        Ok(Arc::new(TokenOwner { user, token_info }))
    }
}
