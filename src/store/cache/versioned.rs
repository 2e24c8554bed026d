//! Handing out the parts of the cache that fit what a reader's snapshot sees.

use std::cell::RefCell;
use std::rc::Rc;

use super::versioned_map::AnyMap;
use super::{CachedFilter, DerivedMap, FilterKey, ScopeCache};
use crate::store::settings;
use crate::store::stamp::{Generation, Journal, Scope, Seen, Version};

/// The parts of the cache that one reader reads and fills. A clone shares them, and the default is
/// empty and shared with no other reader.
#[derive(Clone, Default)]
pub struct Cache {
    /// What the reader's snapshot sees.
    pub version: Version,
    /// In the order of [`Scope::CACHED`].
    scopes: [Rc<ScopeCache>; 2],
    pub filters: Rc<DerivedMap<FilterKey, CachedFilter>>,
}

/// A journal with no more changes than this is too small to be worth freeing.
pub(super) const SHORT_JOURNAL: usize = 256;

thread_local! {
    /// The parts that the connection keeps for the next reader, with their generations.
    static KEPT: RefCell<Option<([Generation; 2], Cache)>> = const { RefCell::new(None) };
}

/// At this length the cache catches up with the journal. That takes a pass over all items, so it should be
/// rare. But each change takes some 50 bytes, which count against the cap.
fn max_journal_length() -> usize {
    (settings::cache_size() / 1_024).clamp(SHORT_JOURNAL, 16_384)
}

impl Cache {
    /// The connection's cache, with an empty part for each scope that is in another generation.
    pub fn fitting(seen: &Seen) -> Self {
        let Seen { version, generations, is_at_rest } = *seen;
        let cache = match KEPT.take() {
            Some((kept_generations, kept)) if settings::cache_size() > 0 => {
                let part = |scope: Scope| {
                    let is_same = scope.pick(&kept_generations) == scope.pick(&generations);
                    if is_same { kept.scope(scope).clone() } else { Rc::default() }
                };
                let scopes = Scope::CACHED.map(part);
                let filters =
                    if kept_generations == generations { kept.filters } else { Rc::default() };
                Self { version, scopes, filters }
            }
            _ => Self { version, ..Self::default() },
        };
        KEPT.set(Some((generations, cache.clone())));
        // A snapshot that misses part of the journal could share nothing once that is forgotten.
        if is_at_rest && Journal::with(Journal::length) > max_journal_length() {
            Journal::with(|journal| cache.catch_up(journal));
            Journal::start_afresh();
        }
        cache.trim();
        cache
    }

    pub(super) fn kept() -> Option<Self> {
        KEPT.with_borrow(|kept| kept.as_ref().map(|(_, cache)| cache.clone()))
    }

    /// Compares every item with the journal, which it then no longer needs.
    fn catch_up(&self, journal: &Journal) {
        self.filters.catch_up(journal);
        for part in &self.scopes {
            part.catch_up(journal);
        }
    }

    /// A cache that shares only [`Scope::Structure`] with this one. What a reader adds to it about
    /// rows, and the filters, are not kept for any other reader.
    pub fn sharing_structure_only(&self) -> Self {
        Self {
            version: self.version,
            scopes: [self.scope(Scope::Structure).clone(), Rc::default()],
            filters: Rc::default(),
        }
    }

    #[inline]
    pub fn scope(&self, scope: Scope) -> &Rc<ScopeCache> {
        scope.pick(&self.scopes)
    }
}
