//! Limits how many sign-ins one IP address can run at the same time, so that it cannot fill the
//! queue for TPU by itself.

use std::{
    hash::{BuildHasher, RandomState},
    net::IpAddr,
    time::Duration,
};

use tokio::{
    sync::{Semaphore, SemaphorePermit},
    time::timeout,
};

use crate::Error;

const BUCKETS: usize = 256;
const PERMITS_PER_BUCKET: usize = 64;
/// How long a sign-in waits in a queue. It is long, because a refusal would only send the person to
/// the end of the same queue.
pub(super) const MAX_WAIT: Duration = Duration::from_secs(120);

/// Limits how many requests from one IP address run at the same time.
///
/// IP addresses are hashed into a fixed number of buckets, so memory use does not grow with the
/// number of addresses. Those in one bucket share its limit. A request over the limit first waits
/// in a queue, because many students in one room may share an IP address. It is refused only after
/// `MAX_WAIT`.
pub(super) struct IpLimiter {
    buckets: Vec<Semaphore>,
    hasher: RandomState,
}

impl IpLimiter {
    pub fn new() -> Self {
        Self {
            buckets: (0..BUCKETS)
                .map(|_| Semaphore::new(PERMITS_PER_BUCKET))
                .collect(),
            hasher: RandomState::new(),
        }
    }

    /// Waits for a permit. Returns [`Error::Busy`] if none becomes free in time.
    pub async fn acquire(&self, address: Option<IpAddr>) -> Result<SemaphorePermit<'_>, Error> {
        let client: Option<u128> = address.map(|address| match address {
            IpAddr::V4(address) => address.to_bits().into(),
            // One IPv6 client usually owns a whole /64 network, so only that prefix counts.
            IpAddr::V6(address) => address.to_bits() >> 64,
        });
        let index = self.hasher.hash_one(client) as usize % BUCKETS;

        match timeout(MAX_WAIT, self.buckets[index].acquire()).await {
            Ok(Ok(permit)) => Ok(permit),
            _ => Err(Error::Busy),
        }
    }
}
