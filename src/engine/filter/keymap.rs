//! A map from keys to flags, built for the lookup that a scan makes for each row.
//!
//! Integer keys that lie close together go into an array, which needs no hashing. Many uuids go into a
//! [`UuidTable`].

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::flags::Flags;
use super::uuid_table::UuidTable;
use crate::model::{Key, KeyView};

/// The array is used if it needs no more than this many slots for each key.
const SLOTS_PER_KEY: u64 = 16;
/// It is also used if it needs no more than this many slots in all.
const FEW_SLOTS: u64 = 16_384;
/// A hash map of this many uuids no longer fits in the processor's nearer caches.
const MANY_UUIDS: usize = 8_000;

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct KeyMap {
    /// The flags of the integers from `first` on, and then a 0. It is used only while `sparse` is empty.
    dense: Vec<Flags>,
    first: i64,
    sparse: HashMap<i64, Flags>,
    uuids: HashMap<u128, Flags>,
    /// If there is one, it has replaced `uuids`.
    uuid_table: Option<UuidTable>,
    texts: HashMap<Box<str>, Flags>,
    len: usize,
}

impl KeyMap {
    pub fn add(&mut self, key: &Key, flags: Flags) {
        *match key {
            Key::Int(number) => self.sparse.entry(*number).or_default(),
            Key::Uuid(bytes) => self.uuids.entry(u128::from_ne_bytes(*bytes)).or_default(),
            Key::Text(text) => self.texts.entry((**text).into()).or_default(),
        } |= flags;
        self.len = self.sparse.len() + self.uuids.len() + self.texts.len();
    }

    /// Moves the keys to where they are found the fastest. Nothing may be added afterwards.
    pub fn sealed(mut self) -> Self {
        if self.uuids.len() >= MANY_UUIDS
            && let Some(table) = UuidTable::new(&self.uuids)
        {
            (self.uuid_table, self.uuids) = (Some(table), HashMap::default());
        }
        let (Some(&first), Some(&last)) = (self.sparse.keys().min(), self.sparse.keys().max())
        else {
            return self;
        };
        let span = last.abs_diff(first);
        if span < FEW_SLOTS.max(SLOTS_PER_KEY * self.sparse.len() as u64) {
            (self.first, self.dense) = (first, vec![0; span as usize + 2]);
            for (number, flags) in std::mem::take(&mut self.sparse) {
                if let Some(slot) = self.dense.get_mut(number.abs_diff(first) as usize) {
                    *slot = flags;
                }
            }
        }
        self
    }

    /// No bit is set for a key that is not in the map.
    #[inline(always)]
    pub fn get(&self, key: KeyView<'_>) -> Flags {
        let found = match key {
            KeyView::Int(number) if self.sparse.is_empty() => {
                // A number outside the array gets its last slot. That takes no branch.
                let last = self.dense.len().saturating_sub(1) as u64;
                self.dense.get((number.wrapping_sub(self.first) as u64).min(last) as usize)
            }
            KeyView::Int(number) => self.sparse.get(&number),
            KeyView::Uuid(bytes) => match &self.uuid_table {
                Some(table) => return table.get(u128::from_ne_bytes(bytes)),
                None => self.uuids.get(&u128::from_ne_bytes(bytes)),
            },
            KeyView::Text(text) => self.texts.get(text),
        };
        found.copied().unwrap_or(0)
    }

    pub(super) fn uuid_table(&self) -> Option<&UuidTable> {
        self.uuid_table.as_ref()
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn iter(&self) -> impl Iterator<Item = (KeyView<'_>, Flags)> {
        let dense = self.dense.iter().enumerate().filter(|(_, flags)| **flags != 0);
        let dense =
            dense.map(|(position, flags)| (KeyView::Int(self.first + position as i64), flags));
        let sparse = self.sparse.iter().map(|(number, flags)| (KeyView::Int(*number), flags));
        let texts = self.texts.iter().map(|(text, flags)| (KeyView::Text(text), flags));
        let uuids = self.uuids.iter().map(|(number, flags)| (*number, *flags));
        let uuids = uuids.chain(self.uuid_table.iter().flat_map(UuidTable::iter));
        let uuids = uuids.map(|(number, flags)| (KeyView::Uuid(number.to_ne_bytes()), flags));
        dense.chain(sparse).chain(texts).map(|(key, flags)| (key, *flags)).chain(uuids)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_exactly_its_keys_however_they_are_spread() {
        for numbers in [vec![-3, 0, 9], vec![i64::MIN, i64::MAX], vec![i64::MAX - 1, i64::MAX]] {
            let mut map = KeyMap::default();
            numbers.iter().for_each(|number| map.add(&Key::Int(*number), 2));
            let map = map.sealed();
            assert_eq!(map.iter().count(), numbers.len());
            for probe in [i64::MIN, i64::MIN + 1, -4, -3, 0, 1, 9, 10, i64::MAX - 1, i64::MAX] {
                assert_eq!(map.get(KeyView::Int(probe)) == 2, numbers.contains(&probe), "{probe}");
            }
        }
    }

    #[test]
    fn keeps_other_keys_beside_many_uuids() {
        let uuid = |number: usize| Key::Uuid((number as u128).to_be_bytes());
        let keys: Vec<_> = (0..MANY_UUIDS).map(uuid).chain(["7", "ada"].map(Key::new)).collect();
        let mut map = KeyMap::default();
        keys.iter().for_each(|key| map.add(key, 2));
        let map = map.sealed();
        assert!(map.uuid_table.is_some());
        assert_eq!((map.len(), map.iter().count()), (keys.len(), keys.len()));
        assert!(keys.iter().all(|key| map.get(key.view()) == 2));
        assert_eq!(map.get(uuid(MANY_UUIDS).view()), 0);
    }
}
