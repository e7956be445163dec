//! One round with the provider, under the lease: refresh, confirm, update the profile.
//!
//! A check and a refresh hold the same lease, so they cannot race.

use std::{sync::Arc, time::Duration};

use tpu_oauth::{Cause, Error::Rejected, Secret};

use crate::{
    Error,
    auth::Core,
    error::count,
    keys::Hash,
    sign_in::{Grant, Row, SignIn},
};

const SAVE_RETRY: Duration = Duration::from_millis(250);

struct Round<'a> {
    core: &'a Core,
    id: Hash,
    row: Row,
}

enum Stop {
    Provider(tpu_oauth::Error),
    /// The row was deleted or replaced meanwhile. What we hold must not come back.
    Overtaken,
}

pub(super) async fn run(core: &Core, id: Hash, row: Row, must_refresh: bool) -> Result<(), Error> {
    let user_id = row.sign_in.user.user_id;
    let mut round = Round { core, id, row };
    let outcome = match round.talk(must_refresh).await {
        Ok(()) => Ok(()),
        Err(Stop::Overtaken) => return Ok(()),
        Err(Stop::Provider(error @ Rejected(_))) => {
            if core.store.remove_unchanged(id, round.row.version).await? > 0 {
                tracing::info!(user_id, %error, "sign-in ended by the provider");
                count("revocation");
            }
            return Ok(());
        }
        Err(Stop::Provider(error)) => {
            round.sign_in().back_off(core.now());
            Err(Error::of_provider(error, Error::SignedOut, Some(user_id)))
        }
    };
    round.row.lease = 0;
    let _ = round.save().await;
    outcome
}

impl Round<'_> {
    async fn talk(&mut self, must_refresh: bool) -> Result<(), Stop> {
        if must_refresh {
            self.refresh().await?;
        }
        match self.confirm().await {
            Err(Rejected(Cause::DeadToken)) => self.refresh().await?,
            result => return result.map_err(Stop::Provider),
        }
        self.confirm().await.map_err(|error| {
            let has_expired = self.core.now() >= self.row.sign_in.grant.expires_at;
            Stop::Provider(match error {
                // The provider took longer than its own token lived; that says nothing of the user.
                Rejected(_) if has_expired => tpu_oauth::Error::Unavailable(Cause::Timeout),
                error => error,
            })
        })
    }

    async fn refresh(&mut self) -> Result<(), Stop> {
        let core = self.core;
        let token = self.row.sign_in.grant.refresh_token.as_deref().map(Secret::from);
        let token = token.ok_or(Stop::Provider(Rejected(Cause::DeadToken)))?;
        let asked_at = core.now();
        let tokens = core.client.refresh(&token).await.map_err(Stop::Provider)?;
        let sign_in = self.sign_in();
        sign_in.grant = Grant::new(&tokens, asked_at, core.now());
        sign_in.renewals += 1;
        sign_in.token_info = None;
        self.save().await?;
        tracing::info!(user_id = self.row.sign_in.user.user_id, "token refreshed");
        count("refresh");
        Ok(())
    }

    async fn confirm(&mut self) -> Result<(), tpu_oauth::Error> {
        let core = self.core;
        let token = Secret::from(&*self.row.sign_in.grant.access_token);
        let (info, user) = tokio::join!(core.client.check_token(&token), core.client.user(&token));
        if let Err(error @ Rejected(_)) = user {
            return Err(error);
        }
        let sign_in = self.sign_in();
        sign_in.token_info = Some(info?);
        // The id is what apps key their data by, and what the row is sealed to.
        let wrong_user = tpu_oauth::Error::Unavailable(Cause::MissingField("user_id"));
        sign_in.user =
            Some(user?).filter(|it| it.user_id == sign_in.user.user_id).ok_or(wrong_user)?;
        (sign_in.checked_at, sign_in.failures, sign_in.retry_at) = (core.now(), 0, 0);
        Ok(())
    }

    /// Never gives up on a store that is down: we may hold the only live tokens.
    async fn save(&mut self) -> Result<(), Stop> {
        let is_saved = loop {
            match self.core.store.swap(self.id, &self.row).await {
                Ok(is_saved) => break is_saved,
                Err(_) => tokio::time::sleep(SAVE_RETRY).await,
            }
        };
        self.core.rows.forget(Some(self.id));
        self.row.version += 1;
        if is_saved { Ok(()) } else { Err(Stop::Overtaken) }
    }

    fn sign_in(&mut self) -> &mut SignIn {
        Arc::make_mut(&mut self.row.sign_in)
    }
}
