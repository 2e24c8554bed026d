//! Tables with `search_indexes`: letting conditions that are not leakproof use their indexes.
//!
//! Under row-level security, PostgreSQL makes an index condition only of what is leakproof, since the
//! index tests it before the policies. For these tables it is asked for its index paths again, without
//! that rule. An index runs only the code of its operator family, which a superuser has installed. So
//! what remains is to keep the query's own expressions from hidden rows outside the index:
//!
//! 1. [`statistics`] estimates the conditions again, so that the planner can tell when an index pays.
//! 2. The new paths compete with the old ones.
//! 3. A path that orders by an approximate index is replaced by the scan in [`nearest`].
//! 4. [`super::paths`] wraps paths as for any table, so a user who sees little keeps the index scan.
//! 5. Each path that could test a row before the policies, and is still bare, goes under the scan in
//!    [`guarded`]. When any of these custom scans is planned, the policies are put in front of all
//!    that its children test early (`pg/plan/recheck.rs`).
//!
//! The choice is the table owner's, and so covers all of the table's policies. It does not cover a
//! security-barrier view, which somebody else may have made.

mod guarded;
mod nearest;
mod nearest_scan;
mod statistics;

use super::paths;
use crate::pg::executor;
use crate::pg::plan::{PathList, PlannerInfo, PolicyEntry, RelOptInfo};
use crate::store::registry::Registry;

pub fn register_custom_scans() {
    executor::register_custom_scan::<guarded::Provider>();
    executor::register_custom_scan::<nearest_scan::Provider>();
}

/// A table or partition in a query, under the policies of a table with `search_indexes`.
#[derive(Clone, Copy)]
pub struct SearchedTable<'p> {
    root: PlannerInfo<'p>,
    relation: RelOptInfo<'p>,
    policies: PolicyEntry<'p>,
}

impl<'p> SearchedTable<'p> {
    pub fn find(root: PlannerInfo<'p>, relation: RelOptInfo<'p>) -> Option<Self> {
        let policies = root.policy_entry(relation)?;
        let bound_relation = Registry::find()?.bound_relation(policies.table()?)?;
        let stored = &bound_relation.binding.stored;
        let applies = stored.search_indexes && stored.active && stored.enforce;
        (applies && root.may_scan_indexes(relation)).then_some(Self { root, relation, policies })
    }

    /// The planner hook for such a table.
    pub fn make_paths(self) {
        let Self { root, relation, policies } = self;
        if root.has_leaky_condition(relation) && !policies.is_behind_barrier_view() {
            statistics::estimate_again(root, relation, policies);
            root.add_search_paths(relation);
        }
        let paths = relation.paths(PathList::Complete).into_iter();
        let replaced = |path| nearest::path(root, relation, path, || self.wrap()).unwrap_or(path);
        relation.set_paths(PathList::Complete, paths.map(replaced).collect());
        self.wrap();
    }

    fn wrap(self) {
        paths::wrap_in_custom_scans(self.root, self.relation);
        for list in [PathList::Complete, PathList::Partial] {
            let paths = self.relation.paths(list).into_iter();
            let guarded = paths.map(|path| guarded::path(self.root, path, list).unwrap_or(path));
            self.relation.set_paths(list, guarded.collect());
        }
    }
}
