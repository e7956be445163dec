//! Limits the provider calls that strangers can cause, without counting or remembering anyone.

use std::{
    hash::{BuildHasher, RandomState},
    net::IpAddr,
    time::Duration,
};

use tokio::sync::{Semaphore, SemaphorePermit};

use crate::Error;

const LANES: usize = 256;
const CALLS_PER_LANE: usize = 64;
const LONGEST_WAIT: Duration = Duration::from_secs(30);

/// Each address queues in one of a fixed set of lanes. A flood slows its own lane only, and even
/// there everyone is served in turn: a whole lecture hall may share the address.
pub(crate) struct AddressQueue {
    lanes: Vec<Semaphore>,
    hasher: RandomState,
}

impl AddressQueue {
    pub fn new() -> Self {
        let lanes = (0..LANES).map(|_| Semaphore::new(CALLS_PER_LANE)).collect();
        Self {
            lanes,
            hasher: RandomState::new(),
        }
    }

    pub async fn enter(&self, address: Option<IpAddr>) -> Result<SemaphorePermit<'_>, Error> {
        let client = address.map(|address| match address {
            IpAddr::V4(address) => address.to_bits().into(),
            // One client usually has a whole /64.
            IpAddr::V6(address) => address.to_bits() >> 64,
        });
        let lane = &self.lanes[self.hasher.hash_one(client) as usize % LANES];
        let permit = tokio::time::timeout(LONGEST_WAIT, lane.acquire()).await;
        permit.ok().and_then(Result::ok).ok_or(Error::Busy)
    }
}
