//! Tracks which access tokens the requests of this process are using.
//!
//! A refresh may revoke the old access token at once. So an *early refresh*, which replaces a token
//! well before it expires, waits until the last request that may be using the token has ended.

use std::{
    collections::HashMap,
    sync::{Arc, Weak},
};

use parking_lot::Mutex;
use tokio::runtime::Handle;

use super::{policy::Reason, single_flight::SingleFlight};
use crate::store::RowId;

/// The sessions whose tokens are in use.
pub(super) struct TokenGuards {
    single_flight: Arc<SingleFlight>,
    in_use: Mutex<HashMap<RowId, Weak<TokenInUse>>>,
}

/// Marks one session's access token as in use. No early refresh starts until it is dropped.
#[derive(Clone)]
pub(crate) struct TokenGuard(Arc<TokenInUse>);

/// What all the guards of one session share. It is dropped with the last of them.
struct TokenInUse {
    guards: Arc<TokenGuards>,
    id: RowId,
    waiting_refresh: Mutex<Option<Reason>>,
}

impl TokenGuards {
    pub fn new(single_flight: Arc<SingleFlight>) -> Self {
        Self {
            single_flight,
            in_use: Mutex::default(),
        }
    }

    pub fn acquire(self: &Arc<Self>, id: RowId) -> TokenGuard {
        let mut in_use = self.in_use.lock();
        if let Some(token) = in_use.get(&id).and_then(Weak::upgrade) {
            return TokenGuard(token);
        }

        let token = Arc::new(TokenInUse {
            guards: self.clone(),
            id,
            waiting_refresh: Mutex::default(),
        });
        in_use.insert(id, Arc::downgrade(&token));
        TokenGuard(token)
    }
}

impl TokenGuard {
    /// Starts a refresh in the background when the session's last guard is dropped.
    pub(super) fn refresh_on_release(&self, reason: Reason) {
        *self.0.waiting_refresh.lock() = Some(reason);
    }
}

impl Drop for TokenInUse {
    fn drop(&mut self) {
        // The map stays locked until the refresh has started. The next request that takes a guard
        // therefore sees the running task, and waits for the new token.
        let mut in_use = self.guards.in_use.lock();

        // Another request may have put a new guard in the map since this value's reference count
        // reached zero.
        let is_unused = in_use
            .get(&self.id)
            .is_some_and(|token| token.strong_count() == 0);
        if !is_unused {
            return;
        }
        in_use.remove(&self.id);

        // Outside a Tokio runtime, as during shutdown, no task can be spawned.
        let can_spawn = Handle::try_current().is_ok();
        if let Some(reason) = *self.waiting_refresh.get_mut()
            && can_spawn
        {
            self.guards
                .single_flight
                .start_in_background(self.id, reason);
        }
    }
}
