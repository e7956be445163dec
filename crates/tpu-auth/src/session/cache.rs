//! A small in-memory cache whose entries expire.
//!
//! It prevents one race condition that moka, the usual cache library, allows. A request reads a
//! session from the database; a logout then deletes the session and removes it from the cache; and
//! only then does the first request cache what it has read. Here, a value is not cached if anything
//! was removed after the [`Miss`] that began its read.

use std::collections::HashMap;

use parking_lot::RwLock;

use crate::{clock::Millis, crypto::Hash};

/// A full cache makes room only this often, and takes no new entries in between. With more users
/// than it can hold, it would otherwise spend its time evicting.
const MIN_EVICTION_INTERVAL: Millis = 250;

pub(super) struct Cache<T> {
    capacity: usize,
    lifetime: Millis,
    contents: RwLock<Contents<T>>,
}

struct Contents<T> {
    entries: HashMap<Hash, Entry<T>>,
    /// Counts the calls of `remove` and `clear`.
    removals: u64,
    evicted_at: Millis,
}

struct Entry<T> {
    value: T,
    /// When the read began that produced the value. The entry's age is counted from then.
    read_at: Millis,
}

pub(super) enum Lookup<T> {
    Hit(T),
    Miss(Miss),
}

/// Marks the moment before a value is read from the database or from TPU. [`Cache::fill`] uses it
/// to detect a removal, such as a logout, during that read.
#[derive(Clone, Copy)]
pub(super) struct Miss {
    time: Millis,
    removals: u64,
}

impl<T: Clone> Cache<T> {
    pub fn new(capacity: usize, lifetime: Millis) -> Self {
        let contents = Contents {
            entries: HashMap::new(),
            removals: 0,
            evicted_at: 0,
        };
        Self {
            capacity,
            lifetime,
            contents: RwLock::new(contents),
        }
    }

    pub fn get(&self, key: Hash, now: Millis) -> Lookup<T> {
        let contents = self.contents.read();
        // A negative age means that the clock was set back, and the real age is unknown.
        let is_fresh = |entry: &Entry<T>| (0..self.lifetime).contains(&(now - entry.read_at));

        match contents.entries.get(&key) {
            Some(entry) if is_fresh(entry) => Lookup::Hit(entry.value.clone()),
            _ => Lookup::Miss(Miss {
                time: now,
                removals: contents.removals,
            }),
        }
    }

    /// Returns a [`Miss`] without a lookup, for replacing an entry that may exist.
    pub fn miss(&self, now: Millis) -> Miss {
        Miss {
            time: now,
            removals: self.contents.read().removals,
        }
    }

    /// Caches a value that was read after `miss`, unless any entry has been removed since then.
    /// That removal may have been a logout, which made the value out of date.
    pub fn fill(&self, key: Hash, value: T, miss: Miss) {
        let mut contents = self.contents.write();
        if contents.removals != miss.removals {
            return;
        }

        if contents.entries.len() >= self.capacity {
            let since_eviction = miss.time - contents.evicted_at;
            if (0..MIN_EVICTION_INTERVAL).contains(&since_eviction) {
                return;
            }
            contents.evict(self.capacity, self.lifetime, miss.time);
        }
        contents.entries.insert(
            key,
            Entry {
                value,
                read_at: miss.time,
            },
        );
    }

    /// Changes an entry, if there is one. Its age stays the same.
    pub fn update(&self, key: Hash, change: impl FnOnce(&mut T)) {
        let mut contents = self.contents.write();
        if let Some(entry) = contents.entries.get_mut(&key) {
            change(&mut entry.value);
        }
    }

    pub fn remove(&self, key: Hash) {
        let mut contents = self.contents.write();
        contents.removals += 1;
        contents.entries.remove(&key);
    }

    pub fn clear(&self) {
        let mut contents = self.contents.write();
        contents.removals += 1;
        contents.entries.clear();
    }
}

impl<T> Contents<T> {
    /// Drops the expired entries, and as many others as it takes to free a quarter of the cache.
    fn evict(&mut self, capacity: usize, lifetime: Millis, now: Millis) {
        self.evicted_at = now;

        let most_to_keep = capacity * 3 / 4;
        let mut kept = 0;
        self.entries.retain(|_, entry| {
            let keeps = now - entry.read_at < lifetime && kept < most_to_keep;
            if keeps {
                kept += 1;
            }
            keeps
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CAPACITY: usize = 4_096;
    const KEY: Hash = [255; 16];

    fn has_key<T: Clone>(cache: &Cache<T>, now: Millis) -> bool {
        matches!(cache.get(KEY, now), Lookup::Hit(_))
    }

    #[test]
    fn a_read_that_a_logout_overtook_is_not_cached() {
        let cache = Cache::new(CAPACITY, 900);
        let Lookup::Miss(miss) = cache.get(KEY, 0) else {
            panic!("the cache is empty");
        };
        cache.remove(KEY);
        cache.fill(KEY, "signed in", miss);
        assert!(!has_key(&cache, 1));
    }

    #[test]
    fn an_entry_ages_from_the_start_of_its_read_and_not_backwards() {
        let cache = Cache::new(CAPACITY, 900);
        cache.fill(KEY, "answer", cache.miss(1000));
        let hits = [999, 1000, 1899, 1900].map(|now| has_key(&cache, now));
        assert_eq!(hits, [false, true, true, false]);
    }

    #[test]
    fn a_flood_stays_within_the_capacity() {
        let cache = Cache::new(CAPACITY, 900);
        for key in (0..20_000_u128).map(u128::to_le_bytes) {
            cache.fill(key, (), cache.miss(0));
            assert!(cache.contents.read().entries.len() <= CAPACITY);
        }
    }

    #[test]
    fn a_full_cache_makes_room_after_a_pause_or_a_step_back_of_the_clock() {
        let takes_one_more_at = |now| {
            let cache = Cache::new(CAPACITY, 900);
            for key in (0..2 * CAPACITY as u128).map(u128::to_le_bytes) {
                cache.fill(key, (), cache.miss(1000));
            }
            cache.fill(KEY, (), cache.miss(now));
            has_key(&cache, now)
        };
        assert_eq!(
            [999, 1000, 1249, 1250].map(takes_one_more_at),
            [true, false, false, true]
        );
    }
}
