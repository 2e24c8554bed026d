//! What the cache keeps of the entries for one principal, on the targets of one scope.

use std::hash::{BuildHasher, Hash};
use std::rc::Rc;

use foldhash::fast::FixedState;

use crate::model::{Entry, KeyView, Kind, Ref};

const BLOOM_WORDS: usize = 32;

#[derive(Clone, Default)]
pub enum PrincipalEntries {
    #[default]
    None,
    /// All of them. `bits` has the [`Probe::bit`] of each target and of each kind, so that most
    /// questions need no look at the list.
    Few { entries: Rc<[Entry]>, bits: u64 },
    /// Only where they may be.
    Many(Rc<BloomFilter>),
}

impl PrincipalEntries {
    pub fn few(entries: Vec<Entry>) -> Self {
        if entries.is_empty() {
            return Self::None;
        }
        let bits_of =
            |it: &Entry| Probe::of(&it.target).bit() | Probe::any_of(&it.target.kind).bit();
        Self::Few {
            bits: entries.iter().fold(0, |bits, it| bits | bits_of(it)),
            entries: entries.into(),
        }
    }

    /// False only if none is on a target of that kind.
    pub fn may_be_on_kind(&self, kind: &Kind) -> bool {
        match self {
            Self::None => false,
            Self::Few { entries, bits } => {
                bits & Probe::any_of(kind).bit() != 0
                    && entries.iter().any(|it| it.target.kind == *kind)
            }
            Self::Many(targets) => targets.may_contain(Probe::any_of(kind)),
        }
    }
}

/// The hash of something that a principal may have an entry on.
#[derive(Clone, Copy)]
pub struct Probe(u64);

impl Probe {
    fn new(what: impl Hash) -> Self {
        Self(FixedState::default().hash_one(what))
    }

    pub fn of(target: &Ref) -> Self {
        Self::of_parts(target.kind.name(), (!target.kind.is_keyless()).then(|| target.key.view()))
    }

    pub fn of_parts(kind: &str, key: Option<KeyView<'_>>) -> Self {
        Self::new((kind, key))
    }

    /// Some target of that kind.
    pub fn any_of(kind: &Kind) -> Self {
        Self::any_of_name(kind.name())
    }

    pub fn any_of_name(kind: &str) -> Self {
        Self::new((kind, 1))
    }

    /// Each target of that kind, since there are too many entries to list them.
    pub fn all_of_name(kind: &str) -> Self {
        Self::new((kind, 2))
    }

    pub fn bit(self) -> u64 {
        1 << (self.0 >> 58)
    }

    /// The position of its word in a Bloom filter, and its two bits in that word.
    fn word_and_bits(self) -> (usize, u64) {
        ((self.0 >> 32) as usize % BLOOM_WORDS, self.bit() | 1 << ((self.0 >> 52) % 64))
    }
}

/// A set that may seem to hold what was never inserted, but never lacks what was.
#[derive(Default)]
pub struct BloomFilter([u64; BLOOM_WORDS]);

impl BloomFilter {
    pub fn insert(&mut self, probe: Probe) {
        let (position, bits) = probe.word_and_bits();
        if let Some(word) = self.0.get_mut(position) {
            *word |= bits;
        }
    }

    /// Whether there may be an entry on a target of that kind.
    pub fn may_have(&self, target: Probe, kind: &Kind) -> bool {
        self.may_contain(Probe::any_of(kind))
            && (self.may_contain(target) || self.may_contain(Probe::all_of_name(kind.name())))
    }

    fn may_contain(&self, probe: Probe) -> bool {
        let (position, bits) = probe.word_and_bits();
        self.0.get(position).is_none_or(|word| word & bits == bits)
    }
}
