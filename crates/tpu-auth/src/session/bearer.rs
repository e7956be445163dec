//! TPU tokens that mobile apps and services present in place of a cookie.

use std::{net::IpAddr, sync::Arc};

use tpu_oauth::{Secret, TokenInfo, User};

use super::{SignIns, cache::Cache, circuit_breaker::Need, ip_limiter::AddressQueue};
use crate::{
    Config, Error,
    config::{Millis, millis},
    store::hash,
};

const LONGEST_CACHE_LIFETIME: Millis = 30_000;

pub(crate) struct Holder {
    pub user: User,
    pub token_info: TokenInfo,
}

#[derive(Clone, Copy)]
enum Refusal {
    Dead,
    FailedOnce,
    /// By now the provider has had the two calls that an accepted token costs it.
    FailedTwice(Error),
}

pub(crate) struct Bearers {
    accepted: Cache<Arc<Holder>>,
    /// Apart, so that a flood of made-up tokens cannot push out the good ones.
    refused: Cache<Refusal>,
    queue: AddressQueue,
}

impl Bearers {
    pub(super) fn new(config: &Config) -> Self {
        let lifetime = millis(config.recheck_interval).min(LONGEST_CACHE_LIFETIME);
        let (accepted, refused) = (Cache::new(lifetime), Cache::new(lifetime));
        Self {
            accepted,
            refused,
            queue: AddressQueue::new(),
        }
    }

    pub async fn check(
        &self,
        sign_ins: &SignIns,
        token: &Secret,
        address: Option<IpAddr>,
    ) -> Result<Option<Arc<Holder>>, Error> {
        let bytes = token.expose().as_bytes();
        if bytes.is_empty() || !bytes.iter().all(u8::is_ascii_graphic) {
            return Ok(None);
        }
        let (key, now) = (hash(bytes), sign_ins.now());
        let ticket = match self.accepted.get(key, now) {
            Ok(holder) => return Ok(Some(holder)),
            Err(ticket) => ticket,
        };
        let earlier = self.refused.get(key, now).ok();
        match earlier {
            Some(Refusal::Dead) => return Ok(None),
            Some(Refusal::FailedTwice(error)) => return Err(error),
            _ if !sign_ins.pace.admits(Need::Asked, now) => return Err(Error::ProviderUnavailable),
            _ => {}
        }
        let _turn = self.queue.enter(address).await?;
        let outcome = ask_provider(sign_ins, token).await;
        // Neither cache ever forgets, so one ticket serves both.
        match (&outcome, earlier) {
            (Ok(holder), _) => self.accepted.put(key, holder.clone(), ticket),
            (Err(Error::SignedOut), _) => self.refused.put(key, Refusal::Dead, ticket),
            (Err(_), None) => self.refused.put(key, Refusal::FailedOnce, ticket),
            (Err(error), Some(_)) => self.refused.put(key, Refusal::FailedTwice(*error), ticket),
        }
        match outcome {
            Err(Error::SignedOut) => Ok(None),
            outcome => outcome.map(Some),
        }
    }
}

async fn ask_provider(sign_ins: &SignIns, token: &Secret) -> Result<Arc<Holder>, Error> {
    let client = &sign_ins.client.for_one_call();
    let config = &sign_ins.config;
    let failed = |error| sign_ins.failed(client, None, error, Error::SignedOut);
    let token_info = client.check_token(token).await.map_err(failed)?;
    // Any TPU app can get a user's token. Without this, it could sign in here as that user.
    let is_ours = token_info
        .client_id
        .as_ref()
        .is_some_and(|id| config.bearer_clients.contains(id));
    if is_ours && token_info.kind.as_deref() == Some("personal") {
        let user = client.user(token).await.map_err(failed)?;
        if token_info.user_id.is_none_or(|owner| owner == user.user_id) {
            return Ok(Arc::new(Holder { user, token_info }));
        }
    }
    tracing::info!(
        user_id = token_info.user_id,
        "refused: not a personal token of a listed client"
    );
    Err(Error::SignedOut)
}
