//! TPU tokens that mobile apps and services present in place of a cookie.

use std::sync::Arc;

use tpu_oauth::{Secret, TokenInfo, User};

use crate::{
    Config, Error, Visitor,
    cache::Cache,
    config::{Millis, millis},
    gate::Gate,
    keys::hash,
};

const LONGEST_CACHE_LIFETIME: Millis = 30_000;

pub(crate) struct Holder {
    pub user: User,
    pub token_info: TokenInfo,
}

pub(crate) struct Bearers {
    accepted: Cache<Arc<Holder>>,
    /// Apart, so that a flood of made-up tokens cannot push out the good ones.
    refused: Cache<()>,
    gate: Gate,
}

impl Bearers {
    pub fn new(config: &Config) -> Self {
        let lifetime = millis(config.recheck_interval).min(LONGEST_CACHE_LIFETIME);
        Self { accepted: Cache::new(lifetime), refused: Cache::new(lifetime), gate: Gate::new() }
    }
}

impl Visitor {
    /// With no bearer clients set, the header is left to whatever app is behind us.
    pub(crate) fn bearer_token(&self) -> Option<Secret> {
        self.core().config.bearer_clients.first()?;
        let (scheme, token) = self.header("authorization")?.split_once(' ')?;
        scheme.eq_ignore_ascii_case("bearer").then(|| token.trim().into())
    }

    pub(crate) async fn check_bearer(&self, token: &Secret) -> Result<Option<Arc<Holder>>, Error> {
        let bytes = token.expose().as_bytes();
        if bytes.is_empty() || !bytes.iter().all(u8::is_ascii_graphic) {
            return Ok(None);
        }
        let (bearers, key, now) = (&self.core().bearers, hash(bytes), self.core().now());
        let tickets = match (bearers.accepted.get(key, now), bearers.refused.get(key, now)) {
            (Ok(holder), _) => return Ok(Some(holder)),
            (_, Ok(())) => return Ok(None),
            (Err(accepted), Err(refused)) => (accepted, refused),
        };
        let _turn = bearers.gate.enter(self.address()).await?;
        match self.ask_provider(token).await {
            Ok(holder) => {
                bearers.accepted.put(key, holder.clone(), tickets.0);
                Ok(Some(holder))
            }
            Err(Error::SignedOut) => {
                bearers.refused.put(key, (), tickets.1);
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }

    async fn ask_provider(&self, token: &Secret) -> Result<Arc<Holder>, Error> {
        let core = self.core();
        let failed = |error| Error::of_provider(error, Error::SignedOut, None);
        let token_info = core.client.check_token(token).await.map_err(failed)?;
        // Any TPU app can get a user's token. Without this, it could sign in here as that user.
        let is_ours =
            token_info.client_id.as_ref().is_some_and(|id| core.config.bearer_clients.contains(id));
        if is_ours && token_info.kind.as_deref() == Some("personal") {
            let user = core.client.user(token).await.map_err(failed)?;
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
}
