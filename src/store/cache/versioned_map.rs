//! A map whose items know which facts they rest on, and in which version they were read.

use std::borrow::Borrow;
use std::cell::RefCell;
use std::hash::Hash;
use std::rc::Rc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashMap;

use crate::store::stamp::{FactId, Journal, Tick, Version};

/// Each item is a copy of one fact, or of a part of one.
pub type FactMap<K, V> = VersionedMap<K, V, FactId>;
/// Each item has been worked out from many facts.
pub type DerivedMap<K, V> = VersionedMap<K, V, FactSet>;

/// The number of items that have been put into any map. It is the clock for [`Item::used_at`]. A static
/// is cheaper to read than a thread-local.
static INSERTED: AtomicU64 = AtomicU64::new(0);

/// The facts that an item rests on.
pub trait Basis {
    fn is_unchanged_since(&self, journal: &Journal, tick: Tick) -> bool;
}

impl Basis for FactId {
    #[inline]
    fn is_unchanged_since(&self, journal: &Journal, tick: Tick) -> bool {
        journal.is_unchanged_since(*self, tick)
    }
}

/// Sorted, and without repeats.
#[derive(Clone, Default)]
pub struct FactSet(Rc<[FactId]>);

impl FactSet {
    pub fn new(mut facts: Vec<FactId>) -> Self {
        facts.sort_unstable();
        facts.dedup();
        Self(facts.into())
    }

    pub fn ids(&self) -> &[FactId] {
        &self.0
    }
}

impl Basis for FactSet {
    fn is_unchanged_since(&self, journal: &Journal, tick: Tick) -> bool {
        journal.are_unchanged_since(&self.0, tick)
    }
}

struct Item<V, B> {
    value: V,
    basis: B,
    /// The newest version in which it is known to hold.
    version: Version,
    used_at: u64,
}

impl<V, B: Basis> Item<V, B> {
    /// For a version other than its own.
    #[inline(never)]
    fn holds_in(&mut self, version: Version) -> bool {
        let tick = self.version.agrees_up_to(version);
        let holds = Journal::with(|journal| self.basis.is_unchanged_since(journal, tick));
        if holds && version.sees_up_to >= self.version.sees_up_to {
            self.version = version;
        }
        holds
    }
}

/// A change does not touch the map. An item is compared with the journal when it is next asked for.
///
/// Values are cloned out of it, so no borrow is held while a caller reads more or trims the cache.
pub struct VersionedMap<K, V, B>(RefCell<HashMap<K, Item<V, B>>>);

impl<K, V, B> Default for VersionedMap<K, V, B> {
    fn default() -> Self {
        Self(RefCell::default())
    }
}

impl<K: Hash + Eq, V: Clone, B: Basis + Clone> VersionedMap<K, V, B> {
    /// The item and its basis, if it holds in that version.
    #[inline]
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q, version: Version) -> Option<(V, B)>
    where
        K: Borrow<Q>,
    {
        let mut map = self.0.borrow_mut();
        let item = map.get_mut(key)?;
        if item.version.serial != version.serial && !item.holds_in(version) {
            return None;
        }
        item.used_at = INSERTED.load(Relaxed);
        Some((item.value.clone(), item.basis.clone()))
    }

    /// `version` is the one in which the value was read.
    pub fn insert(&self, key: K, value: V, basis: B, version: Version) {
        let used_at = INSERTED.load(Relaxed) + 1;
        INSERTED.store(used_at, Relaxed);
        self.0.borrow_mut().insert(key, Item { value, basis, version, used_at });
    }
}

/// What is done to all maps alike.
pub(super) trait AnyMap {
    /// Drops the outdated items, and marks the others as holding up to the journal's present tick.
    fn catch_up(&self, journal: &Journal);
    /// Adds to `times` when each item was last used.
    fn list_uses(&self, times: &mut Vec<u64>);
    /// Drops the items that have not been used after that time.
    fn drop_used_up_to(&self, time: u64);
}

impl<K: Hash + Eq, V, B: Basis> AnyMap for VersionedMap<K, V, B> {
    fn catch_up(&self, journal: &Journal) {
        self.0.borrow_mut().retain(|_, item| {
            let holds = item.basis.is_unchanged_since(journal, item.version.sees_up_to);
            item.version.sees_up_to = journal.now();
            holds
        });
    }

    fn list_uses(&self, times: &mut Vec<u64>) {
        times.extend(self.0.borrow().values().map(|item| item.used_at));
    }

    fn drop_used_up_to(&self, time: u64) {
        let mut map = self.0.borrow_mut();
        map.retain(|_, item| item.used_at > time);
        map.shrink_to_fit();
    }
}
