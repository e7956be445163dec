//! One recheck with the provider, under the lease: refresh if need be, confirm the token, update
//! the profile. A check and a refresh hold the same lease, so they cannot race.
//!
//! A refused refresh ends the sign-in. A refused *access* token proves little, because the
//! provider's own faults look the same. It ends a sign-in only if two new tokens in a row are
//! refused while another sign-in's token is accepted, both in between and afterwards.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tpu_oauth::{Cause, Error::Rejected, Secret};

use super::{SignIns, circuit_breaker, policy, reason::Reason};
use crate::{
    Error,
    config::Millis,
    event::Event,
    store::{Hash, Row, SignIn},
};

const SAVE_RETRY: Duration = Duration::from_millis(250);
/// How long after a refusal of a new token, with no news from others, we try another one.
const PAUSE_AFTER_REFUSAL: Millis = 5 * 60_000;

/// The token that the provider last confirmed for this process, and when.
#[derive(Default)]
pub(super) struct LastConfirmed(Mutex<Option<(Secret, Millis)>>);

impl LastConfirmed {
    pub fn set(&self, token: &Secret, at: Millis) {
        *self.0.lock() = Some((token.clone(), at));
    }

    fn between(&self, time: Millis, now: Millis) -> Option<Secret> {
        let last = self.0.lock();
        last.as_ref()
            .filter(|(_, at)| time < *at && *at <= now)
            .map(|(token, _)| token.clone())
    }
}

struct Recheck<'a> {
    sign_ins: &'a SignIns,
    client: &'a tpu_oauth::Client,
    id: Hash,
    row: Row,
}

enum Stop {
    /// [`Rejected`] ends the sign-in; any other failure is tried again later.
    Provider(tpu_oauth::Error),
    /// The row was deleted or replaced meanwhile. What we hold must not come back.
    Overtaken,
}

/// Reads a refusal as the provider's own fault.
pub(super) fn as_outage(error: tpu_oauth::Error) -> tpu_oauth::Error {
    if let Rejected(cause) = error {
        tpu_oauth::Error::Unavailable(cause)
    } else {
        error
    }
}

pub(super) async fn run(
    sign_ins: &SignIns,
    id: Hash,
    row: Row,
    reason: Reason,
) -> Result<(), Error> {
    let user_id = row.sign_in.user.user_id;
    let client = &sign_ins.client.for_one_call();
    let mut recheck = Recheck {
        sign_ins,
        client,
        id,
        row,
    };
    let outcome = match recheck.ask_provider(reason).await {
        Ok(()) => Ok(()),
        Err(Stop::Overtaken) => return Ok(()),
        Err(Stop::Provider(error @ Rejected(_))) => {
            sign_ins.pace.note_answer(sign_ins.now());
            if sign_ins
                .store
                .remove_unchanged(id, recheck.row.version)
                .await?
                > 0
            {
                tracing::info!(user_id, %error, "sign-in ended by the provider");
                Event::Revocation.count();
            }
            return Ok(());
        }
        Err(Stop::Provider(error)) => {
            policy::back_off(
                recheck.sign_in(),
                circuit_breaker::stated_wait(error, client.retry_after()),
                sign_ins.now(),
            );
            Err(sign_ins.failed(client, Some(user_id), error, Error::SignedOut))
        }
    };
    recheck.row.lease = 0;
    let _ = recheck.save().await;
    outcome
}

