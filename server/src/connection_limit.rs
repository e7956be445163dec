//! Limits the number of open connections: in total, and from one IP address.

use std::{collections::HashMap, net::IpAddr, sync::Arc};

use ipnet::IpNet;
use parking_lot::Mutex;

pub const MAX_CONNECTIONS: usize = 8_192;
/// A lecture hall may have 500 browsers that share one IP address, and each opens up to six
/// connections.
pub const MAX_CONNECTIONS_PER_ADDRESS: usize = 4_096;

pub struct ConnectionLimit<'a> {
    /// The IP ranges of trusted proxies. A proxy connects for all of its clients, so only the total
    /// limit applies to it.
    proxies: &'a [IpNet],
    open: Arc<Mutex<OpenConnections>>,
}

/// The right to keep one connection open. Dropping it allows another connection.
pub struct ConnectionPermit {
    address: IpAddr,
    open: Arc<Mutex<OpenConnections>>,
}

#[derive(Default)]
struct OpenConnections {
    total: usize,
    by_address: HashMap<IpAddr, usize>,
}

impl<'a> ConnectionLimit<'a> {
    pub fn new(proxies: &'a [IpNet]) -> Self {
        Self {
            proxies,
            open: Arc::default(),
        }
    }

    /// Returns `None` if another connection from `address` would be over a limit.
    pub fn try_acquire(&self, address: IpAddr) -> Option<ConnectionPermit> {
        let address = address.to_canonical();
        let is_proxy = self.proxies.iter().any(|proxy| proxy.contains(&address));

        let mut open = self.open.lock();
        if open.total >= MAX_CONNECTIONS {
            return None;
        }
        if !is_proxy && open.count_from(address) >= MAX_CONNECTIONS_PER_ADDRESS {
            return None;
        }

        open.add(address);
        Some(ConnectionPermit {
            address,
            open: self.open.clone(),
        })
    }
}

impl Drop for ConnectionPermit {
    fn drop(&mut self) {
        self.open.lock().remove(self.address);
    }
}

impl OpenConnections {
    fn count_from(&self, address: IpAddr) -> usize {
        self.by_address.get(&address).copied().unwrap_or(0)
    }

    fn add(&mut self, address: IpAddr) {
        *self.by_address.entry(address).or_default() += 1;
        self.total += 1;
        self.update_metric();
    }

    fn remove(&mut self, address: IpAddr) {
        let remaining = self.count_from(address) - 1;
        if remaining == 0 {
            self.by_address.remove(&address);
        } else {
            self.by_address.insert(address, remaining);
        }
        self.total -= 1;
        self.update_metric();
    }

    fn update_metric(&self) {
        metrics::gauge!("tpu_portal_connections").set(self.total as f64);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FLOODING_ADDRESS: [u8; 4] = [127, 0, 0, 1];
    const OTHER_ADDRESS: [u8; 4] = [127, 0, 0, 2];

    fn flood(limit: &ConnectionLimit) -> Vec<ConnectionPermit> {
        (0..=MAX_CONNECTIONS)
            .filter_map(|_| limit.try_acquire(FLOODING_ADDRESS.into()))
            .collect()
    }

    #[test]
    fn one_address_cannot_take_every_connection() {
        let limit = ConnectionLimit::new(&[]);

        let permits = flood(&limit);
        assert_eq!(permits.len(), MAX_CONNECTIONS_PER_ADDRESS);
        assert!(limit.try_acquire(OTHER_ADDRESS.into()).is_some());

        drop(permits);
        assert!(limit.open.lock().by_address.is_empty());
    }

    #[test]
    fn a_proxy_has_only_the_total_limit() {
        let proxies = [IpNet::from(IpAddr::from(FLOODING_ADDRESS))];
        let limit = ConnectionLimit::new(&proxies);

        assert_eq!(flood(&limit).len(), MAX_CONNECTIONS);
    }
}
