//! A map that can be filled through a shared reference, for what is kept under one snapshot only.

use std::borrow::Borrow;
use std::cell::RefCell;
use std::hash::Hash;

use foldhash::HashMap;

/// Values are cloned out of it, so no borrow is held while a caller reads more.
pub struct CacheMap<K, V>(RefCell<HashMap<K, V>>);

impl<K, V> Default for CacheMap<K, V> {
    fn default() -> Self {
        Self(RefCell::default())
    }
}

impl<K: Hash + Eq, V: Clone> CacheMap<K, V> {
    #[inline]
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        self.0.borrow().get(key).cloned()
    }

    pub fn insert(&self, key: K, value: V) {
        self.0.borrow_mut().insert(key, value);
    }
}
