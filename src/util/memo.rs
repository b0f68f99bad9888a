//! Memoisation in bounded memory: a thread-safe cache that is emptied whenever it is full.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Mutex, PoisonError};

/// The memory that an entry takes besides its value, in `f64`s.
const OVERHEAD: usize = 64;

/// A cache of about `CAPACITY` `f64`s, by default 32 MB.
///
/// A value must depend on its key alone, so that caching never changes a result.
pub(crate) struct Memo<K, V, const CAPACITY: usize = { 1 << 22 }>(Mutex<HashMap<K, Arc<V>>>);

impl<K: Eq + Hash, V, const CAPACITY: usize> Memo<K, V, CAPACITY> {
    /// The value for `key`, computed if it is not cached. `value_size` is its approximate size in `f64`s, and all
    /// other entries are assumed to be as large.
    pub fn get(&self, key: K, value_size: usize, compute: impl FnOnce() -> V) -> Arc<V> {
        let lock = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(found) = lock().get(&key) {
            return found.clone();
        }
        // The lock is not held while computing, so that other threads can go on.
        let value = Arc::new(compute());
        let mut entries = lock();
        if entries.len() * (value_size + OVERHEAD) > CAPACITY {
            entries.clear();
        }
        entries.insert(key, value.clone());
        value
    }
}

impl<K, V, const CAPACITY: usize> Default for Memo<K, V, CAPACITY> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<K, V, const CAPACITY: usize> Clone for Memo<K, V, CAPACITY> {
    /// A clone is empty, because whatever owns the cache is usually cloned in order to be changed.
    fn clone(&self) -> Self {
        Self::default()
    }
}
