//! A large, fixed map from uuids to flags, in which a lookup reads one slot and takes no branch.
//!
//! It is a perfect hash table, made by "hash and displace". The keys are hashed into small buckets. Each
//! bucket has a *pilot*, a byte that is mixed into the hashes of its keys, and is chosen so that they land
//! in free slots. That takes half the memory of a general hash map, so more of it stays in the
//! processor's caches. And it is all bytes, so a parallel worker gets it by one copy.

use std::hash::BuildHasher;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::flags::Flags;

/// A uuid, and then its flags. A free slot is all zeros, and so gives no flag to any key.
const SLOT_BYTES: usize = size_of::<u128>() + size_of::<Flags>();
/// With these, all 256 pilots fail for about one bucket in 10^11.
const KEYS_PER_BUCKET: usize = 2;
const KEYS_PER_FREE_SLOT: usize = 4;
/// 2^64 divided by the golden ratio, which spreads the bits of what it multiplies.
const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;

#[derive(Debug, Serialize, Deserialize)]
pub struct UuidTable {
    seeds: [u64; 2],
    #[serde(with = "as_bytes")]
    pilots: Vec<u8>,
    #[serde(with = "as_bytes")]
    slots: Vec<u8>,
    slot_count: usize,
}

impl UuidTable {
    /// None if some bucket finds no pilot. The seeds are random, so no choice of keys makes that likely.
    pub fn new(map: &HashMap<u128, Flags>) -> Option<Self> {
        let slot_count = map.len() + map.len() / KEYS_PER_FREE_SLOT + 1;
        let mut table = Self {
            seeds: [0, 1].map(|nth: u64| map.hasher().hash_one(nth)),
            pilots: vec![0; map.len() / KEYS_PER_BUCKET + 1],
            slots: vec![0; slot_count * SLOT_BYTES],
            slot_count,
        };
        let mut hashes: Vec<u64> = map.keys().map(|key| table.hash(*key)).collect();
        // The order of hashes is that of their buckets too.
        hashes.sort_unstable();
        let mut buckets: Vec<_> =
            hashes.chunk_by(|one, other| table.bucket(*one) == table.bucket(*other)).collect();
        // The largest are the hardest to place, so they go first.
        buckets.sort_unstable_by_key(|bucket| std::cmp::Reverse(bucket.len()));
        let mut is_taken = vec![false; slot_count];
        for bucket in buckets {
            let pilot = (0..=u8::MAX).find(|it| table.take_slots(bucket, *it, &mut is_taken))?;
            let number = table.bucket(*bucket.first()?);
            *table.pilots.get_mut(number)? = pilot;
        }
        for (key, flags) in map {
            let number = table.slot_of(*key)?;
            let slot = table.slots.as_chunks_mut::<SLOT_BYTES>().0.get_mut(number)?;
            *slot.first_chunk_mut()? = key.to_ne_bytes();
            *slot.last_chunk_mut()? = flags.to_ne_bytes();
        }
        Some(table)
    }

    /// Marks the slots that `pilot` gives to these hashes, unless one is taken or two are the same.
    fn take_slots(&self, hashes: &[u64], pilot: u8, is_taken: &mut [bool]) -> bool {
        let mut set = |hash: &u64, mark: bool| {
            let slot = is_taken.get_mut(self.slot(*hash, pilot));
            slot.is_some_and(|slot| std::mem::replace(slot, mark) != mark)
        };
        let marked = hashes.iter().take_while(|hash| set(hash, true)).count();
        if marked < hashes.len() {
            for hash in hashes.iter().take(marked) {
                set(hash, false);
            }
        }
        marked == hashes.len()
    }

    /// No bit is set for a key that is not in the table.
    #[inline(always)]
    pub fn get(&self, key: u128) -> Flags {
        let slot = self.slot_of(key).and_then(|number| self.slots.as_chunks().0.get(number));
        slot.map_or(0, |slot| {
            let (stored, flags) = read(slot);
            std::hint::select_unpredictable(stored == key, flags, 0)
        })
    }

    /// Reads these slots, to bring them into the processor's cache. This loop is so short that the
    /// processor waits for many of them at once, while it would wait for nearly each [`Self::get`] in turn.
    pub fn load(&self, slot_numbers: &[usize]) {
        let slots = self.slots.as_chunks::<SLOT_BYTES>().0;
        let wanted = slot_numbers.iter().filter_map(|number| slots.get(*number));
        std::hint::black_box(wanted.fold(0, |sum, [first, .., last]| sum ^ first ^ last));
    }

    pub fn iter(&self) -> impl Iterator<Item = (u128, Flags)> {
        self.slots.as_chunks().0.iter().map(read).filter(|(_, flags)| *flags != 0)
    }

    /// The number of the only slot that can hold the key.
    #[inline(always)]
    pub fn slot_of(&self, key: u128) -> Option<usize> {
        let hash = self.hash(key);
        Some(self.slot(hash, *self.pilots.get(self.bucket(hash))?))
    }

    #[inline(always)]
    fn hash(&self, key: u128) -> u64 {
        let [low, high] = self.seeds;
        mix(mix(key as u64 ^ low, (key >> 64) as u64 ^ high), SPREAD)
    }

    #[inline(always)]
    fn bucket(&self, hash: u64) -> usize {
        scaled(hash, self.pilots.len())
    }

    #[inline(always)]
    fn slot(&self, hash: u64, pilot: u8) -> usize {
        scaled(mix(hash ^ u64::from(pilot).wrapping_mul(SPREAD), SPREAD), self.slot_count)
    }
}

#[inline(always)]
fn read(slot: &[u8; SLOT_BYTES]) -> (u128, Flags) {
    let [key @ .., first, second] = *slot;
    (u128::from_ne_bytes(key), Flags::from_ne_bytes([first, second]))
}

#[inline(always)]
fn mix(one: u64, other: u64) -> u64 {
    let product = u128::from(one) * u128::from(other);
    product as u64 ^ (product >> 64) as u64
}

/// A number below `count`, from the high bits of `hash`.
#[inline(always)]
fn scaled(hash: u64, count: usize) -> usize {
    ((u128::from(hash) * count as u128) >> 64) as usize
}

/// serde would otherwise write and read a `Vec<u8>` byte by byte.
mod as_bytes {
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(bytes)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
        <&[u8]>::deserialize(deserializer).map(<[u8]>::to_vec)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_exactly_its_keys_however_they_are_spread() {
        let spreads: [fn(u128) -> u128; 4] =
            [|n| n, |n| n << 64, |n| n << 104, |n| n.wrapping_mul(u128::MAX / 1_000_003)];
        for (spread, first) in spreads.into_iter().zip([0, 1, 0, 1]) {
            let flags = |n: u128| if n % 2 == first { 1 + (n % 300) as Flags } else { 0 };
            let keys = (0..40_000).filter(|n| flags(*n) != 0);
            let map: HashMap<_, _> = keys.map(|n| (spread(n), flags(n))).collect();
            let bytes = postcard::to_stdvec(&UuidTable::new(&map).unwrap()).unwrap();
            let table: UuidTable = postcard::from_bytes(&bytes).unwrap();
            assert_eq!(table.iter().collect::<HashMap<_, _>>(), map);
            assert!((0..40_000).all(|n| table.get(spread(n)) == flags(n)));
        }
    }
}
