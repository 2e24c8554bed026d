//! The checks that row-level security makes on the new version of an updated row.

use pgrx::pg_sys::{self, Oid};

use super::expr::Expr;
use super::node::{NodeRef, list_of};
use super::planner_info::PlannerInfo;
use super::query::Query;
use super::relation::RelOptInfo;

type WithCheckOption<'p> = NodeRef<'p, pg_sys::WithCheckOption>;

/// Those of an UPDATE, a MERGE or an `ON CONFLICT DO UPDATE` whose paths are complete.
#[derive(Clone, Copy)]
pub struct UpdateChecks<'p> {
    query: Query<'p>,
    final_relation: RelOptInfo<'p>,
}

/// The one check that joins the permissive policies of a command with OR.
#[derive(Clone, Copy)]
pub struct PermissiveCheck<'p>(WithCheckOption<'p>);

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
    pub fn permissive_by_relation(self) -> Vec<Vec<PermissiveCheck<'p>>> {
        let is_wanted = |check: &WithCheckOption<'_>| {
            let check = check.fields();
            check.kind == pg_sys::WCOKind::WCO_RLS_UPDATE_CHECK && check.polname.is_null()
        };
        let paths = self.final_relation.fields().pathlist;
        // SAFETY: `pathlist` is a list of paths.
        let paths = unsafe { NodeRef::<pg_sys::Path>::from_list(paths) };
        let mut by_relation = Vec::new();
        for path in paths.into_iter().filter_map(NodeRef::downcast::<pg_sys::ModifyTablePath>) {
            let lists = path.fields().withCheckOptionLists;
            // SAFETY: it has a list for each relation. None is null, since each is the query's own
            // list, which is not empty, or a copy of it.
            for list in unsafe { NodeRef::<pg_sys::List>::from_list(lists) } {
                // SAFETY: that is a list of `WithCheckOption`s.
                let checks = unsafe { WithCheckOption::from_list(list.as_ptr()) };
                let checks = checks.into_iter().filter(is_wanted).map(PermissiveCheck);
                by_relation.push(checks.collect());
            }
        }
        by_relation
    }
}

impl<'p> PermissiveCheck<'p> {
    /// The conditions that must all hold.
    pub fn conditions(self) -> Vec<Expr<'p>> {
        // SAFETY: preprocessing has made `qual` a list of expressions.
        unsafe { Expr::from_list(self.0.fields().qual.cast()) }
    }

    /// With no conditions, every row passes.
    pub fn set_conditions(self, conditions: Vec<Expr<'p>>) {
        let conditions = list_of(conditions);
        // SAFETY: the check is live, and after preprocessing this field is a list of expressions.
        unsafe { (*self.0.as_ptr()).qual = conditions.cast() };
    }
}
