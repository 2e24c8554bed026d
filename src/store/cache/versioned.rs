//! Handing out the parts of the cache that fit a reader's versions, and capping their memory.

use std::cell::RefCell;
use std::rc::Rc;

use super::{CacheMap, CachedFilter, FilterKey, ScopeCache};
use crate::pg::allocator;
use crate::store::settings;
use crate::store::stamp::{Scope, Version};

/// Memory is returned to the system only if trimming has freed more bytes than this.
const WORTH_GIVING_BACK: usize = 1 << 20;

/// The parts of the cache that one reader reads and fills. A clone shares them, and the default is
/// empty and shared with no other reader.
#[derive(Clone, Default)]
pub struct Cache {
    /// In the order of [`Scope::CACHED`].
    scopes: [Rc<ScopeCache>; 2],
    pub filters: Rc<CacheMap<FilterKey, CachedFilter>>,
}

thread_local! {
    /// The parts that the connection keeps for the next reader, with the versions that they hold.
    static KEPT: RefCell<Option<([Version; 2], Cache)>> = const { RefCell::new(None) };
}

impl Cache {
    /// The connection's cache for those versions, with an empty part for each that has changed.
    pub fn for_versions(versions: [Version; 2]) -> Self {
        let cache = match KEPT.take() {
            Some((kept_versions, kept)) if settings::cache_size() > 0 => {
                let part = |scope: Scope| {
                    let is_unchanged = scope.pick(&kept_versions) == scope.pick(&versions);
                    if is_unchanged { kept.scope(scope).clone() } else { Rc::default() }
                };
                let scopes = Scope::CACHED.map(part);
                let filters = if kept_versions == versions { kept.filters } else { Rc::default() };
                Self { scopes, filters }
            }
            _ => Self::default(),
        };
        KEPT.set(Some((versions, cache.clone())));
        cache.trim();
        cache
    }

    /// A cache that shares only [`Scope::Structure`] with this one. What a reader adds to it about
    /// rows, and the filters, are not kept for any other reader.
    pub fn sharing_structure_only(&self) -> Self {
        Self {
            scopes: [self.scope(Scope::Structure).clone(), Rc::default()],
            filters: Rc::default(),
        }
    }

    #[inline]
    pub fn scope(&self, scope: Scope) -> &Rc<ScopeCache> {
        scope.pick(&self.scopes)
    }

    /// Brings the library's memory back under the cap, if it is above.
    ///
    /// It empties the parts that are least often needed first, both in this cache and in the one that
    /// the connection keeps.
    pub fn trim(&self) {
        // The last quarter is for what the allocator cannot give back, and for PostgreSQL's own share.
        let cap = settings::cache_size() / 4 * 3;
        let held_before = allocator::held();
        if held_before <= cap {
            return;
        }
        let kept = KEPT.with_borrow(|kept| kept.as_ref().map(|(_, cache)| cache.clone()));
        let steps: [fn(&Cache); 3] = [
            |cache| cache.filters.clear(),
            |cache| cache.scope(Scope::Rows).clear(),
            |cache| cache.scope(Scope::Structure).clear(),
        ];
        for clear in steps {
            // Go well below the cap, or the next fact to be read would start this again.
            if allocator::held() <= cap / 4 * 3 {
                break;
            }
            if let Some(kept) = &kept {
                clear(kept);
            }
            clear(self);
        }
        if held_before > allocator::held() + WORTH_GIVING_BACK {
            allocator::give_back();
        }
    }
}
