//! The checks that row-level security makes on the new version of an updated row.

use pgrx::pg_sys::{self, Oid};

use super::check_options::{CheckOption, CheckTime};
use super::node::NodeRef;
use super::planner_info::PlannerInfo;
use super::query::Query;
use super::relation::RelOptInfo;

/// Those of an UPDATE, a MERGE or an `ON CONFLICT DO UPDATE` whose paths are complete.
#[derive(Clone, Copy)]
pub struct UpdateChecks<'p> {
    query: Query<'p>,
    final_relation: RelOptInfo<'p>,
}

impl<'p> UpdateChecks<'p> {
    /// None if the query checks no row that it writes.
    ///
    /// # Safety
    /// `final_relation` has the final paths of `root`'s query, whose expressions are thus preprocessed.
    pub(super) unsafe fn of_final_paths(
        root: PlannerInfo<'p>,
        final_relation: RelOptInfo<'p>,
    ) -> Option<Self> {
        let query = root.query().filter(|it| !it.fields().withCheckOptions.is_null())?;
        Some(Self { query, final_relation })
    }

    /// The table that the statement names.
    pub fn table(self) -> Option<Oid> {
        self.query.range_entry(self.query.fields().resultRelation)?.table()
    }

    /// For each relation that the statement may write, such as each partition: the check of the
    /// policies for UPDATE, and then that of the policies for SELECT, if the statement reads a column.
    pub fn permissive_by_relation(self) -> Vec<Vec<CheckOption<'p>>> {
        let paths = self.final_relation.fields().pathlist;
        // SAFETY: `pathlist` is a list of paths.
        let paths = unsafe { NodeRef::<pg_sys::Path>::from_list(paths) };
        let mut by_relation = Vec::new();
        for path in paths.into_iter().filter_map(NodeRef::downcast::<pg_sys::ModifyTablePath>) {
            let lists = path.fields().withCheckOptionLists;
            // SAFETY: it has a list for each relation. None is null, since each is the query's own
            // list, which is not empty, or a copy of it.
            for list in unsafe { NodeRef::<pg_sys::List>::from_list(lists) } {
                // SAFETY: that is a list of preprocessed `WithCheckOption`s.
                let mut checks =
                    unsafe { CheckOption::in_list(list.as_ptr(), CheckTime::BeforeUpdate) };
                checks.retain(|check| check.is_permissive());
                by_relation.push(checks);
            }
        }
        by_relation
    }
}
