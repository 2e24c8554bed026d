//! A map from keys to masks that is quick to ask with a column value.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::Mask;
use crate::model::{Key, KeyView};

/// Integers go in an array if it would have no more than this many places for each of them…
const PLACES_PER_KEY: u64 = 16;
/// …or no more than this many in all.
const FEW_PLACES: u64 = 16_384;

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct KeyMap {
    /// The masks of the integers from `first` on.
    dense: Vec<Mask>,
    first: i64,
    sparse: HashMap<i64, Mask>,
    uuids: HashMap<u128, Mask>,
    texts: HashMap<Box<str>, Mask>,
    len: usize,
}

impl KeyMap {
    pub fn add(&mut self, key: &Key, mask: Mask) {
        *match key {
            Key::Int(number) => self.sparse.entry(*number).or_default(),
            Key::Uuid(bytes) => self.uuids.entry(u128::from_ne_bytes(*bytes)).or_default(),
            Key::Text(text) => self.texts.entry((**text).into()).or_default(),
        } |= mask;
        self.len = self.sparse.len() + self.uuids.len() + self.texts.len();
    }

    /// Makes it ready for lookups. Nothing is added afterwards.
    pub fn sealed(mut self) -> Self {
        let (Some(&first), Some(&last)) = (self.sparse.keys().min(), self.sparse.keys().max())
        else {
            return self;
        };
        let span = last.abs_diff(first);
        if span < FEW_PLACES.max(PLACES_PER_KEY * self.sparse.len() as u64) {
            (self.first, self.dense) = (first, vec![0; span as usize + 1]);
            for (number, mask) in std::mem::take(&mut self.sparse) {
                if let Some(place) = self.dense.get_mut(number.abs_diff(first) as usize) {
                    *place = mask;
                }
            }
        }
        self
    }

    #[inline(always)]
    pub fn get(&self, key: KeyView<'_>) -> Mask {
        let found = match key {
            KeyView::Int(number) if self.sparse.is_empty() => {
                usize::try_from(number.wrapping_sub(self.first) as u64)
                    .ok()
                    .and_then(|place| self.dense.get(place))
            }
            KeyView::Int(number) => self.sparse.get(&number),
            KeyView::Uuid(bytes) => self.uuids.get(&u128::from_ne_bytes(bytes)),
            KeyView::Text(text) => self.texts.get(text),
        };
        found.copied().unwrap_or(0)
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn iter(&self) -> impl Iterator<Item = (KeyView<'_>, Mask)> {
        let dense = self.dense.iter().enumerate().filter(|(_, mask)| **mask != 0);
        let dense = dense.map(|(place, mask)| (KeyView::Int(self.first + place as i64), mask));
        let sparse = self.sparse.iter().map(|(number, mask)| (KeyView::Int(*number), mask));
        let uuids =
            self.uuids.iter().map(|(number, mask)| (KeyView::Uuid(number.to_ne_bytes()), mask));
        let texts = self.texts.iter().map(|(text, mask)| (KeyView::Text(text), mask));
        dense.chain(sparse).chain(uuids).chain(texts).map(|(key, mask)| (key, *mask))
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
}
