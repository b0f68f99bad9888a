//! Memoisation in bounded memory: a thread-safe cache that is emptied whenever it is full.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Mutex, PoisonError};

/// The memory assumed for the key and the bookkeeping of one entry, in units of one `f64` (8 bytes).
const OVERHEAD: usize = 64;

/// A cache that takes about as much memory as `CAPACITY` numbers of type `f64`, by default 32 MB.
///
/// A value must depend on its key alone, so that caching never changes a result.
pub(crate) struct Memo<K, V, const CAPACITY: usize = { 1 << 22 }>(Mutex<HashMap<K, Arc<V>>>);

impl<K: Eq + Hash, V, const CAPACITY: usize> Memo<K, V, CAPACITY> {
    /// The value for `key`, computed if it is not cached.
    ///
    /// `value_size` is the approximate size of the value, in units of one `f64`. To decide whether the cache is full,
    /// every cached value is assumed to have that size.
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
    /// A clone starts empty. The struct that owns a cache is usually cloned in order to be modified, and the cached
    /// values might not hold for the modified copy.
    fn clone(&self) -> Self {
        Self::default()
    }
}
