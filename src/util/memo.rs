//! Remembers costly results in bounded memory.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Mutex, PoisonError};

/// What an entry costs apart from its numbers, counted as numbers.
const OVERHEAD: usize = 64;

/// Its values must depend on their keys alone, so that it never changes a result. It holds `CAPACITY` numbers, by default 32 MB.
pub(crate) struct Memo<K, V, const CAPACITY: usize = { 1 << 22 }>(Mutex<HashMap<K, Arc<V>>>);

impl<K: Eq + Hash, V, const CAPACITY: usize> Memo<K, V, CAPACITY> {
    /// The value for `key`, which holds about so many `numbers`.
    pub fn get(&self, key: K, numbers: usize, compute: impl FnOnce() -> V) -> Arc<V> {
        let entries = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(found) = entries().get(&key) {
            return found.clone();
        }
        let value = Arc::new(compute());
        let mut entries = entries();
        if entries.len() * (numbers + OVERHEAD) > CAPACITY {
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
    /// A copy of its owner is made to be changed, so it starts afresh.
    fn clone(&self) -> Self {
        Self::default()
    }
}
