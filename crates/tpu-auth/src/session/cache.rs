//! A small, bounded memory of recent answers.

use std::collections::HashMap;

use parking_lot::RwLock;

use crate::{config::Millis, store::Hash};

const CAPACITY: usize = 4_096;
/// A crowd that is larger than the cache would otherwise spend its time evicting itself.
const EVICTION_PAUSE: Millis = 250;

pub(crate) struct Cache<T> {
    lifetime: Millis,
    inner: RwLock<Inner<T>>,
}

struct Inner<T> {
    entries: HashMap<Hash, (Millis, T)>,
    /// Counts calls that forget something.
    epoch: u64,
    evicted_at: Millis,
}

/// Taken before the source is asked. An answer that a change overtook is then never cached.
#[derive(Clone, Copy)]
pub(crate) struct Ticket {
    asked_at: Millis,
    epoch: u64,
}

impl<T: Clone> Cache<T> {
    pub fn new(lifetime: Millis) -> Self {
        let inner = Inner {
            entries: HashMap::new(),
            epoch: 0,
            evicted_at: 0,
        };
        Self {
            lifetime,
            inner: RwLock::new(inner),
        }
    }

    pub fn get(&self, key: Hash, now: Millis) -> Result<T, Ticket> {
        let inner = self.inner.read();
        match inner.entries.get(&key) {
            Some((asked_at, value)) if self.is_fresh(*asked_at, now) => Ok(value.clone()),
            _ => Err(Ticket {
                asked_at: now,
                epoch: inner.epoch,
            }),
        }
    }

    pub fn put(&self, key: Hash, value: T, ticket: Ticket) {
        let mut inner = self.inner.write();
        if inner.epoch != ticket.epoch {
            return;
        }
        if inner.entries.len() >= CAPACITY {
            let now = ticket.asked_at;
            if (0..EVICTION_PAUSE).contains(&(now - inner.evicted_at)) {
                return;
            }
            inner.evicted_at = now;
            let mut room = 0..CAPACITY * 3 / 4;
            inner
                .entries
                .retain(|_, (at, _)| now - *at < self.lifetime && room.next().is_some());
        }
        inner.entries.insert(key, (ticket.asked_at, value));
    }

    /// Changes an entry, if there is one, and leaves its age alone.
    pub fn update(&self, key: Hash, change: impl FnOnce(&mut T)) {
        if let Some((_, value)) = self.inner.write().entries.get_mut(&key) {
            change(value);
        }
    }

    /// Forgets one entry, or with `None` all.
    pub fn forget(&self, key: Option<Hash>) {
        let mut inner = self.inner.write();
        inner.epoch += 1;
        match key {
            Some(key) => drop(inner.entries.remove(&key)),
            None => inner.entries.clear(),
        }
    }

    /// An entry from the future means that the clock was set back.
    fn is_fresh(&self, asked_at: Millis, now: Millis) -> bool {
        (0..self.lifetime).contains(&(now - asked_at))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_answer_that_a_logout_overtook_is_not_cached() {
        let cache = Cache::new(900);
        let ticket = cache.get([1; 16], 0).unwrap_err();
        cache.forget(Some([1; 16]));
        cache.put([1; 16], "signed in", ticket);
        assert!(cache.get([1; 16], 1).is_err());
    }

    #[test]
    fn an_entry_ages_from_the_question_and_not_backwards() {
        let cache = Cache::new(900);
        cache.put([1; 16], "answer", cache.get([1; 16], 1000).unwrap_err());
        let fresh = [999, 1000, 1899, 1900].map(|now| cache.get([1; 16], now).is_ok());
        assert_eq!(fresh, [false, true, true, false]);
    }

    #[test]
    fn a_flood_stays_within_the_capacity() {
        let cache = Cache::new(900);
        for key in (0..20_000_u128).map(u128::to_le_bytes) {
            cache.put(key, (), cache.get(key, 0).unwrap_err());
            assert!(cache.inner.read().entries.len() <= CAPACITY);
        }
    }

    #[test]
    fn a_full_cache_makes_room_after_a_pause_or_a_step_back_of_the_clock() {
        let takes_one_more_at = |now| {
            let cache = Cache::new(900);
            for key in (0..2 * CAPACITY as u128).map(u128::to_le_bytes) {
                cache.put(key, (), cache.get(key, 1000).unwrap_err());
            }
            cache.put([255; 16], (), cache.get([255; 16], now).unwrap_err());
            cache.get([255; 16], now).is_ok()
        };
        assert_eq!(
            [999, 1000, 1249, 1250].map(takes_one_more_at),
            [true, false, false, true]
        );
    }
}
