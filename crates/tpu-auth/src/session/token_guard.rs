//! A refresh kills the old token, so an early one waits until no request of this process uses it.

use std::{
    collections::HashMap,
    sync::{Arc, Weak},
};

use parking_lot::Mutex;

use super::{SignIns, reason::Reason, single_flight};
use crate::store::Hash;

#[derive(Default)]
pub(super) struct Holds(Mutex<HashMap<Hash, Weak<Hold>>>);

/// Shared by the requests that may be using one sign-in's token.
pub(crate) struct Hold {
    sign_ins: Arc<SignIns>,
    id: Hash,
    /// The refresh to start when the last of them ends.
    then: Mutex<Option<Reason>>,
}

impl Hold {
    pub fn take(sign_ins: &Arc<SignIns>, id: Hash) -> Arc<Self> {
        let mut holds = sign_ins.holds.0.lock();
        holds.get(&id).and_then(Weak::upgrade).unwrap_or_else(|| {
            let hold = Arc::new(Self {
                sign_ins: sign_ins.clone(),
                id,
                then: Mutex::default(),
            });
            holds.insert(id, Arc::downgrade(&hold));
            hold
        })
    }

    pub(super) fn until_refresh(sign_ins: &Arc<SignIns>, id: Hash, renewals: u64) -> Arc<Self> {
        let hold = Self::take(sign_ins, id);
        *hold.then.lock() = Some(Reason::Expiry(renewals));
        hold
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        // Kept locked, so that the next holder sees the task and waits for its token.
        let mut holds = self.sign_ins.holds.0.lock();
        if holds
            .get(&self.id)
            .is_some_and(|hold| hold.strong_count() == 0)
        {
            holds.remove(&self.id);
            if let Some(reason) = self.then.get_mut().take()
                && tokio::runtime::Handle::try_current().is_ok()
            {
                single_flight::start_in_background(&self.sign_ins, self.id, reason);
            }
        }
    }
}
