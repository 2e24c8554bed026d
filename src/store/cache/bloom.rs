//! A small Bloom filter of texts.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;

const WORDS: usize = 32;

/// A set that may seem to hold a text that was never inserted, but never lacks one that was.
#[derive(Clone)]
pub struct BloomFilter([u64; WORDS]);

impl BloomFilter {
    pub const EMPTY: Self = Self([0; WORDS]);
    /// It may contain any text.
    pub const FULL: Self = Self([u64::MAX; WORDS]);

    /// The position of the word that stands for a text, and the text's two bits in that word.
    fn word_and_bits(text: &str) -> (usize, u64) {
        let hash = FixedState::default().hash_one(text);
        ((hash >> 32) as usize % WORDS, 1 << (hash % 64) | 1 << ((hash >> 6) % 64))
    }

    pub fn insert(&mut self, text: &str) {
        let (position, bits) = Self::word_and_bits(text);
        if let Some(word) = self.0.get_mut(position) {
            *word |= bits;
        }
    }

    pub fn insert_all(&mut self, other: &Self) {
        for (word, more) in self.0.iter_mut().zip(&other.0) {
            *word |= more;
        }
    }

    pub fn may_contain(&self, text: &str) -> bool {
        let (position, bits) = Self::word_and_bits(text);
        self.0.get(position).is_none_or(|word| word & bits == bits)
    }
}
