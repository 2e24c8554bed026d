//! The connection's cache: facts and sieves, each kept for exactly one version of the rights.

use std::borrow::Borrow;
use std::cell::{Cell, OnceCell, RefCell};
use std::hash::Hash;
use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use super::reader::Footprint;
use super::settings;
use super::stamp::{Scope, Version};
use crate::engine::filter::{Limits, RowFilter};
use crate::model::{Catalog, Entry, Key, Kind, Node, Preset, Ref, Spec};
use crate::pg::allocator;

const WORTH_GIVING_BACK: usize = 1 << 20;

pub struct Shelf<K, V>(RefCell<HashMap<K, V>>);

impl<K, V> Default for Shelf<K, V> {
    fn default() -> Self {
        Self(RefCell::default())
    }
}

impl<K: Hash + Eq, V: Clone> Shelf<K, V> {
    #[inline]
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        self.0.borrow().get(key).cloned()
    }

    pub fn put(&self, key: K, value: V) {
        self.0.borrow_mut().insert(key, value);
    }

    fn clear(&self) {
        self.0.take();
    }
}

/// What has been read of one scope.
#[derive(Default)]
pub struct Memo {
    pub catalog: OnceCell<Rc<Catalog>>,
    pub presets: Shelf<Key, Option<Preset>>,
    /// By their stored text, which most entries share.
    pub specs: Shelf<Box<str>, Rc<Spec>>,
    pub nodes: Shelf<Ref, Option<Rc<Node>>>,
    /// How often a pool, and a collection, had to be read.
    pub nodes_read: [Cell<usize>; 2],
    /// How often the children of a pool, and of a collection, had to be read.
    pub children_read: [Cell<usize>; 2],
    pub children: Shelf<Ref, Rc<[(Ref, bool)]>>,
    /// None for an ACL so long that it is read principal by principal.
    pub acls: Shelf<Ref, Option<Rc<[Entry]>>>,
    pub entries_on_for: Shelf<(Ref, Ref), Rc<[Entry]>>,
    pub entries_for: Shelf<(Ref, Kind), Rc<[Entry]>>,
    pub footprints: Shelf<Ref, Rc<Footprint>>,
    pub containers: Shelf<Ref, Rc<[Ref]>>,
    pub parents: Shelf<Ref, Option<Ref>>,
    /// How often something about a row had to be read.
    pub rows_read: Cell<usize>,
    /// The hashes of all references about which there is anything to read.
    pub mentioned: RefCell<Option<HashSet<u64>>>,
}

impl Memo {
    fn clear(&self) {
        self.presets.clear();
        self.specs.clear();
        self.nodes.clear();
        self.children.clear();
        self.acls.clear();
        self.entries_on_for.clear();
        self.entries_for.clear();
        self.footprints.clear();
        self.containers.clear();
        self.parents.clear();
        self.mentioned.take();
    }
}

/// Whose sieve for what: the user, the groups named with it, the right and the table.
pub type FilterKey = (Option<Ref>, Vec<Ref>, String, Rc<str>);

#[derive(Clone)]
pub enum Compiled {
    RowFilter(Rc<RowFilter>),
    /// The limits that it was beyond, none of which covers another.
    Beyond(Vec<Limits>),
}

/// The part of the cache that one view reads and fills.
#[derive(Clone, Default)]
pub struct Cache {
    memos: [Rc<Memo>; 2],
    pub filters: Rc<Shelf<FilterKey, Compiled>>,
}

thread_local! {
    static KEPT: RefCell<Option<([Version; 2], Cache)>> = const { RefCell::new(None) };
}

impl Cache {
    /// The cache for those versions. Unless `rows_are_stamped`, what it learns of rows is not kept.
    pub fn at(versions: [Version; 2], rows_are_stamped: bool) -> Self {
        let kept = KEPT.take().filter(|_| settings::cache_size() > 0);
        let memo = |scope: Scope| match &kept {
            Some((its, cache)) if scope.pick(its) == scope.pick(&versions) => {
                scope.pick(&cache.memos).clone()
            }
            _ => Rc::default(),
        };
        let filters = kept
            .as_ref()
            .filter(|(its, _)| *its == versions)
            .map(|(_, cache)| cache.filters.clone());
        let cache = Self { memos: Scope::CACHED.map(memo), filters: filters.unwrap_or_default() };
        drop(kept);
        KEPT.set(Some((versions, cache.clone())));
        cache.trim();
        if rows_are_stamped {
            cache
        } else {
            Self {
                memos: [cache.memo(Scope::Structure).clone(), Rc::default()],
                filters: Rc::default(),
            }
        }
    }

    #[inline]
    pub fn memo(&self, scope: Scope) -> &Rc<Memo> {
        scope.pick(&self.memos)
    }

    /// Brings the library's memory back under the cap, by forgetting what is least often needed first.
    pub fn trim(&self) {
        // The rest is for what the allocator cannot give back, and for PostgreSQL's own share.
        let cap = settings::cache_size() / 4 * 3;
        if allocator::held() <= cap {
            return;
        }
        let before = allocator::held();
        let kept = KEPT.with_borrow(|kept| kept.as_ref().map(|(_, cache)| cache.clone()));
        let steps: [fn(&Cache); 3] = [
            |it| it.filters.clear(),
            |it| it.memo(Scope::Rows).clear(),
            |it| it.memo(Scope::Structure).clear(),
        ];
        // With room to spare, or the next fact would start this again.
        for step in steps.into_iter().take_while(|_| allocator::held() > cap / 4 * 3) {
            kept.iter().chain([self]).for_each(step);
        }
        if before > allocator::held() + WORTH_GIVING_BACK {
            allocator::give_back();
        }
    }
}
