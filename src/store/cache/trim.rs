//! Keeping the library's memory under `pg_rights.cache_size`.

use super::Cache;
use super::versioned::SHORT_JOURNAL;
use super::versioned_map::AnyMap;
use crate::pg::allocator;
use crate::store::settings;
use crate::store::stamp::{Journal, Scope};

/// Memory is returned to the system only if trimming has freed more bytes than this.
const WORTH_GIVING_BACK: usize = 1 << 20;

impl Cache {
    /// Brings the library's memory back under the cap, if it is above. It drops items both from this
    /// cache and from the one that the connection keeps.
    #[inline]
    pub fn trim(&self) {
        // The last quarter is for what the allocator cannot give back, and for PostgreSQL's own share.
        let cap = settings::cache_size() / 4 * 3;
        if allocator::held() > cap {
            // Go well below the cap, or the next fact to be read would start this again.
            self.trim_to(cap / 4 * 3);
        }
    }

    /// The trees, and the ACLs on them, serve all users. So they go last, however many users have
    /// passed through since they were needed.
    #[cold]
    fn trim_to(&self, bytes: usize) {
        let (held_before, kept) = (allocator::held(), Self::kept());
        let caches = || kept.iter().chain([self]);
        let [structure, rows] = Scope::CACHED.map(|scope| caches().map(move |it| it.scope(scope)));

        let mut maps: Vec<&dyn AnyMap> = caches().map(|it| &*it.filters as _).collect();
        maps.extend(structure.clone().chain(rows.clone()).flat_map(|it| it.maps_by_principal()));
        maps.extend(rows.clone().flat_map(|it| it.shared_maps()));
        drop_least_used(&maps, bytes);
        if allocator::held() > bytes {
            for part in rows {
                part.stored_facts.take();
            }
            drop_least_used(&Vec::from_iter(structure.flat_map(|it| it.shared_maps())), bytes);
        }
        if allocator::held() > bytes && Journal::with(Journal::length) > SHORT_JOURNAL {
            Journal::start_afresh();
        }
        if held_before > allocator::held() + WORTH_GIVING_BACK {
            allocator::give_back();
        }
    }
}

/// Drops a quarter of the items at a time, those that were used longest ago first.
fn drop_least_used(maps: &[&dyn AnyMap], bytes: usize) {
    while allocator::held() > bytes {
        let mut times = Vec::new();
        for map in maps {
            map.list_uses(&mut times);
        }
        if times.is_empty() {
            return;
        }
        let quarter = times.len() / 4;
        let (_, &mut time, _) = times.select_nth_unstable(quarter);
        for map in maps {
            map.drop_used_up_to(time);
        }
    }
}