impl Recheck<'_> {
    async fn ask_provider(&mut self, reason: Reason) -> Result<(), Stop> {
        let (sign_in, now) = (self.row.sign_in.clone(), self.sign_ins.now());
        let must_refresh = matches!(reason, Reason::Expiry(_) | Reason::Renew(_))
            || policy::must_renew(&sign_in, now)
            || policy::may_renew_early(&sign_in, now) && sign_in.failures > 0;
        let mut is_for_the_api = false;
        if !must_refresh {
            match self.confirm().await {
                Err(Rejected(_)) if self.may_replace_refused_token() => {}
                // The REST API may judge tokens differently, which is worth one refresh.
                Ok(())
                    if matches!(reason, Reason::ApiRefusal(_))
                        && !sign_in.grant.follows_api_refusal
                        && sign_in.grant.refresh_token.is_some() =>
                {
                    is_for_the_api = true
                }
                outcome => return outcome.map_err(|error| Stop::Provider(as_outage(error))),
            }
        }
        self.refresh(is_for_the_api).await?;
        match self.confirm().await {
            Err(error @ Rejected(_)) if self.is_refusal_personal().await => {
                Err(Stop::Provider(error))
            }
            outcome => outcome.map_err(|error| Stop::Provider(as_outage(error))),
        }
    }

    fn may_replace_refused_token(&self) -> bool {
        self.row
            .sign_in
            .new_token_refused_at
            .is_none_or(|refused_at| {
                let now = self.sign_ins.now();
                !(0..PAUSE_AFTER_REFUSAL).contains(&(now - refused_at))
                    || self
                        .sign_ins
                        .last_confirmed
                        .between(refused_at, now)
                        .is_some()
            })
    }

    /// Notes that a new token was refused, and judges whether that is about this user.
    async fn is_refusal_personal(&mut self) -> bool {
        let (sign_ins, now) = (self.sign_ins, self.sign_ins.now());
        // A provider that is slower than its own token lives says nothing of the user.
        if now >= self.row.sign_in.grant.expires_at {
            return false;
        }
        let earlier = self.sign_in().new_token_refused_at.replace(now);
        let Some(other) = earlier.and_then(|at| sign_ins.last_confirmed.between(at, now)) else {
            return false;
        };
        let client = &sign_ins.client;
        tokio::try_join!(client.check_token(&other), client.user(&other)).is_ok()
    }

    async fn refresh(&mut self, follows_api_refusal: bool) -> Result<(), Stop> {
        let sign_ins = self.sign_ins;
        let token = self
            .row
            .sign_in
            .grant
            .refresh_token
            .as_deref()
            .map(Secret::from);
        let token = token.ok_or(Stop::Provider(Rejected(Cause::DeadToken)))?;
        let asked_at = sign_ins.now();
        let tokens = self.client.refresh(&token).await.map_err(Stop::Provider)?;
        let sign_in = self.sign_in();
        sign_in.grant = policy::grant(&tokens, asked_at, sign_ins.now());
        sign_in.grant.follows_api_refusal = follows_api_refusal;
        sign_in.renewals += 1;
        sign_in.token_info = None;
        self.save().await?;
        tracing::info!(user_id = self.row.sign_in.user.user_id, "token refreshed");
        Event::Refresh.count();
        Ok(())
    }

    /// Either call can refuse the token. `/user` alone is enough to confirm it.
    async fn confirm(&mut self) -> Result<(), tpu_oauth::Error> {
        let (sign_ins, user_id) = (self.sign_ins, self.row.sign_in.user.user_id);
        let (client, asked_at) = (self.client, sign_ins.now());
        let token = Secret::from(&*self.row.sign_in.grant.access_token);
        let (info, user) = tokio::join!(client.check_token(&token), client.user(&token));
        if let Err(error @ Rejected(_)) = info {
            return Err(error);
        }
        // The id is what apps key their data by, and what the row is sealed to.
        let wrong_user = tpu_oauth::Error::Unavailable(Cause::MissingField("user_id"));
        let sign_in = self.sign_in();
        sign_in.user = Some(user?)
            .filter(|user| user.user_id == user_id)
            .ok_or(wrong_user)?;
        sign_ins.pace.note_answer(sign_ins.now());
        match info {
            Ok(info) => {
                sign_in.token_info = Some(info);
                sign_ins.last_confirmed.set(&token, asked_at);
            }
            Err(error) if circuit_breaker::is_limit(error) => {
                sign_ins.failed(client, Some(user_id), error, Error::SignedOut);
            }
            // Nothing is tried again for this, so it costs the provider nothing.
            Err(error) => {
                tracing::debug!(user_id, %error, "confirmed without the token check");
                Event::ProviderFailure.count();
            }
        }
        (sign_in.checked_at, sign_in.failures, sign_in.retry_at) = (sign_ins.now(), 0, 0);
        sign_in.new_token_refused_at = None;
        Ok(())
    }

    /// Never gives up on a store that is down: we may hold the only live tokens.
    async fn save(&mut self) -> Result<(), Stop> {
        let sign_ins = self.sign_ins;
        let sealed = sign_ins.store.seal(self.id, &self.row);
        let is_saved = loop {
            let outcome = sign_ins
                .store
                .swap(self.id, &self.row, &sealed, sign_ins.now())
                .await;
            sign_ins.rows.forget(Some(self.id));
            match outcome {
                Ok(is_saved) => break is_saved,
                Err(_) => tokio::time::sleep(SAVE_RETRY).await,
            }
        };
        self.row.version += 1;
        if is_saved {
            Ok(())
        } else {
            Err(Stop::Overtaken)
        }
    }

    fn sign_in(&mut self) -> &mut SignIn {
        Arc::make_mut(&mut self.row.sign_in)
    }
}
