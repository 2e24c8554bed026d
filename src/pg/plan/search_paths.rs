//! Having PostgreSQL make the index paths that it would make for a table without policies.

use std::ptr::null_mut;

use pgrx::pg_sys;

use super::path::Path;
use super::planner_info::PlannerInfo;
use super::relation::{PathList, RelOptInfo, RestrictInfo};

impl<'p> PlannerInfo<'p> {
    /// Whether the relation has indexes, and may be read through them: it is not sampled, and not
    /// known to be empty.
    pub fn may_scan_indexes(self, relation: RelOptInfo<'p>) -> bool {
        let entry = || self.query()?.range_entry(relation.range_index());
        !relation.fields().indexlist.is_null()
            && entry().is_some_and(|entry| entry.fields().tablesample.is_null())
            // SAFETY: it takes any relation, and only reads it.
            && !unsafe { pg_sys::is_dummy_rel(relation.as_ptr()) }
    }

    /// Whether the query has a condition on the relation, or one that joins it, that PostgreSQL
    /// keeps from indexes because it is not leakproof.
    pub fn has_leaky_condition(self, relation: RelOptInfo<'p>) -> bool {
        // SAFETY: `joininfo` is a list of `RestrictInfo`s.
        let joins = unsafe { RestrictInfo::from_list(relation.fields().joininfo) };
        relation.restrictions().into_iter().chain(joins).any(|it| self.is_leaky(it))
    }

    pub(super) fn is_leaky(self, restriction: RestrictInfo<'_>) -> bool {
        // Only conditions with a level above 0 are examined for `leakproof`.
        restriction.security_level() > 0
            && !restriction.fields().leakproof
            && !self.is_security_condition(restriction)
    }

    /// Adds the paths on which any condition may be an index condition.
    ///
    /// # Requirements
    /// Before the hook returns, each path that [`Path::needs_guard`] is put under a custom path.
    pub fn add_search_paths(self, relation: RelOptInfo<'p>) {
        self.create_all_index_paths(relation);
        self.add_paths_ordered_after_equality(relation);
    }

    pub(super) fn create_all_index_paths(self, relation: RelOptInfo<'p>) {
        let relation = relation.as_ptr();
        // SAFETY: the relation is live, and no reference to it is held. This is the call by which
        // the planner has made its own index paths. A condition can be an index condition if its
        // level is at most `baserestrict_min_security`.
        unsafe {
            let level = (&raw mut (*relation).baserestrict_min_security).replace(u32::MAX);
            pg_sys::create_index_paths(self.as_ptr(), relation);
            (*relation).baserestrict_min_security = level;
        }
    }
}

impl<'p> RelOptInfo<'p> {
    /// Runs `body` while the relation has only the paths `given`, and returns the complete paths that
    /// it has afterwards. It then gets its own paths back.
    pub(super) fn with_only_paths(
        self,
        given: Vec<Path<'p>>,
        body: impl FnOnce(),
    ) -> Vec<Path<'p>> {
        let own = (self.fields().pathlist, self.fields().partial_pathlist);
        self.set_paths(PathList::Complete, given);
        // SAFETY: the relation is live, no reference to it is held, and null is the empty list.
        unsafe { (*self.as_ptr()).partial_pathlist = null_mut() };
        body();
        let made = self.paths(PathList::Complete);
        // SAFETY: as above. Nothing could reach the relation's own lists meanwhile.
        unsafe { ((*self.as_ptr()).pathlist, (*self.as_ptr()).partial_pathlist) = own };
        made
    }
}
