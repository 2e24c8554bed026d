//! A map in the connection's memory that rolls back with subtransactions, as a table would.

use std::collections::BTreeMap;
use std::ops::Deref;

use crate::pg::transaction;

/// It is read as a [`BTreeMap`].
pub struct UndoMap<K, V> {
    items: BTreeMap<K, V>,
    /// For each write, oldest first: its subtransaction, the key, and the value before.
    log: Vec<(u32, K, Option<V>)>,
}

impl<K, V> Default for UndoMap<K, V> {
    fn default() -> Self {
        Self { items: BTreeMap::new(), log: Vec::new() }
    }
}

impl<K, V> Deref for UndoMap<K, V> {
    type Target = BTreeMap<K, V>;

    fn deref(&self) -> &Self::Target {
        &self.items
    }
}

impl<K: Ord + Clone, V> UndoMap<K, V> {
    pub fn insert(&mut self, key: K, value: V) {
        let before = self.items.insert(key.clone(), value);
        self.log.push((transaction::subtransaction(), key, before));
    }

    pub fn remove(&mut self, key: &K) {
        if let Some(before) = self.items.remove(key) {
            self.log.push((transaction::subtransaction(), key.clone(), Some(before)));
        }
    }

    /// Undoes the writes of that subtransaction, and of all that began within it.
    pub fn roll_back(&mut self, subtransaction: u32) {
        while let Some((_, key, before)) = self.log.pop_if(|write| write.0 >= subtransaction) {
            match before {
                Some(value) => self.items.insert(key, value),
                None => self.items.remove(&key),
            };
        }
    }
}
